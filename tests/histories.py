"""Small history files for tests, and the reader's result for them."""

import re

import pandas as pd
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import load_settings
from sunahead_trainer.history.read import read_history
from tests.rig import write_site
from tests.weather import BARN


def site_file(folder, history="", site=BARN):
    """`history` is the body of the [history] table."""
    return write_site(folder, site, extra=f"[history]\n{history}")


def write(folder, content, name="export.csv"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, history="", site=BARN, name="export.csv"):
    paths = content if isinstance(content, list) else [write(folder, content, name)]
    return read_history(paths, load_settings(site_file(folder, history, site)))


def refusal(folder, content, history="", site=BARN, name="export.csv"):
    with pytest.raises(InputError) as error:
        read(folder, content, history, site, name)
    return str(error.value)


def by_time(values):
    """A column's values that are not missing, by their stamp in UTC."""
    return {f"{time:%Y-%m-%d %H:%M}": value for time, value in values.dropna().items()}


def local_export(table, zone="Europe/Berlin", earlier=0, suffix=""):
    """As a logger in `zone` writes it, with stamps `earlier` minutes before the interval's end."""
    stamps = (table.index - pd.Timedelta(minutes=earlier)).tz_convert(zone).strftime(
        "%Y-%m-%d %H:%M"
    ) + suffix
    return table.set_axis(stamps.rename("Stamp")).to_csv()


def assert_same(table, expected, tolerance=1e-6):
    pd.testing.assert_frame_equal(
        table, expected, check_freq=False, check_index_type=False, check_dtype=False, rtol=0, atol=tolerance
    )


def warned(caplog):
    """The warnings that were logged, without the summary."""
    return "\n".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")


def obey(folder, content, caplog, history="", site=BARN):
    """Read as a user would who pastes in the first setting that each refusal or warning proposes.

    Returns the table and the settings that were pasted. Advice that leads in a circle fails the test.
    """
    pasted = {}
    while True:
        caplog.clear()
        try:
            table, said = read(folder, content, "\n".join([history, *pasted.values()]), site), ""
        except InputError as error:
            table, said = None, str(error)
        found = re.search(
            r"set ((\w+) = (?:(?! under \[).)*) under \[history(\.columns)?\]", said or warned(caplog)
        )
        if not found:
            assert table is not None, said
            return table, list(pasted.values())
        line = f"columns.{found[1]}" if found[3] else found[1]
        assert pasted.get(found[2]) != line and len(pasted) < 4, f"proposed again: {line}"
        pasted[found[2]] = line
