"""What the engine learns of its site, its sensors, the weather and its neighbours."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sunahead_agent.engine import engine as engine_module
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.engine.sensor_fit import misleading_sensors, misnamed_sensors
from sunahead_agent.forecast import Forecast, Outlook
from sunahead_agent.model.model import HorizonModel
from sunahead_agent.observations.neighbours import Sky
from sunahead_agent.observations.weather import WeatherForecast
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.sky.reference import reference
from sunahead_agent.times import HOUR, parse_time
from sunahead_trainer.history.table import rows, seconds
from sunahead_trainer.history.weather_file import weather_forecasts
from sunahead_trainer.methods.examples import observe
from tests.outside import upwind, weather_table
from tests.weather import BARN, history

SITE = replace(BARN, targets=("ghi",))
NOON = int(parse_time("2024-05-02T11:00:00Z"))


def run(engine, table):
    replay = Replay(engine, live=False, wanted_from=np.inf)
    return [issue for row in rows(table) for issue in replay.step(*row)]


def level(cloud_cover, issued=NOON - HOUR, hours=50):
    ends = issued + HOUR * np.arange(1.0, hours)
    return WeatherForecast(issued, HOUR, ends, {"cloud_cover": np.full(len(ends), float(cloud_cover))})


def at_noon(starter, *weather, site=SITE, columns=("ghi",)):
    engine = Engine(site, starter, neighbours=NeighbourSettings(nearest=3))
    for forecast in weather:
        engine.take_weather(forecast)
    for _, readings in rows(history(days=2, cloudy=False)[list(columns)][:"2024-05-02 11:00"]):
        engine.take(readings)
    return engine


def misleading(monkeypatch, error_of):
    """Make the hour's model err by `error_of(window)`."""
    predict = HorizonModel.predict

    def wrongly(self, window):
        prediction = predict(self, window)
        error = error_of(window) if prediction.mean.shape[1] == 4 else 0
        return replace(prediction, mean=prediction.mean + error, quantiles=prediction.quantiles + error)

    monkeypatch.setattr(HorizonModel, "predict", wrongly)


def last_days_bias(issues, table):
    hours = {each.issued: each.hour[0] for each in issues if isinstance(each, Forecast)}
    measured = table["ghi"].rolling(2).mean().shift(-2).dropna()[-48:]
    return np.mean([hours[time.timestamp()] - value for time, value in measured.items() if value > 200])


def test_a_model_that_is_too_high_here_is_corrected_within_days(starter, monkeypatch):
    misleading(monkeypatch, lambda window: 0.25)
    table = history(days=4, step=30, cloudy=False)[["ghi"]]
    issues = run(Engine(SITE, starter), table)
    assert abs(last_days_bias(issues, table)) < 25  # 0.25 of a clear sky is 150 W/m2


def test_a_misleading_sensor_loses_its_weight_and_gets_a_hint(starter, monkeypatch):
    misleading(monkeypatch, lambda window: 0.3 * np.sin(window.ends.item()) * window.has("dhi"))
    engine = Engine(SITE, starter)
    learner = engine._issuers["ghi"].hour_learner
    assert (learner.without_sensors_weight(), misleading_sensors("ghi", learner)) == (0, [])
    run(engine, history(days=3, step=30)[["ghi", "dhi"]])
    assert learner.without_sensors_weight() == pytest.approx(1, abs=0.2)
    assert any("mislead the forecast of ghi" in hint for hint in engine.hints(0))


def test_a_sensor_that_does_not_fit_its_name_gets_a_hint():
    def hints(table):
        state = observe(table, BARN)
        return " ".join(misnamed_sensors(state.timeline, state.today))

    table = history(days=8, step=30, start="2024-02-15", seed=1)
    assert hints(table[["ghi", "dhi"]]) == ""
    assert "call it `poa_global`" in hints((table["power"] / 5).to_frame("ghi"))
    assert "swapped" in hints(table[["ghi", "dhi"]].set_axis(["dhi", "ghi"], axis=1))


@pytest.mark.parametrize("target", ["power", "ghi", "dni"])
def test_weather_counts_from_the_first_day_for_every_target(starter, target):
    site = replace(BARN, targets=(target,))
    clear, none, overcast = (
        at_noon(starter, *weather, site=site, columns=[target]).outlook(NOON)[0]
        for weather in ([level(0)], [], [level(100)])
    )
    assert overcast.tomorrow.figures[0] < 0.7 * none.tomorrow.figures[0] < 0.7 * clear.tomorrow.figures[0]
    assert overcast.slots[0, 0] > 0.85 * none.slots[0, 0]  # the sensor sees a clear sky
    assert ("weather" in none.flags, none.weather_issued) == (False, None)
    assert ("weather" in overcast.flags, overcast.weather_issued) == (True, NOON - HOUR)


def test_old_weather_is_flagged_and_fades_out(starter):
    none = at_noon(starter).outlook(NOON)[0].tomorrow.figures[0]
    outlooks = [
        at_noon(starter, level(100, NOON - age * HOUR, hours=200)).outlook(NOON)[0]
        for age in (1, 30, 80, 150)
    ]
    fresh, stale, old, gone = (none - each.tomorrow.figures[0] for each in outlooks)
    assert fresh == pytest.approx(stale, rel=0.01) and 0 < old < 0.6 * stale and gone == 0
    assert [[flag for flag in each.flags if "weather" in flag] for each in outlooks] == [
        ["weather"], ["weather", "weather:stale"], ["weather", "weather:stale"], ["weather:missing"],
    ]  # fmt: skip


def test_the_newest_forecast_counts_in_whatever_order_they_come(starter):
    older, newer = level(0, NOON - 5 * HOUR), level(100)
    late = at_noon(starter, newer)
    late.outlook(NOON)
    late.take_weather(older)
    np.testing.assert_array_equal(
        late.outlook(NOON)[0].slots, at_noon(starter, older, newer).outlook(NOON)[0].slots
    )


def test_wrong_weather_loses_its_weight_and_right_weather_keeps_it(starter):
    table, weights = history(days=10, step=60)[["ghi"]], []
    for source in (table, history(days=10, step=60, seed=5)):
        engine = Engine(SITE, starter)
        for forecast in weather_forecasts(weather_table(source), "weather"):
            engine.take_weather(forecast)
        run(engine, table)
        weights.append(engine.weather_use().weights["ghi"])
    assert weights[0] > 0.6 and weights[1] < 0.25
    skill, hours = engine.outlook_skill()["ghi"]
    assert skill > 0 and hours > 500


@pytest.mark.parametrize("minute", [0, 40])
def test_the_outlook_begins_with_the_next_hour(starter, minute):
    engine, time = at_noon(starter, level(100)), NOON + 60 * minute
    outlook, (forecast,) = engine.outlook(time)[0], engine.forecast(time)
    assert outlook.slots[0] == pytest.approx(forecast.hour, rel=0.04 if minute else 1e-9)
    assert 0.75 * outlook.slots[0, 0] < outlook.slots[1, 0] < outlook.slots[0, 0]


def test_a_site_that_cannot_see_its_sky_follows_the_weather_and_its_neighbours(starter, monkeypatch):
    plain = engine_module.conditions
    monkeypatch.setattr(
        engine_module,
        "conditions",
        lambda *given: plain(*given)._replace(blind=True, sky_seen=False, size_unknown=True),
    )
    alone, by_weather, by_neighbour = at_noon(starter), at_noon(starter, level(100)), at_noon(starter)
    by_neighbour.take_sky(Sky("mill", NOON - 60, 0.2, 48.15, 11.5))
    usual, *told = (engine.forecast(NOON)[0].hour[0] for engine in (alone, by_weather, by_neighbour))
    assert all(0.3 * usual < mean < 0.8 * usual for mean in told)
    assert not by_neighbour._issuers["ghi"].hour_learner.examples


def test_a_neighbour_pulls_harder_where_the_models_band_is_wide(starter, monkeypatch):
    table = history(days=4, step=15, seed=2)[["ghi"]]
    mill, ahead = upwind(table, minutes=45)
    indexes = ahead["ghi"] / np.maximum(reference(BARN, seconds(ahead.index) - 450).ghi, 1)
    engine = Engine(SITE, starter, neighbours=NeighbourSettings(nearest=3))
    replay = Replay(engine, live=False, wanted_from=np.inf)
    for (time, readings), index in zip(rows(table[:"2024-05-04 11:00"]), indexes, strict=False):
        if index > 0:
            engine.take_sky(Sky("mill", time, index, mill.latitude, mill.longitude))
        replay.step(time, readings)
    predict, now = HorizonModel.predict, int(time) + 60

    def mean(widening):
        def with_another_band(self, window):
            usual = predict(self, window)
            middle = usual.quantiles.mean(axis=-1, keepdims=True)
            return replace(usual, quantiles=middle + widening * (usual.quantiles - middle))

        monkeypatch.setattr(HorizonModel, "predict", with_another_band)
        return engine.forecast(now)[0].hour[0]

    before = np.array([mean(0.1), mean(2)])
    engine.take_sky(Sky("mill", now, index / 2, mill.latitude, mill.longitude))
    when_sure, when_in_doubt = before - [mean(0.1), mean(2)]
    assert 0 < 1.2 * when_sure < when_in_doubt


def test_another_model_keeps_what_was_learned_of_the_weather_but_not_of_the_old_model(starter):
    table, engine = history(days=3, step=60)[["ghi"]], Engine(SITE, starter)
    for forecast in weather_forecasts(weather_table(table), "weather"):
        engine.take_weather(forecast)
    assert any(isinstance(issue, Outlook) for issue in run(engine, table))
    before = json.loads(json.dumps(engine.snapshot()))
    engine.use(replace(starter, id="other"))
    after = engine.snapshot()
    lasting, own = "lasting_correction/ghi/outlook/weather", "correction/ghi/hour/own"
    assert before[lasting]["terms"] and after[lasting] == before[lasting]
    assert before[own]["terms"] and not after[own]["terms"]
    assert engine.outlook_is_outdated
