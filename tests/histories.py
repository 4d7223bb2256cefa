"""Small history files for tests, and the reader's result for them."""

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
