"""Live energy counters."""

import numpy as np
import pytest

from tests.devices.bench import Bench, sensor

COUNTER = {"unit": '"Wh"', "counter": "true"}


def powers(counts, period=300, **settings):
    """The (watts, start, end) that a counter gives, from a count each `period`. None is silence."""
    bench = Bench(sensor(**COUNTER | settings))
    sent = [(str(count), step * period) for step, count in enumerate(counts) if count is not None]
    return [reading[1:] for count, at in sent for reading in bench.send("a", count, at)]


@pytest.mark.parametrize(
    ("counts", "settings"),
    [
        ([0, 100, 200, 350], {}),
        ([0, 100, 200, 350], {"on_change": "true"}),
        ([8123.4, 8123.5, 8123.6, 8123.75], {"unit": '"kWh"'}),
        ([0, 6000, 12000, 21000], {"unit": '"Wmin"'}),
        ([0, -100, -200, -350], {"sign": -1}),
        (["0,8 kWh", "900 Wh", "1,0 kWh", "1,15 kWh"], {"decimal": '","'}),
    ],
)
def test_power_is_the_rise_over_the_time(counts, settings):
    assert powers(counts, **settings) == [(1200, 300, 600), (1800, 600, 900)]


@pytest.mark.parametrize(
    "counts",
    [
        pytest.param([5000, 5100, 5200, 30, 130, 230, 330], id="a reset"),
        pytest.param([5000, 5100, 5200, 0, 0, 5500, 5600], id="zero for a while"),
        pytest.param([5000, 5100, 5200, 5199, 5400, 5500], id="a small step back"),
        pytest.param([5000, 5100, 5200, 65535, "nan", 5500, 5600], id="a sentinel"),
        pytest.param([65300, 65400, 65500, 64, 164, 264], id="an overflow"),
        pytest.param([5000, 5100, 5200, *[None] * 30, 5300, 5400, 5500], id="a long gap"),
    ],
)
def test_no_break_in_the_count_makes_a_false_power(counts):
    readings = powers(counts)
    assert {watts for watts, _, _ in readings} == {1200}
    assert readings[-1][2] == 300 * (len(counts) - 1)


def test_a_counter_that_stands_gives_zero_and_its_catching_up_gives_no_spike():
    readings = powers([0, 100, *[200] * 7, 900, 1000])
    assert [watts for watts, _, _ in readings] == [1200, 0, 0, 0, 1200]


@pytest.mark.parametrize(("resolution", "read_every"), [(1, 10), (10, 10), (100, 10), (1, 900)])
def test_a_coarse_or_seldom_read_counter_gives_steady_power_however_often_it_is_sent(resolution, read_every):
    seconds = np.arange(400, 7200, 10)
    counts = (seconds // read_every * read_every) * 1700 / 3600 // resolution * resolution
    readings = powers(counts, period=10)
    assert [watts for watts, _, _ in readings] == pytest.approx([1700] * len(readings), rel=0.1)
    assert sum(end - start for _, start, end in readings) > 5000


def test_a_counter_adds_up_with_a_power():
    bench = Bench(sensor("a", **COUNTER), sensor("b"))
    for step in range(4):
        readings = bench.send("a", str(100 * step), 300 * step) + bench.send("b", "500", 300 * step)
    assert readings == [("power", 1700, 900)]
