"""Output that is no array's never gets an `ok`, and never becomes the scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.homes.simulation import with_battery, with_limiter
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.forecast import Outlook
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR, parse_time
from sunahead_trainer.history.table import rows, seconds
from sunahead_trainer.history.weather_file import weather_forecasts
from sunahead_trainer.methods.examples import observe
from tests.field import Field, figures
from tests.homes import HOME, array, flagged, forecasts, scored
from tests.outside import weather_table
from tests.weather import BARN, history

POWER = array(days=6)[["power"]]
COUNTER = (POWER / 4).groupby((POWER.index - pd.Timedelta(hours=4)).date).cumsum()
NOON = parse_time("2024-06-01T11:00:00Z")


def as_power(values):
    return values.to_frame("power")


@pytest.mark.parametrize(
    ("table", "flag", "named"),
    [
        (with_battery(POWER)[["power"]], "looks_limited", "export_limit_w"),
        (with_limiter(POWER, base=900)[["power"]].clip(upper=2500), "looks_limited", "export_limit_w"),
        (as_power(with_battery(POWER, 9000)["ac"]), "looks_like_battery", "battery"),
        (
            COUNTER,
            "looks_like_counter",
            "counter",
        ),
    ],
)
def test_output_that_is_no_arrays_gets_the_hint_that_mends_it(table, flag, named):
    found, state = forecasts(table)
    hours = scored(found, POWER)
    assert flagged(hours, flag).all() and "ok" not in set(hours["quality"])
    (hint,) = state.hints(table.index[-1].timestamp())
    assert named in hint and ("export_limit_w" in hint) == (flag == "looks_limited")


def test_a_mended_counter_is_forgiven():
    table = pd.concat([COUNTER[:"2024-05-04 03:45"], POWER["2024-05-04 04:00":]])
    assert not flagged(forecasts(table)[0]["2024-05-04 18:00":], "looks_like_counter").any()


@pytest.mark.parametrize("site", [HOME, BARN], ids=["tropics", "north"])
@pytest.mark.parametrize("cloudy", [False, True])
def test_a_clean_array_of_any_orientation_gets_no_hint(site, cloudy):
    light = history(days=5, site=site, cloudy=cloudy)
    sun = sun_position(seconds(light.index) - 450, site.latitude, site.longitude)
    sky = clear_sky(sun, site.altitude)._replace(
        **{name: light[name].to_numpy() for name in ("ghi", "dni", "dhi")}
    )
    arrays = [on_plane(sun, sky, tilt, azimuth) for tilt in (40, 90) for azimuth in (0, 90, 180, 270)]
    shaded = on_plane(sun, sky._replace(dni=np.where(sun.hour_angle > -10, 0, sky.dni)), 30, 180)
    for plane in [*arrays, arrays[1] + arrays[3], np.minimum(arrays[1], 300) + arrays[3], shaded]:
        state = observe(pd.DataFrame({"power": (5 * plane).round()}, light.index), site)
        assert not state.hints(state.today)


def test_an_array_that_is_switched_off_in_the_sun_is_not_ok():
    table = POWER.copy()
    table["2024-05-05 14:00":"2024-05-05 17:00"] = 0
    found, _ = forecasts(table)
    assert flagged(found["2024-05-05 14:00":"2024-05-05 17:00"], "zero_by_day").all()
    assert found["quality"]["2024-05-05 13:45"] == found["quality"]["2024-05-05 17:15"] == "ok"


def evening_outlooks(table, starter):
    """The outlooks of each day's 21:00, local time, with a flawless weather forecast."""
    engine = Engine(HOME, starter)
    for forecast in weather_forecasts(weather_table(table, hours=60), "weather"):
        engine.take_weather(forecast)
    replay = Replay(engine, live=False)
    issued = (each for row in rows(table[["power"]]) for each in replay.step(*row))
    return [each for each in issued if isinstance(each, Outlook) and each.issued % DAY == HOUR]


def test_the_longer_an_array_gives_nothing_the_less_the_evenings_outlook_expects(starter):
    table = array(days=13, cloudy=False)
    table.loc["2024-05-05 04:00":"2024-05-13 04:00", "power"] = 0
    outlooks = evening_outlooks(table, starter)
    before, stopped, after = outlooks[3], outlooks[4:12], outlooks[12]
    assert before.quality == after.quality == "ok"
    assert {(each.quality, each.flags) for each in stopped} == {
        ("fallback", ("zero_by_day", "climatology", "weather"))
    }
    mean, low, _, high = np.array([each.tomorrow.figures for each in stopped]).T / before.tomorrow.figures[0]
    assert (np.diff(mean) < 0).all() and 0.15 < mean[0] < 0.5 and mean[-1] < 0.08
    assert not low.any() and high[0] > 0.6  # it may stay off, and it may come back


def test_an_inverter_that_ends_early_under_a_dark_sky_leaves_the_night_ok(starter):
    table = array(days=5, cloudy=False)
    table.loc["2024-05-05 20:00":, "power"] = 0
    assert flagged(forecasts(table[["power"]])[0], "zero_by_day").any()
    assert evening_outlooks(table, starter)[-1].quality == "ok"


@pytest.mark.parametrize(("until", "quality"), [("2024-05-06 04:00", "degraded"), ("2024-05-05 14:15", "ok")])
def test_output_that_was_off_the_scale_for_hours_is_still_flagged_in_the_evening(starter, until, quality):
    table = array(days=5, cloudy=False)
    table.loc["2024-05-05 14:00":until, "power"] *= 2.6
    assert flagged(forecasts(table[["power"]])[0], "off_scale").any()
    assert evening_outlooks(table, starter)[-1].quality == quality


@pytest.mark.parametrize("factor", [0.001, 0.1])
def test_a_mended_unit_is_flagged_until_the_curve_has_followed(factor):
    available = array(days=9, cloudy=False)[["power"]]
    table = available.copy()
    table[:"2024-05-06 04:00"] *= factor
    hours = scored(forecasts(table)[0], available, since="2024-05-06")
    sound = hours[hours["quality"] == "ok"]
    assert flagged(hours[:20], "off_scale").all() and hours["quality"].iloc[-1] == "ok"
    assert (sound["mean"] / sound["truth"]).between(0.7, 1.3).all()


@pytest.mark.parametrize("capacity", [None, 50_000])
@pytest.mark.parametrize(
    "nonsense", [65535, 6553.5, 32767, -32768, 99999, 65531, 2**32 - 4, 429496727.1, 123456]
)
def test_a_registers_nonsense_in_place_of_zero_moves_no_forecast(nonsense, capacity):
    site, table = replace(HOME, capacity_w=capacity), POWER[:"2024-05-04 16:00"]
    dark = (table["power"] == 0) & (table.index > "2024-05-02" if nonsense == 123456 else True)
    ours, clean = (observe(each, site) for each in (table.mask(dark, nonsense, axis=0), table))
    assert ours.rejected == {"impossible": dark.sum()}
    assert ours.timeline.peak_on("power", ours.today) == pytest.approx(
        clean.timeline.peak_on("power", clean.today), rel=0.01
    )


def test_a_plant_whose_output_passes_through_a_registers_values_is_believed():
    table = array(days=3, cloudy=False)[["power"]] * 15
    for day, value in ((1, 65535), (2, 65100), (3, 32767)):
        table.iloc[(table["power"][: 96 * day][-96:] - value).abs().argmin() + 96 * (day - 1)] = value
    assert not observe(table, HOME).rejected


def test_the_first_minute_has_a_wide_band_and_no_sky(tmp_path):
    field = Field(tmp_path)
    field.say(NOON, power=600)
    forecast = field.forecast
    assert (forecast["quality"], forecast["flags"]) == ("degraded", ["warming_up", "learning"])
    assert forecast["hour"]["p10"] < 350 and forecast["hour"]["p90"] > 1100
    assert forecast["cluster"] == {"id": -1, "name": "unknown"}
    tomorrow = field.last("outlook/power")["slots"][24]
    assert tomorrow["p90"] > 3.5 * tomorrow["p10"] and tomorrow["p90"] > 1.9 * tomorrow["mean"]
    for minute in range(1, 20):
        field.say(NOON + 60 * minute, power=600 + minute % 3)
    assert (field.forecast["quality"], field.forecast["flags"]) == ("degraded", ["learning"])


def test_no_watts_are_invented_before_the_first_output(tmp_path):
    field = Field(tmp_path, "system", now="2024-06-01T10:20:00Z")
    for issue in (field.forecast, field.last("outlook/power")):
        assert (issue["quality"], issue["flags"]) == ("fallback", ["missing:power", "no_scale"])
        assert not any(figures(issue))
        assert issue["cluster"]["id"] == -1
    field.say(power=600)
    field.wait(60)
    assert field.last("outlook/power")["slots"][24]["mean"] > 200


def test_negative_power_by_day_names_the_battery_too(tmp_path):
    field = Field(tmp_path)
    field.say(NOON, power=-2150)
    assert "battery" in field.health["hints"][0]
