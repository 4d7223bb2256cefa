"""Stepping down, recovering, scoring, and sites under odd suns."""

from dataclasses import replace

import numpy as np
import pytest

from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.engine import issuer
from sunahead_agent.model.model import HorizonModel
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.site import Site
from sunahead_agent.times import format_time, parse_time
from sunahead_agent.updates.control import Control
from tests.field import Field, assert_sound, figures
from tests.weather import BARN, history


def test_it_steps_down_to_persistence_and_climatology_and_recovers(tmp_path):
    field = Field(tmp_path, "system", now="2024-05-01T00:00:00Z")
    field.live(history(days=3, step=30)[["power"]][:"2024-05-03 08:00"])
    seen = [(field.forecast["quality"], field.forecast["flags"])]
    for hours in (1, 1, 2):
        field.wait(hours * 3600)
        assert_sound(field.forecast)
        assert field.forecast["hour"]["mean"] > 0
        seen.append((field.forecast["quality"], field.forecast["flags"]))
    assert field.health["sensors"] == {"power": 4 * 3600}
    field.say(power=2000)
    field.wait(60)
    assert [*seen, (field.forecast["quality"], field.forecast["flags"])] == [
        ("ok", []),
        ("degraded", ["stale:power"]),
        ("fallback", ["stale:power", "persistence"]),
        ("fallback", ["stale:power", "climatology"]),
        ("ok", []),
    ]


def test_a_silent_sensors_last_sky_fades_into_the_usual_one(tmp_path):
    site, clear = replace(BARN, targets=("ghi",)), history(days=8, cloudy=False)[["ghi"]]
    table = clear[:"2024-05-08 06:00"].copy()
    table.loc["2024-05-08 05:00":] *= 0.2
    field = Field(tmp_path, "system", site, now="2024-05-01T00:00:00Z")
    field.live(table)
    shares = []
    for _ in range(4):
        field.wait(7200)
        shares.append(field.forecast["hour"]["mean"] / clear.ghi[field.forecast["issued"] :][1:5].mean())
    assert shares == pytest.approx([0.53, 0.64, 0.72, 0.79], abs=0.03)


def test_silence_from_dusk_to_dawn_is_healthy(tmp_path):
    table = history(days=4, step=30, cloudy=False)[["power"]]
    field = Field(tmp_path, "system", now="2024-05-01T00:00:00Z")
    field.live(table[table["power"] > 0][:"2024-05-03"])
    field.sent.clear()
    while field.now < parse_time("2024-05-04T03:45:00Z"):
        field.wait(900)
    assert len(field.forecasts) > 30
    assert {(each["quality"], *each["flags"]) for each in field.forecasts.values()} == {("ok",)}
    assert not any(figures(field.forecasts["2024-05-03T23:00:00Z"]))
    first = field.forecasts["2024-05-04T03:30:00Z"]["hour"]["mean"]
    assert 0 < first < 0.05 * table["power"].max()


def test_no_dip_where_utc_midnight_falls_in_daylight(tmp_path):
    site = Site("sydney", -33.9, 151.1, 30, "Australia/Sydney")
    table = history(days=3, start="2024-05-02", site=site, cloudy=False)[["power"]]
    field = Field(tmp_path, site=site)
    field.feed(table[:"2024-05-04 01:00"])
    times = [parse_time("2024-05-03T23:00:00Z") + 900 * number for number in range(8)]
    means = np.array([field.forecasts[format_time(time)]["slots"][0]["mean"] for time in times])
    measured = table["power"]["2024-05-03 23:15":"2024-05-04 01:00"].to_numpy()
    assert means == pytest.approx(measured, rel=0.1)


@pytest.mark.parametrize(("start", "lit"), [("2024-12-20", False), ("2024-06-20", True)])
def test_polar_night_and_midnight_sun(tmp_path, start, lit):
    site = Site("svalbard", 78.2, 15.6, 10, "Arctic/Longyearbyen", ("power", "ghi"), 6000)
    field = Field(tmp_path, site=site)
    with np.errstate(divide="raise", invalid="raise"):
        field.feed(history(days=3, step=60, site=site, start=start, cloudy=False)[["power", "ghi"]])
    for variable in site.targets:
        for forecast in field.payloads(f"forecast/{variable}")[2:]:
            assert_sound(forecast)
            assert (forecast["quality"], forecast["hour"]["mean"] > 0) == ("ok", lit)
    assert (field.health["errors"], field.health["rejected"]) == (0, {})


def test_late_repeated_and_shuffled_readings_each_count_once(tmp_path):
    table = history(days=1)[["ghi", "temp_air"]]
    ordered, muddled = (Field(tmp_path / name, site=replace(BARN, targets=("ghi",))) for name in "ab")
    ordered.feed(table)
    rows = [*range(40), 42, 41, 41, 40, *range(43, 50), *range(51, 96), 50, 7]
    muddled.feed(table.iloc[rows])
    assert muddled.minutes() == ordered.minutes()
    assert muddled.health["rejected"] == {"repeated": 4}


@pytest.mark.parametrize(
    ("owner", "name", "flag"),
    [
        (HorizonModel, "predict", "model_error"),
        (SiteState, "silence", "error"),
        (issuer, "hour_figures", "error"),
        (Publishers, "on_forecasts", None),
        (Control, "on_forecasts", None),
    ],
)
def test_an_exception_in_one_forecast_is_logged_and_the_next_runs(
    tmp_path, monkeypatch, caplog, owner, name, flag
):
    table, field = (
        history(days=1)[["power"]]["2024-05-01 08:00":"2024-05-01 10:00"],
        Field(tmp_path, site=replace(BARN, capacity_w=6000)),
    )
    field.feed(table[:-2])
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, lambda *_: 1 / 0)
        field.feed(table[-2:-1])
    assert "ZeroDivisionError" in caplog.text
    assert field.forecast["issued"] == "2024-05-01T09:45:00Z"
    assert_sound(field.forecast)
    assert field.forecast["hour"]["mean"] > 100
    if flag:
        assert field.forecast["quality"] == "fallback" and flag in field.forecast["flags"]
    field.feed(table[-1:])
    assert (field.forecast["issued"], field.forecast["quality"]) == ("2024-05-01T10:00:00Z", "ok")
    assert field.health["errors"] == 1


def test_live_skill_is_that_of_the_published_forecasts_against_smart_persistence(tmp_path):
    table, field = history(days=2)[["ghi"]], Field(tmp_path, site=replace(BARN, targets=("ghi",)))
    assert field.health["skill"] == {"ghi": {"skill": None, "hours": 0}}
    field.feed(table)
    timeline, ghi = field.agent.engine._state.timeline, table["ghi"].to_numpy()
    ours, theirs = [], []
    for row, time in enumerate(time.timestamp() for time in table.index[:-4]):
        if timeline.sky.sun.elevation[timeline.position(time) + 30] >= 5:
            measured = ghi[row + 1 : row + 5].mean()
            index = ghi[row] / max(timeline.clear_mean("ghi", time - 900, time), 1)
            ours.append(field.forecasts[format_time(time)]["hour"]["mean"] - measured)
            theirs.append(index * timeline.clear_mean("ghi", time, time + 3600) - measured)
    skill = 1 - np.linalg.norm(ours) / np.linalg.norm(theirs)
    assert field.health["skill"] == {"ghi": {"skill": pytest.approx(skill, abs=0.01), "hours": len(ours)}}


def test_health_follows_a_rejection_without_waiting_for_a_forecast(tmp_path):
    field = Field(tmp_path)
    field.say("2024-06-01T11:00:00Z", ghi=500)
    field.say(ghi=500)
    field.wait(1)
    health = field.last("health")
    assert field.sent[-1].retained and health["rejected"] == {"unstamped": 1}
    assert (health["time"], health["model"]) == ("2024-06-01T11:00:00Z", field.forecast["model"])
    assert health["sensors"] == {"power": None, "ghi": 0}
    assert health["memory_mb"] > 10 and "updates" in health
