"""A pulled table against what the site was sent."""

import base64
import json
import zlib

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.errors import RunError
from sunahead_agent.updates.pages import page
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.remote.readings import pull
from tests.updates.bench import Bench, keyed_site
from tests.weather import BARN, history


class Site:
    """Answers a pull from `minutes`, as the agent does."""

    site = BARN

    def __init__(self, minutes):
        self.minutes, self.sizes = minutes, []

    def ask(self, key, fields):
        text = json.dumps(page(self.minutes(fields["start"], fields["end"])))
        self.sizes.append(len(text))
        return json.loads(text)


def storing(*parts):
    """Each part is a table and its step in minutes."""
    minutes = {}
    for table, step in parts:
        for time, row in zip(table.index, table.to_dict("records"), strict=True):
            for back in range(step):
                minutes.setdefault(int(time.timestamp()) - 60 * back, {}).update(row)
    ordered = sorted(minutes.items())
    return Site(lambda start, end: (row for row in ordered if start <= row[0] <= end))


def assert_same(pulled, table):
    pd.testing.assert_frame_equal(
        pulled.set_axis(pulled.index.as_unit("s")),
        table.set_axis(table.index.as_unit("s")),
        check_freq=False,
        check_exact=True,
    )


@pytest.mark.parametrize(("step", "shift"), [(10, 0), (60, 30)])
def test_the_real_store_gives_back_what_was_sent(tmp_path, step, shift):
    table = history(days=2, step=step)[: 1800 // step].shift(shift, freq="min")
    table = table.drop(table.index[14:17])
    bench = Bench(keyed_site(tmp_path))
    bench.feed(table)
    assert_same(pull(Site(bench.agent.store.minutes), None), table)


def test_each_sensor_keeps_its_own_step():
    power, weather = history(days=2, step=5)[["power"]], history(days=2, step=30)[["temp_air"]]
    still = power.assign(pressure=1000.0)
    assert_same(
        pull(storing((still, 5), (weather, 30)), None), still.join(weather)[["power", "temp_air", "pressure"]]
    )


def test_a_step_that_changes_over_many_pages():
    before, after = history(days=16)[["ghi"]][:-1], history(days=2, step=1, start="2024-05-17")[["ghi"]]
    site = storing((before, 15), (after, 1))
    assert_same(pull(site, None), pd.concat([before, after]))
    assert len(site.sizes) == 3


def test_a_page_of_noise_stays_small():
    names = [name for name in VARIABLES if name != "curtailed"]
    times = pd.date_range("2024-05-01", periods=4000, freq="min", tz="UTC", name="time")
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 999, (4000, len(names))).round(4), times, names)
    site = storing((table, 1))
    assert_same(pull(site, None), table)
    assert len(site.sizes) > 2
    assert max(site.sizes) < 120_000


@pytest.mark.parametrize(
    ("lines", "following"),
    [
        (b"[60,1,{}]", 0),
        (b"[60,1000000000,{}]", None),
        (b"[60,-1,{}]", None),
        (b'[60,1,{"ghi":"x"}]', None),
        (b"{", None),
    ],
)
def test_a_damaged_page_is_named(lines, following):
    site = Site(None)
    site.ask = lambda *_: {"runs": base64.b64encode(zlib.compress(lines)), "next": following}
    with pytest.raises(RunError, match="damaged page"):
        pull(site, None)
