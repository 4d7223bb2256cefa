from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.engine.engine import Engine
from sunahead_agent.features.catalogue import feature, parse_feature
from sunahead_agent.features.similar_days import grey_grades
from sunahead_agent.features.window import Window
from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.folder import load_model
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.settings.file import Settings
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.examples import observe
from sunahead_trainer.methods.published.gra_svr.grouping import (
    Periods,
    centroid_rule,
    cluster_curves,
    find_groups,
    similar_periods,
)
from sunahead_trainer.training import train
from tests.weather import BARN, history


def test_grades_worked_out_by_hand():
    # Over ranges of 4 and 20, the gaps are (1/4, 1/2) and (1, 1). The least is 1/4 and the greatest 1,
    # so the coefficients are 0.75 / (gap + 0.5): (1, 3/4) and (1/2, 1/2).
    grades = grey_grades(np.array([0.0, 30.0]), np.array([[1.0, 20.0], [4.0, 10.0]]))
    assert grades == pytest.approx([7 / 8, 1 / 2], abs=1e-5)


def test_similar_cases_pass_the_threshold_and_the_floor_adds_the_next_best():
    weather = np.array([[0.0], [0.5], [3.0], [10.0], [20.0], [11.0]])
    members = np.arange(6) < 4  # their grades are 1, 0.91, 0.63 and 0.33
    found = [similar_periods(weather, np.zeros(1), members, floor) for floor in (1, 3, 5)]
    assert [(places.tolist(), passed) for places, passed in found] == [
        ([0, 1], 2),
        ([0, 1, 2], 2),
        ([0, 1, 2, 3, 5], 2),
    ]


def test_the_vote_finds_three_planted_kinds_of_day():
    kinds = np.arange(90) % 3
    labels = cluster_curves(np.eye(3)[kinds] + np.random.default_rng(0).normal(0, 0.05, (90, 3)), 2)
    assert len(set(labels)) == len(set(zip(labels, kinds, strict=True))) == 3


def test_a_season_never_seen_takes_the_nearest_ones_clusters():
    def time_of_year(days):
        return np.column_stack((np.cos(days / 365.25 * 2 * np.pi), np.sin(days / 365.25 * 2 * np.pi)))

    days = np.arange(10, 140)  # winter and spring
    light = np.where(days % 2, 0.2, 1.0)[:, None] * [0, 1, 1]
    periods = Periods(days, time_of_year(days), light, light)
    clusters = Clusters(centroid_rule("day_weather:ghi", periods, find_groups(periods, False, 5, 1)))
    asked = np.column_stack((time_of_year(np.array([190, 300])), [[0, 0.3, 0.3], [0, 0.9, 0.9]]))
    names = [clusters.names[number] for number in clusters.weights(asked).argmax(axis=1)]
    assert names == ["spring, overcast", "winter, clear"]


def test_the_device_picks_the_most_similar_of_the_last_seven_days():
    table = history(days=9, cloudy=False)[["ghi"]]
    table["ghi"] *= np.repeat([1, 1, 0.9, 0.3, 0.8, 0.6, 1, 0.7, 0.5], 96)
    site_state = observe(table, BARN)
    site_state.take_weather(DayWeather("2024-05-10", {"ghi": (0, 105, 260)}))
    now = site_state.timeline.position(pd.Timestamp("2024-05-09T23:00Z").timestamp())
    window = Window(site_state, "ghi", np.array([now]))
    noon_today, noon_tomorrow = feature(window, "nearest_day:ghi").reshape(48, 4)[[12, 36], 1]
    assert noon_today == pytest.approx(0.3, abs=0.02)
    assert noon_tomorrow == pytest.approx(0.5, abs=0.02)  # nothing is announced, so the trailing day stands


@pytest.mark.parametrize("columns", [["power"], ["power", "ghi", "dhi", "temp_air", "relative_humidity"]])
def test_the_outlook_follows_the_weather_topic_and_says_so(tmp_path, columns):
    site = replace(BARN, id="told")
    table = history(days=24, step=60)[columns]
    train(table, Settings(site), tmp_path, "gra-svr", "quick")
    engine = Engine(site, load_model(tmp_path, site))
    for _, readings in rows(table[-72:]):
        engine.take(readings)

    def outlook(dates, ghi):
        for date in dates:
            engine.take_weather(DayWeather(date, {"ghi": ghi, "temp_air": (10, 15, 20)}))
        forecast = engine.outlook(int(table.index[-1].timestamp()))[0]
        return forecast.slots[:23, 0].sum(), {flag for flag in forecast.flags if flag.startswith("weather")}

    usual, flags = outlook(["2024-01-01"], (0, 0, 0))
    assert flags == {"weather:trailing_day"}
    dull, flags = outlook(["2024-05-25"], (0, 90, 250))
    assert flags == {"weather:forecast", "weather:trailing_day"}
    bright, flags = outlook(["2024-05-25", "2024-05-26", "2024-05-27"], (0, 350, 900))
    assert flags == {"weather:forecast"}
    assert dull < usual < bright and dull < bright / 2


def test_a_feature_with_too_few_arguments_is_refused():
    with pytest.raises(LookupError):
        parse_feature("hour_weather")
