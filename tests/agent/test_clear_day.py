from dataclasses import replace

import numpy as np
import pytest

from sunahead_agent.observations.clear_day import ClearDayPrior
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.examples import observe
from tests.field import Field
from tests.weather import BARN, history

DAYS = history(days=12, step=30, cloudy=False)[["power"]]


def times(factor, first, last):
    table = DAYS.copy()
    table.loc[first:last, "power"] *= factor
    return table


def peak(site_state):
    return site_state.timeline.peak["power"][site_state.timeline.position(site_state.today) // DAY_MINUTES]


def seed_times(factor):
    site_state = observe(DAYS, BARN)
    day, values = site_state.clear_days["power"].as_prior(site_state.timeline, site_state.today)
    return ClearDayPrior(day, [value * factor for value in values])


@pytest.mark.parametrize(
    ("factor", "first", "last", "right_on"),
    [
        (1000, "2024-05-01 08:00", "2024-05-01 08:00", "2024-05-05"),
        (1000, None, "2024-05-03 23:00", "2024-05-09"),
        (0.001, None, "2024-05-08 23:00", "2024-05-10"),
    ],
)
def test_the_forecast_recovers_once_a_wrong_unit_is_corrected(tmp_path, factor, first, last, right_on):
    table, field = times(factor, first, last), Field(tmp_path)
    for _, day in table[: f"{right_on} 11:00"].groupby(lambda time: time.date()):
        field.agent.stop()
        field.start()
        field.feed(day)
    measured = DAYS["power"][f"{right_on} 11:30" : f"{right_on} 12:00"].mean()
    assert field.forecast["hour"]["mean"] == pytest.approx(measured, rel=0.15)
    assert peak(field.agent.engine._state) == pytest.approx(peak(observe(DAYS, BARN)), rel=0.15)


def with_weather(table, temperatures):
    return table.assign(ghi=history(days=12, step=30, cloudy=False)["ghi"], temp_air=temperatures)


@pytest.mark.parametrize("frost_until", ["2024-04-30", "2024-05-05"])
def test_a_corrected_unit_does_not_pass_for_a_covered_array_for_good(tmp_path, frost_until):
    table = times(1000, None, "2024-05-02 23:00")
    table = with_weather(table, np.where(table.index < frost_until, -5.0, 15.0))
    field = Field(tmp_path)
    field.feed(table[:"2024-05-04 11:00"])
    assert {"snow", "no_output"} & set(field.forecast["flags"])
    field.feed(table["2024-05-04 11:30":"2024-05-11 11:00"])
    assert field.forecast["flags"] == []
    measured = DAYS["power"]["2024-05-11 11:30":"2024-05-11 12:00"].mean()
    assert field.forecast["hour"]["mean"] == pytest.approx(measured, rel=0.15)


def test_snow_in_frost_never_outvotes_a_curve():
    table = with_weather(times(0.01, "2024-05-04", None), -5.0)
    assert peak(observe(table, BARN)) > 3000


@pytest.mark.parametrize("capacity", [None, 6000])
@pytest.mark.parametrize("factor", [0.001, 100, 1000])
def test_a_seed_on_the_wrong_scale_is_given_up(factor, capacity):
    table = DAYS[:"2024-05-03 11:00"]
    site = replace(BARN, capacity_w=capacity)
    site_state = SiteState(site, table.index[0].timestamp(), {"power": seed_times(factor)})
    for _, readings in rows(table):
        site_state.take(readings)
    assert peak(site_state) == pytest.approx(peak(observe(table, site)), rel=0.1)


def test_a_seed_that_was_given_up_stays_so_after_a_restart():
    table, priors = DAYS[:"2024-05-03 11:00"], {"power": seed_times(1000)}
    before, after = (SiteState(BARN, table.index[row].timestamp(), priors) for row in (0, -1))
    for _, readings in rows(table):
        before.take(readings)
    after.clear_days["power"].restore(before.clear_days["power"].state())
    after.write_clear_days(after.today)
    assert peak(after) == pytest.approx(peak(before)) and peak(after) < 10_000


def test_a_few_faint_days_leave_an_older_curve_alone():
    table = times(0.01, "2024-05-07", None)[:"2024-05-11 11:00"]
    after, before = (observe(each, BARN).clear_days["power"] for each in (table, DAYS[:"2024-05-07 11:00"]))
    assert after.state()["days"] == before.state()["days"]


def test_faint_days_never_outvote_a_stated_capacity():
    site = replace(BARN, capacity_w=6000)
    assert peak(observe(times(0.01, "2024-05-02", None), site)) > 3000


def test_the_noise_of_a_dead_inverter_is_no_new_scale():
    table = DAYS.copy()
    dead = table.index >= "2024-05-03"
    table.loc[dead, "power"] = np.random.default_rng(0).uniform(0, 3, dead.sum())
    assert peak(observe(table, BARN)) > 3000
