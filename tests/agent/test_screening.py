from dataclasses import replace

import numpy as np
import pytest

from sunahead_agent.messages import Message
from sunahead_agent.observations.reading import Reading
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import parse_time
from sunahead_trainer.methods.examples import observe
from tests.field import Field, figures
from tests.weather import BARN, history

NOON = parse_time("2024-06-01T11:00:00Z")


def suspect_minutes(site_state, variable="power"):
    return int(site_state.timeline.series[variable].suspect.sum())


def test_output_of_the_wrong_sign_is_left_out_with_a_hint(tmp_path, caplog):
    field = Field(tmp_path)
    field.say(NOON, power=-2400)
    assert "negative:power" in field.forecast["flags"]
    assert field.health["rejected"] == {"negative": 1}
    assert "sign = -1" in field.health["hints"][0]
    assert caplog.text.count("sign = -1") == 1
    assert not field.minutes()


@pytest.mark.parametrize("time", ["2024-06-01T22:00:00Z", "2024-06-01T11:00:00Z"])
def test_standby_draw_is_zero(tmp_path, time):
    field = Field(tmp_path)
    field.say(time, power=-40)
    assert list(field.minutes().values()) == [{"power": 0}]
    assert field.health["rejected"] == {}


@pytest.mark.parametrize(
    ("variable", "value"),
    [("power", 1e308), ("power", 20_000), ("ghi", 2500), ("ghi", -999), ("temp_air", 85), ("ghi", np.nan)],
)
def test_an_impossible_value_is_left_out(variable, value):
    site_state = SiteState(replace(BARN, capacity_w=5000), NOON, {})
    assert site_state.take([Reading(NOON, variable, value)]) == 0
    assert site_state.rejected == {"impossible": 1}
    assert site_state.screening.flags([variable], NOON) == [f"impossible:{variable}"]


def test_one_bad_reading_degrades_the_forecast_until_the_next_good_one(tmp_path):
    field = Field(tmp_path, site=replace(BARN, capacity_w=5000))
    for minute, power in enumerate((*range(2980, 3000), 1e308, 3001)):
        field.say(NOON + 60 * minute, power=power)
    assert [each["quality"] for each in field.forecasts.values()][-3:] == ["ok", "degraded", "ok"]


def test_without_a_capacity_a_spike_is_left_out_but_a_new_level_is_believed():
    table = history(days=3)[["power"]]
    table.loc["2024-05-02 10:00", "power"] = 65535
    assert observe(table, BARN).rejected == {"impossible": 1}
    table.loc["2024-05-03 10:00":] *= 100
    assert observe(table, BARN).rejected == {"impossible": 1 + 3}


def test_a_value_retained_at_night_is_zero_and_is_not_believed_at_dawn(tmp_path):
    sensor = Sensor("power", "roof/power", on_change=True, timeout_s=86400)
    field = Field(tmp_path, "system", now="2024-06-01T21:00:00Z", sensors=(sensor,))
    field.agent.on_message(Message("roof/power", b"640", retained=True))
    field.agent.on_message(Message("roof/power", b"640"))
    for _ in range(16):
        field.wait(900)
        assert not any(figures(field.forecast))
    assert {row["power"] for row in field.minutes().values()} == {0}
    for _ in range(8):
        field.wait(900)
    assert "stuck:power" in field.forecast["flags"]
    assert field.agent.engine._state.sensors["power"].latest_value == 0


@pytest.mark.parametrize("step", [1, 15])
@pytest.mark.parametrize("capacity", [None, 5000])
def test_a_value_unchanged_for_an_hour_from_a_cold_start_is_stuck(step, capacity):
    site_state = SiteState(replace(BARN, capacity_w=capacity), NOON, {})
    for minute in range(0, 61, step):
        site_state.take([Reading(NOON + 60 * minute, "power", 640)])
        assert minute > 40 or not site_state.rejected
    assert site_state.screening.flags(["power"], NOON + 3600) == ["stuck:power"]


def test_a_stuck_sensor_is_flagged_not_learned_from_and_forgiven(tmp_path):
    table = history(days=3)[["power"]][:"2024-05-03 14:00"]
    table.loc["2024-05-03 08:00":"2024-05-03 12:00"] = 640
    field = Field(tmp_path)
    field.feed(table[:"2024-05-03 07:45"])
    scored = field.health["skill"]["power"]["hours"]
    field.feed(table["2024-05-03 08:00":"2024-05-03 12:00"])
    assert field.health["skill"]["power"]["hours"] <= scored + 3  # those settled before it was known
    field.feed(table["2024-05-03 12:15":])
    at = {issued[11:16]: forecast for issued, forecast in field.forecasts.items()}
    assert (at["08:30"]["quality"], at["08:30"]["flags"]) == ("ok", [])
    assert (at["09:00"]["quality"], at["09:00"]["flags"][-1]) == ("degraded", "stuck:power")
    assert at["11:00"]["quality"] == "fallback"
    assert (at["12:15"]["quality"], at["12:15"]["flags"]) == ("ok", [])
    assert suspect_minutes(field.agent.engine._state) == 60
    assert field.minutes()[parse_time("2024-05-03T11:00:00Z")] == {"power": 640}


def test_stuck_readings_leave_the_memory_in_time_but_not_the_store(tmp_path):
    table = history(days=13, step=60)[["power"]]
    table.loc["2024-05-02 07:00":"2024-05-02 14:00"] = table.loc["2024-05-13 07:00":"2024-05-13 14:00"] = 640
    field = Field(tmp_path)
    field.feed(table[:"2024-05-11 12:00"])
    assert "stuck:power" in field.agent.engine._state.timeline.series
    field.feed(table["2024-05-11 13:00":"2024-05-12 12:00"])
    assert list(field.agent.engine._state.timeline.series) == ["power"]
    field.feed(table["2024-05-12 13:00":"2024-05-13 14:00"])
    assert "stuck:power" in field.forecast["flags"]
    for day in ("02", "13"):
        assert field.minutes()[parse_time(f"2024-05-{day}T14:00:00Z")] == {"power": 640}


@pytest.mark.parametrize(("step", "capacity"), [(5, None), (15, 5000), (60, None)])
def test_clipping_is_not_stuck(step, capacity):
    table = history(days=4, step=step, cloudy=False)[["power"]].clip(upper=3000)
    assert (table["power"] == 3000).mean() > 0.25
    table.loc["2024-05-03 16:00", "power"] = 3900  # one spike must not move the ceiling
    site_state = observe(table, replace(BARN, capacity_w=capacity))
    assert not site_state.rejected and not suspect_minutes(site_state)


def test_a_value_frozen_at_the_ceiling_is_stuck_once_the_sun_is_low():
    table = history(days=2, cloudy=False)[["power"]].clip(upper=3000)
    table.loc["2024-05-02 11:00":"2024-05-02 18:00"] = 3000
    assert observe(table, BARN).rejected["stuck"]


@pytest.mark.parametrize("step", [5, 30])
def test_coarse_steps_and_a_dead_beam_are_not_stuck(step):
    table = history(days=6, step=step)[["power", "ghi", "dni"]]
    table["power"], table["dni"] = (table["power"] / 200).round() * 200, 0.0
    assert not observe(table, BARN).rejected


def test_curtailed_power_is_kept_but_the_forecast_is_of_what_is_available(tmp_path):
    table = history(days=3, start="2024-05-02", cloudy=False)[["power", "ghi"]][:"2024-05-04 11:00"].assign(
        curtailed=0
    )
    table.loc["2024-05-04 08:00":, ["power", "curtailed"]] = 800, 1
    field = Field(tmp_path)
    field.feed(table)
    assert "curtailed" in field.forecast["flags"] and field.forecast["quality"] == "degraded"
    assert field.forecast["hour"]["mean"] > 3500
    assert field.health["rejected"] == {"curtailed": 13}
    row = field.minutes()[parse_time("2024-05-04T09:07:00Z")]
    assert (row["power"], row["curtailed"]) == (800, 1)


def test_power_that_comes_just_before_its_curtailment_is_not_learned_from():
    site_state = SiteState(BARN, NOON, {})
    site_state.take([Reading(NOON, "power", 800)])
    site_state.take([Reading(NOON, "curtailed", 1)])
    assert suspect_minutes(site_state) == 1


def winter(share, temperature):
    """Three clear days, then three in which the array gives `share` of its output."""
    table = history(days=7, step=30, start="2024-02-22", cloudy=False)[["power", "ghi", "temp_air"]]
    table.loc["2024-02-25":"2024-02-27", "power"] *= share
    return table.assign(temp_air=temperature)


def test_under_snow_the_forecast_follows_the_output_and_the_curve_learns_nothing(tmp_path):
    table, field = winter(0.05, -4), Field(tmp_path)
    field.feed(table[:"2024-02-25 03:00"])
    clear_day = field.agent.engine._state.clear_days["power"]
    learned = clear_day.state()["days"]
    field.feed(table["2024-02-25 03:30":"2024-02-28 03:00"])
    assert clear_day.state()["days"] == learned
    for day in (25, 26, 27):
        forecast = field.forecasts[f"2024-02-{day}T11:00:00Z"]
        assert forecast["flags"] == ["snow", "persistence"]
        assert forecast["hour"]["mean"] == pytest.approx(table["power"][f"2024-02-{day} 11:30"], rel=0.2)
    field.feed(table["2024-02-28 03:30":"2024-02-28 11:00"])
    assert (field.forecast["quality"], field.forecast["flags"]) == ("ok", [])
    assert field.forecast["hour"]["mean"] == pytest.approx(table["power"]["2024-02-28 11:30"], rel=0.2)


def test_snow_is_seen_from_a_cold_start_and_by_a_steady_light():
    table = winter(1, -4)["2024-02-22 08:00":"2024-02-22 13:00"].assign(power=3.0, ghi=500.0)
    assert "snow" in observe(table, BARN).screening.flags(["power"], table.index[-1].timestamp())


@pytest.mark.parametrize(
    ("share", "temperature", "flags"), [(0.8, 15, []), (0.3, -4, []), (0, 15, ["no_output"])]
)
def test_a_dip_is_not_snow(share, temperature, flags):
    table = winter(share, temperature)[:"2024-02-27 11:00"]
    site_state = observe(table, BARN)
    assert site_state.screening.flags(["power"], table.index[-1].timestamp()) == flags
    assert bool(suspect_minutes(site_state)) == bool(flags)
