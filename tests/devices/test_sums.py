"""Values that are held, and values that add up."""

import pytest

from sunahead_agent.sensors.feed import MAX_PARTS
from tests.devices.bench import NATIVE, NOON, Bench, sensor

P = '"p"'


def stamped(bench, topic, at, value):
    return bench.send(topic, {"time": NOON + at, "p": value}, None)


def test_a_held_value_is_weighted_by_time_and_cut_at_each_minute():
    bench = Bench(sensor(on_change="true"))
    bench.send("a", "100", 10)
    assert bench.send("a", "900", 70) == [("power", 100, 10, 60), ("power", 100, 60, 70)]
    assert bench.held(120) == [("power", 900, 70, 120)]
    assert bench.held(120) == bench.held(119) == []


@pytest.mark.parametrize(("setting", "end"), [({}, 3600), ({"timeout_s": 300}, 300)])
def test_a_held_value_runs_out(setting, end):
    bench = Bench(sensor(on_change="true", **setting))
    bench.send("a", "640")
    assert bench.held(9000)[-1] == ("power", 640, end - 60, end)


def test_on_the_messages_clock_other_sensors_carry_a_held_value_on():
    bench = Bench(sensor(path=P, on_change="true"))
    stamped(bench, "a", 0, 640)
    assert bench.send(NATIVE, {"time": NOON + 60, "ghi": 5}, None) == [("ghi", 5, 60), ("power", 640, 0, 60)]
    assert stamped(bench, "a", -30, 1) == []
    assert stamped(bench, "a", 90, 2) == [("power", 640, 60, 90)]
    assert bench.rejected == {"late": 1}


@pytest.mark.parametrize("jump", [14 * 86400, -14 * 86400, -7200])
def test_holding_goes_on_after_the_clock_is_set(jump):
    bench = Bench(sensor(on_change="true"))
    bench.send("a", "640")
    assert bench.held(jump) == bench.send("a", "700", jump + 30) == []
    assert bench.held(jump + 60) == [("power", 700, jump + 30, jump + 60)]


@pytest.mark.parametrize("on_change", ["true", "false"])
def test_one_stamp_in_2099_does_not_block_a_sum(on_change):
    bench = Bench(*(sensor(topic, path=P, on_change=on_change) for topic in "ab"))
    for at in (0, 2.3e9, 60):
        stamped(bench, "a", at, 100)
        stamped(bench, "b", at, 10)
    last = (stamped(bench, "a", 120, 100) + stamped(bench, "b", 120, 10))[-1]
    assert (last[1], last[-1]) == (110, 120)


def test_inverters_that_share_stamps_add_up_at_those_stamps_whatever_their_order():
    bench = Bench(sensor("a", path=P), sensor("b", path=P, unit='"kW"'))
    for step, order in enumerate(["ab", "ba", "ab"], 1):
        values = {"a": 100 * step, "b": step}
        first, second = (stamped(bench, topic, 900 * step, values[topic]) for topic in order)
        assert (first, second) == ([], [("power", 1100 * step, 900 * step)])


def test_two_channels_of_one_payload_add_up():
    bench = Bench(sensor(path='"p.0"'), sensor(path='"p.1"'))
    assert bench.send("a", {"p": [100, 20]}) == [("power", 120, 0)]


def test_a_fast_inverter_enters_with_its_mean():
    bench = Bench(sensor("a"), sensor("b"))
    bench.send("a", "0")
    bench.send("b", "0")
    assert bench.send("a", "400", 75) == bench.send("a", "0", 300) == []
    assert bench.send("b", "10", 300) == [("power", 110, 300)]


def test_a_sum_that_starts_between_two_reports_does_not_lag_for_good():
    bench = Bench(sensor("a"), sensor("b"))
    bench.send("b", "0", 0.1)
    for minute in (1, 2):
        readings = bench.send("a", str(minute), 60 * minute) + bench.send("b", str(minute), 60 * minute + 0.1)
    assert readings == [("power", 4, 120.1)]


@pytest.mark.parametrize("on_change", ["true", "false"])
@pytest.mark.parametrize(
    ("sleeps", "last_word", "expected"),
    [
        ("false", None, []),
        ("false", "", []),
        ("true", None, [100]),
        ("true", "", [100]),
        ("true", "unavailable", [100]),
        ("true", "nan", []),
    ],
)
def test_a_missing_inverter_is_zero_only_if_it_is_known_to_sleep(on_change, sleeps, last_word, expected):
    bench = Bench(*(sensor(topic, on_change=on_change, sleeps=sleeps, timeout_s=300) for topic in "ab"))
    bench.send("b", "10")
    for at in range(0, 1201, 60):
        readings = bench.send("a", "100", at)
        if last_word is not None and at:
            bench.send("b", last_word, at)
    assert [reading[1] for reading in readings] == expected
    assert expected or bench.rejected["incomplete"]
    readings = bench.send("b", "20", 1260) + bench.send("a", "100", 1260) + bench.held(1320)
    assert readings[-1][1] == 120


@pytest.mark.parametrize("on_change", ["true", "false"])
def test_a_sleeper_is_waited_for_at_the_start(on_change):
    bench = Bench(*(sensor(topic, on_change=on_change, sleeps="true") for topic in "ab"))
    readings = bench.send("a", "100") + bench.send("a", "100", 5) + bench.send("b", "10", 6) + bench.held(60)
    assert [reading[1] for reading in readings] == [110]


def test_a_periodic_and_an_on_change_inverter_add_up():
    bench = Bench(sensor("a"), sensor("b", on_change="true"))
    bench.send("a", "100")
    bench.send("b", "10")
    assert bench.send("b", "20", 30) + bench.held(60) == [("power", 115, 0, 60)]


def test_a_wildcard_adds_up_the_topics_that_it_finds():
    bench = Bench(sensor("solar/+/power"))
    readings = [r for at in (0, 5) for name in "ab" for r in bench.send(f"solar/{name}/power", "100", at)]
    assert readings == [("power", 200, 5)]
    assert bench.send("solar/a/b/power", "1", 9) == bench.send("solar/a/power/x", "1", 9) == []
    for number in range(MAX_PARTS):
        bench.send(f"solar/{number}/power", "1", 10)
    assert bench.rejected == {"too_many_devices": 2}


def test_a_wildcard_never_reads_the_agents_own_messages():
    bench = Bench(sensor("#", "ghi", path='"schema"'))
    assert bench.send("sunahead/barn/forecast/ghi", {"schema": 1}) == []
    assert bench.send("x/y", {"schema": 1}) == [("ghi", 1, 0)]


@pytest.mark.parametrize(
    ("setting", "payloads"),
    [
        ({}, ["ON", "false"]),
        ({"below": 800}, ["799.9", "800"]),
        ({"equals": '[1, "Limited"]'}, ["limited", "2"]),
    ],
)
def test_curtailment_from_a_flag_a_limit_or_a_state(setting, payloads):
    bench = Bench(sensor(variable="curtailed", **setting))
    results = [bench.send("a", payload) for payload in [*payloads, "unknown"]]
    assert results == [[("curtailed", 1, 0)], [("curtailed", 0, 0)], []]
