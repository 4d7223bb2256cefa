"""Each inverter of a sum is judged by the others. The arrays face east and west, in the southern tropics."""

import functools
import json

import numpy as np
import pytest

from sunahead_agent.messages import Message
from sunahead_agent.observations.reading import Basis
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR, parse_time
from tests.devices.bench import RELEASED_EXAMPLES, Bench, sensor
from tests.field import Field

DARWIN = {"latitude": -12.46, "longitude": 130.84, "timezone": "Australia/Darwin"}
MIDNIGHT = parse_time("2026-03-01T15:30:00Z")
STEP = 300
DAYS = 7
HOURS = np.arange(1, DAYS * DAY // STEP + 1) * STEP / HOUR
PAIR = sensor("east") + sensor("west")
SLEEPERS = sensor("east", sleeps="true") + sensor("west", sleeps="true")
ON_CHANGE = sensor("east", on_change="true") + sensor("west", on_change="true")


@functools.cache
def _array(azimuth, kilowatts):
    sun = sun_position(MIDNIGHT + HOURS * HOUR, DARWIN["latitude"], DARWIN["longitude"])
    clouds = 0.8 + 0.1 * np.sin(HOURS * 1.7) + np.random.default_rng(0).uniform(-0.1, 0.1, len(HOURS))
    return (kilowatts * clouds * on_plane(sun, clear_sky(sun, 0), 30, azimuth)).round(1)


def arrays():
    return _array(90, 3).copy(), _array(270, 2).copy()


def hours(first, last, days=range(4, DAYS)):
    """These hours, in solar time, of these days."""
    return np.isin(HOURS // 24, days) & (first <= HOURS % 24) & (last > HOURS % 24)


def changes(values):
    """What a device sends that publishes on change."""
    return np.where(np.diff(values, prepend=-1) != 0, values, np.nan)


class Plant:
    """Sends each topic's series, with NaN for silence. `sum` and `estimated` are the result at each step."""

    def __init__(self, tables, restart_at=None, lag=0.01, **series):
        self.reader, self.hints = Bench(tables, **DARWIN).reader, set()
        self.sum, self.estimated = np.full(len(HOURS), np.nan), np.zeros(len(HOURS), bool)
        self.lowest = np.inf
        for step, hour in enumerate(HOURS):
            if hour == restart_at:
                state, self.reader = json.dumps(self.reader.state()), Bench(tables, **DARWIN).reader
                self.reader.restore(json.loads(state))
            now, readings = MIDNIGHT + hour * HOUR, []
            for number, (topic, values) in enumerate(series.items()):
                if values[step] == values[step]:
                    readings += self.reader.read(
                        Message(topic, str(values[step]).encode()), now + number * lag
                    )
            for reading in readings + self.reader.held(now + 120):
                if reading.variable == "power":
                    self.lowest = min(self.lowest, reading.value)
                    if reading.time >= now:
                        self.sum[step], self.estimated[step] = reading.value, reading.basis is Basis.ESTIMATED
            self.hints.update(self.reader.new_hints())

    def assert_estimates(self, truth, during):
        assert self.estimated[during].all()
        assert self.sum[during] == pytest.approx(truth[during], rel=0.1)
        assert self.sum[during].sum() == pytest.approx(truth[during].sum(), rel=0.02)

    def assert_measures(self, truth, during):
        assert not self.estimated[during].any()
        assert self.sum[during] == pytest.approx(truth[during], abs=0.01)


ALL_DAYS = range(DAYS)
DAYLIGHT = hours(7, 18, ALL_DAYS)


@pytest.mark.parametrize("tables", [PAIR, ON_CHANGE])
@pytest.mark.parametrize("resolution", [0.1, 100])
def test_sound_inverters_are_never_doubted_however_coarse(tables, resolution):
    east, west = ((values / resolution).round() * resolution for values in arrays())
    send = changes if tables == ON_CHANGE else np.asarray
    plant = Plant(tables, east=send(east), west=send(west))
    plant.assert_measures(east + west, hours(8, 17, range(1, DAYS)))
    assert not plant.hints


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        *((PAIR, fault) for fault in (np.nan, "nan", 0, 65535, 4294967290, "frozen")),
        *((ON_CHANGE, fault) for fault in (np.nan, 65535)),
        (SLEEPERS, "unavailable"),
        (sensor("+"), np.nan),
    ],
)
def test_a_failed_inverter_is_estimated_by_its_share_at_that_time_of_day(tables, fault):
    east, west = arrays()
    sent = west.astype(object)
    for day in range(4, DAYS):
        sent[hours(9, 16, [day])] = west[hours(9, 16, [day])][0] if fault == "frozen" else fault
    plant = Plant(tables, east=east, west=sent)
    plant.assert_estimates(east + west, hours(9.75, 16))
    plant.assert_measures(east + west, hours(7, 9) | hours(16.25, 18))
    assert any(hint.startswith("west ") and "estimated" in hint for hint in plant.hints)


def test_the_released_opendtu_example_no_longer_takes_an_unreachable_inverter_for_zero():
    east, west = arrays()
    lost, awake = hours(12, 15), east + west > 0
    series = {}
    for number, values, reachable in ((1, east, awake), (2, west, awake & ~lost)):
        series[f"solar/11618000000{number}/status/reachable"] = reachable.astype(int)
        # OpenDTU goes on sending the last value.
        series[f"solar/11618000000{number}/0/power"] = values[
            np.maximum.accumulate(np.where(reachable, np.arange(len(HOURS)), 0))
        ]
    plant = Plant(RELEASED_EXAMPLES["opendtu"], **series)
    plant.assert_estimates(east + west, hours(12.1, 15))
    assert not plant.estimated[~hours(12, 15.1) & (HOURS > 24)].any()


def test_hours_in_which_an_inverter_was_never_heard_are_interpolated():
    east, west = arrays()
    plant = Plant(PAIR, east=east, west=np.where(hours(11, 13, ALL_DAYS), np.nan, west))
    plant.assert_estimates(east + west, hours(11.25, 13))


def test_an_inverter_that_fails_to_wake_is_not_asleep():
    east, west = arrays()
    west_sent = np.where((west > 0) & ~hours(0, 11), west, np.nan)
    Plant(SLEEPERS, east=np.where(east > 0, east, np.nan), west=west_sent).assert_estimates(
        east + west, hours(7.5, 11)
    )


def test_an_inverter_that_fades_out_early_each_day_is_zero():
    east, west = arrays()
    east = (east * np.clip((14.76 - HOURS % 24) * 2, 0, 1) ** 1.5).round(1)
    plant = Plant(SLEEPERS, east=np.where(east > 0, east, np.nan), west=np.where(west > 0, west, np.nan))
    plant.assert_measures(west, hours(15.5, 18))


def test_a_sleeper_that_was_never_heard_is_zero_but_in_doubt():
    east, _ = arrays()
    plant = Plant(SLEEPERS, east=east)
    assert plant.estimated[hours(7, 17)].all() and (plant.sum == east)[DAYLIGHT].all()
    assert np.isnan(Plant(PAIR, east=east).sum).all()


def test_an_inverter_that_reports_zero_for_a_whole_day_is_off():
    east, west = arrays()
    west[HOURS > 4 * 24 + 10] = 0
    plant = Plant(PAIR, east=east, west=west)
    assert plant.estimated[hours(11, 17, [4])].all()
    plant.assert_measures(east, hours(7, 18, [6]))


@pytest.mark.parametrize("send", [changes, np.asarray])
def test_an_inverter_that_clips_is_believed_once_its_ceiling_is_known(send):
    east, west = arrays()
    east = np.minimum(east, 1500)
    plant = Plant(ON_CHANGE if send is changes else PAIR, east=send(east), west=send(west))
    assert plant.estimated[hours(10, 11, [0])].all() and (plant.sum == east + west)[hours(10, 11, [0])].all()
    plant.assert_measures(east + west, hours(7, 18, range(1, DAYS)))
    assert not plant.hints


def test_an_inverter_that_freezes_at_its_ceiling_is_found_out_when_the_sky_darkens():
    east, west = arrays()
    east, storm = np.minimum(east, 1500), hours(11, 13, [5])
    east[storm], west[storm] = (0.2 * values[storm] for values in arrays())
    plant = Plant(PAIR, east=np.where(storm, 1500, east), west=west)
    assert plant.estimated[storm].all() and (plant.sum[storm] < 1000).all()


def test_a_lone_inverter_that_is_silent_while_it_clips_is_held_as_an_estimate():
    east = np.minimum(arrays()[0], 1500)
    plant = Plant(sensor("east", on_change="true"), east=changes(east))
    plant.assert_estimates(east, hours(10.5, 11.5))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_battery_that_rests_is_no_failed_inverter(sign):
    solar = sum(arrays())
    load = np.random.default_rng(1).choice([400, 2200], len(HOURS)) + np.arange(len(HOURS)) % 7
    charging = np.where(hours(10, 16.5, ALL_DAYS) | (HOURS < 7), 0, solar - load).round(1)
    tables = sensor("ac", on_change="true") + sensor("battery", on_change="true", sign=sign)
    plant = Plant(tables, lag=1, ac=changes(solar - charging), battery=changes(sign * charging))
    plant.assert_measures(solar, DAYLIGHT)
    # For a second after each step of the load, the two parts are 1800 W apart.
    assert plant.lowest > -50 and not plant.hints


def test_a_steady_output_beside_a_battery_is_held_as_an_estimate():
    solar = sum(arrays())
    ac = np.where(hours(9, 15, ALL_DAYS), 200, 600 + np.arange(len(HOURS)) % 7)
    tables = sensor("ac", on_change="true") + sensor("battery", on_change="true")
    Plant(tables, ac=changes(ac), battery=changes(solar - ac)).assert_estimates(solar, hours(10.1, 15))


@pytest.mark.parametrize("tables", [PAIR, sensor("+")])
def test_the_shares_survive_a_restart_while_the_inverter_is_gone(tables):
    east, west = arrays()
    plant = Plant(tables, restart_at=5 * 24, east=east, west=np.where(HOURS > 100, np.nan, west))
    plant.assert_estimates(east + west, hours(8, 15, [5, 6]))
    assert plant.hints


def test_the_agent_keeps_the_shares_in_its_store(tmp_path):
    field = Field(tmp_path, "system", now="2024-06-01T10:00:00Z", sensors=Bench(PAIR).settings.sensors)
    for minute in range(30):
        if minute == 10:
            field.agent.stop()
            field.start()
        field.agent.on_message(Message("east", str(2000 + 2 * minute).encode()))
        if minute < 10:
            field.agent.on_message(Message("west", str(1000 + minute).encode()))
        field.wait(60)
    assert list(field.minutes().values())[-1]["power"] == pytest.approx(3087, abs=1)


def test_what_was_learned_under_another_unit_is_not_restored():
    east, west = arrays()
    state = Plant(PAIR, east=east, west=west).reader.state()
    reader = Bench(sensor("east") + sensor("west", unit='"kW"')).reader
    reader.restore(state)
    assert reader.state() == {"inverters": state["inverters"][:1]}
    for damaged in ({}, {"inverters": 3}, {"inverters": [state["inverters"][0] | {"shares": ["x"]}]}):
        reader.restore(damaged)


def test_weeks_of_outages_at_noon_do_not_shrink_the_inverter():
    bench = Bench(PAIR)
    for hour in range(20 * 24):
        watts = 100 * (13 - abs(hour % 24 - 12)) + hour // 24
        bench.send("west", "nan" if hour > 96 and watts > 600 else str(watts), hour * HOUR)
        readings = bench.send("east", str(watts), hour * HOUR)
        if hour == 19 * 24 + 11:
            assert readings[0][1] == pytest.approx(2 * watts, rel=0.02)


def test_an_inverter_that_a_wildcard_found_is_dropped_after_a_week_of_silence():
    bench = Bench(sensor("+"))
    for at in range(0, 8 * DAY, STEP):
        readings = bench.send("a", str(1000 + at % 7), at)
        if at < HOUR:
            bench.send("b", str(500 + at % 7), at)
        if at == 6 * DAY:
            assert readings[0][1] > 1400
    assert readings[0][1] < 1010


def test_inverters_that_come_back_one_just_after_the_other_get_no_hint():
    (east, west), gateway_down = arrays(), hours(11, 12)
    up = changes(1.0 * ~gateway_down)
    tables = "".join(
        sensor(name, sleeps="true", availability=f'{{ topic = "{name}_up" }}') for name in ("east", "west")
    )
    east[gateway_down] = west[gateway_down] = np.nan
    assert not Plant(tables, east_up=up, west_up=up, east=east, west=west).hints
