"""At homes that hold their array back, the forecast is of what it could give."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.homes.simulation import with_battery, with_limiter
from sunahead_agent.observations import hidden_sky
from sunahead_agent.observations.reading import Basis, Reading
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import DAY, HOUR, parse_time
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.remote.readings import pull
from tests.field import Field
from tests.homes import HOME, STATED, array, bias, flagged, forecasts, rmse, scored
from tests.updates.test_pull import Site

ARRAY = array()
NO_EXPORT, STATED_NO_EXPORT = replace(HOME, export_limit_w=0), replace(STATED, export_limit_w=0)
SIGNALS = ["power", "battery_soc", "grid_power"]
NOON = parse_time("2024-05-01T15:30:00Z")


@functools.cache
def clean():
    return scored(forecasts(ARRAY[["power"]])[0], ARRAY)


def in_percent(table):
    """As a site file with `below = 100` on OpenDTU's relative limit gives it."""
    percent = table["power_limit"] / 60
    return table[["power"]].assign(relative_limit=percent, curtailed=(percent < 100) * 1.0)


LIMITED = {
    "battery": (with_battery(ARRAY)[SIGNALS], STATED_NO_EXPORT, 1.3),
    "battery, geometry fitted": (with_battery(ARRAY)[SIGNALS], NO_EXPORT, 1.45),
    "battery that stops at 80%": (with_battery(ARRAY, ceiling=80)[SIGNALS], STATED_NO_EXPORT, 1.4),
    "battery, no grid meter": (with_battery(ARRAY)[["power", "battery_soc"]], STATED_NO_EXPORT, 1.3),
    "some export": (with_battery(ARRAY, 1500)[SIGNALS], replace(HOME, export_limit_w=1500), 1.2),
    "limit in watts": (with_limiter(ARRAY)[["power", "power_limit"]], STATED, 1.55),
    "limit in percent": (in_percent(with_limiter(ARRAY)), STATED, 1.55),
    "grid meter alone": (with_limiter(ARRAY)[["power", "grid_power"]], STATED_NO_EXPORT, 1.55),
    "light sensor": (with_limiter(ARRAY)[["power", "power_limit"]].assign(ghi=ARRAY["ghi"]), STATED, 1.15),
}


@pytest.mark.parametrize("case", LIMITED)
def test_a_held_back_array_gets_a_forecast_of_its_available_power(case):
    table, site, most = LIMITED[case]
    found, state = forecasts(table, site)
    hours = scored(found, ARRAY)
    held = hours[(table["power"] < 0.9 * ARRAY["power"]).reindex(hours.index)]
    assert len(held) > 30 and flagged(held, "curtailed").mean() > 0.95
    assert (held["quality"] == "degraded").mean() > 0.95
    assert rmse(hours) < most * rmse(clean()) and abs(bias(hours) - bias(clean())) < 0.15
    assert 0.6 < hours["truth"].between(hours["p10"], hours["p90"]).mean() < 0.97
    assert not state.hints(state.today)


@pytest.mark.parametrize(
    ("table", "site"),
    [
        (with_battery(ARRAY, 9000)[SIGNALS], HOME),
        (with_battery(ARRAY, 9000)[SIGNALS], replace(HOME, export_limit_w=9000)),
        (ARRAY[["power"]].assign(power_limit=5500.0), HOME),
    ],
    ids=["the surplus is exported", "an export limit out of reach", "a power limit out of reach"],
)
def test_a_limit_that_is_never_reached_changes_nothing(table, site):
    pd.testing.assert_frame_equal(scored(forecasts(table, site)[0], ARRAY), clean())


def test_an_inverter_that_clips_just_under_its_limit_runs_free():
    clipped = ARRAY[["power"]].clip(upper=3800)
    pd.testing.assert_frame_equal(forecasts(clipped.assign(power_limit=4000.0))[0], forecasts(clipped)[0])
    assert flagged(forecasts(clipped.assign(power_limit=3800.0))[0], "curtailed").any()


def test_a_standing_limit_in_percent_that_is_never_reached_costs_little():
    hours = scored(forecasts(ARRAY[["power"]].assign(relative_limit=90.0, curtailed=1.0))[0], ARRAY)
    assert rmse(hours) < 1.1 * rmse(clean()) and (hours["quality"] == "ok").mean() > 0.8


@pytest.mark.parametrize("signals", [{"power_limit": 1500.0}, {"relative_limit": 30.0, "curtailed": 1.0}])
def test_output_above_a_limit_refutes_it(signals):
    """The device's word that the limit has ended was missed."""
    table = array(days=4, cloudy=False)[["power"]][:"2024-05-04 18:00"]
    table.loc["2024-05-04 12:00":"2024-05-04 14:00", "power"] = 1500
    for name, value in signals.items():
        table.loc["2024-05-04 12:00":, name] = value
    found, _ = forecasts(table)
    assert flagged(found["2024-05-04 12:15":"2024-05-04 14:00"], "curtailed").all()
    assert set(found["2024-05-04 14:30":]["quality"]) == {"ok"}


def test_a_limit_in_percent_counts_from_the_first_word_of_it():
    state = SiteState(HOME, NOON, {})
    for minute in range(40):
        signals = {"relative_limit": 40, "curtailed": 1, "power": 600 + minute % 3}
        state.take([Reading(NOON + 60 * minute, *each) for each in signals.items()])
    assert state.rejected == {"curtailed": 40}


def test_the_curve_of_an_array_that_faces_east_is_carried_through_its_limited_afternoons():
    import pvlib

    times = array(days=6).index
    place = pvlib.location.Location(HOME.latitude, HOME.longitude, altitude=HOME.altitude)
    sun = place.get_solarposition(times - pd.Timedelta(minutes=7.5))
    sky = place.get_clearsky(sun.index, solar_position=sun, linke_turbidity=3)
    light = pvlib.irradiance.get_total_irradiance(35, 70, sun["zenith"], sun["azimuth"], **sky)["poa_global"]
    available = pd.DataFrame({"power": 5 * light.fillna(0).to_numpy()}, times)
    table, afternoon = with_battery(available, watt_hours=12_000)[SIGNALS], parse_time("2024-05-06T15:00Z")
    truth, errors = available["power"]["2024-05-06 15:15":"2024-05-06 19:00"].mean(), []
    for site in (NO_EXPORT, replace(NO_EXPORT, tilt=20, azimuth=0)):  # fitted, and taken to face the equator
        timeline = observe(table, site).timeline
        assert timeline.means(hidden_sky.BOUNDS, afternoon, 240, 1) < 1000
        errors.append(abs(timeline.clear_mean("power", afternoon, afternoon + 4 * 3600) / truth - 1))
    assert errors[0] < 0.25 and errors[0] < errors[1] / 3


def test_the_dull_days_on_which_the_battery_fills_late_do_not_teach_the_outlook_too_little(starter):
    available = array(days=16, cloudy=False)[["power"]]
    dull = np.arange(len(available)) // 96 % 2 == 1
    available.loc[dull] *= 0.25

    def afternoons(table, site):
        outlooks = run_backtest(table, site, starter, available.index[-3 * 96]).outlooks["power"]
        at_night = outlooks.figures[outlooks.issued % DAY == 4 * HOUR]
        return at_night[:, 12:16].mean(axis=(0, 1))

    mean, *_, high = afternoons(with_battery(available)[SIGNALS], STATED_NO_EXPORT)
    assert mean == pytest.approx(afternoons(available, STATED)[0], rel=0.2)
    assert high > available["power"][~dull].between_time("16:15", "20:00").mean()


def test_a_site_that_is_limited_all_day_is_asked_for_its_size():
    state = observe(with_limiter(ARRAY)[["power", "grid_power"]], NO_EXPORT)
    assert ["`capacity_w`" in hint for hint in state.hints(state.today)] == [True]


def test_a_higher_bound_means_a_brighter_sky():
    even = np.full(len(hidden_sky.INDICES), 1 / len(hidden_sky.INDICES))
    means = [hidden_sky.at_least(even, bound) @ hidden_sky.INDICES for bound in (0, 0.5, 0.9, 3)]
    assert means == pytest.approx([0.69, 0.89, 1.02, 1.16], abs=0.02)


@pytest.mark.parametrize("delay", [-0.02, 0.02])
def test_a_limit_counts_whether_it_is_told_just_before_or_just_after_the_power(delay):
    state = SiteState(STATED, NOON, {})
    for reading in sorted([Reading(NOON, "power", 400), Reading(NOON + delay, "power_limit", 400)]):
        state.take([reading])
    assert state.screening.flags(["power"], NOON + 1) == ["curtailed"]
    assert state.timeline.means(hidden_sky.BOUNDS, NOON - 60, 1, 1) == pytest.approx([400])
    assert state.timeline.means("power", NOON - 60, 1, 1) > 2000


def test_a_reading_may_say_itself_that_it_is_a_lower_bound():
    state = SiteState(STATED, NOON, {})
    state.take([Reading(NOON, "power", 400, basis=Basis.LOWER_BOUND), Reading(NOON, "sky:mill", 0.5)])
    assert state.rejected == {"curtailed": 1} and state.sensor("sky:mill").latest_value == 0.5


def test_the_store_a_pull_training_and_the_live_skill_all_know_the_same(tmp_path):
    table = with_battery(array(days=8, cloudy=False))[SIGNALS][:"2024-05-08 17:00"]
    field = Field(tmp_path, site=STATED_NO_EXPORT)
    field.feed(table[:"2024-05-07 17:00"])
    field.agent.stop()
    field.start()
    field.feed(table["2024-05-07 17:15":])
    found, state = forecasts(table, STATED_NO_EXPORT)
    assert field.forecast["flags"] == ["curtailed"]
    assert field.forecast["hour"]["mean"] == pytest.approx(found["mean"].iloc[-1], rel=0.01)
    assert np.mean([hour["mean"] for hour in field.last("outlook/power")["slots"][23:25]]) > 3000

    pulled = pull(Site(field.agent.store.minutes), None)
    assert pulled["power"][2:].to_numpy() == pytest.approx(table["power"][2:].to_numpy())
    assert (pulled["curtailed"] == 1).sum() == state.rejected["curtailed"]
    checked = check_history(pulled[["power", "curtailed"]], Settings(STATED)).table
    again = observe(checked, STATED)
    assert again.rejected == state.rejected
    np.testing.assert_allclose(
        again.timeline.clear_curve("power"), state.timeline.clear_curve("power"), rtol=0.02
    )
    examples = TrainingData(checked, again, "power").hour
    assert examples.index[examples.clear > 0.3].min() > 0.8
    assert field.agent.engine.measured_hour("power", parse_time("2024-05-08T15:00Z")) is None
    assert field.agent.engine.measured_hour("power", parse_time("2024-05-08T11:00Z")) > 500


def test_the_dim_hours_that_run_free_at_a_usually_limited_time_teach_nothing():
    available = array(days=6, cloudy=False)
    available.loc["2024-05-06 04:00":] *= 0.05
    table, state = with_limiter(available)[["power", "power_limit"]], SiteState(STATED, NOON, {})
    for _, readings in rows(table[:"2024-05-06 18:00"]):
        state.take(readings)
    noon = parse_time("2024-05-06T15:00Z")
    assert np.isnan(state.timeline.means(hidden_sky.BOUNDS, noon, 60, 1))
    assert state.timeline.series["power"].suspect[state.timeline.position(noon) :][:60].all()
