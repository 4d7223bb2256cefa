"""Models that were pushed by the release rely on its features. A change of any would silently skew them."""

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.features.catalogue import feature
from sunahead_agent.features.window import Window
from sunahead_agent.model.folder import load_model
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import DAY, parse_time
from sunahead_trainer.history.table import rows
from tests.release.released import FIXTURES
from tests.weather import BARN

VALUES = dict(np.load(FIXTURES / "values.npz"))
FEATURES = sorted({key.split("/")[2] for key in VALUES if key.startswith("feature/")})
METHODS = ("default", "tsc-mlp", "kmeans-nar", "gra-svr", "ga-mlp", "wavelet-fusion")
MINUTES_BEGIN = parse_time("2024-05-11T00:00:00Z")


@pytest.fixture(scope="module")
def state():
    """The fixture's readings and clear-day curves, put on a timeline with no screening or learning."""
    table = pd.read_csv(FIXTURES / "readings.csv.gz", index_col="time", parse_dates=True)
    state = SiteState(BARN, table.index[0].timestamp(), {}, days=13)
    timeline = state.timeline
    for variable in ("power", "poa_global"):
        for day, curve in enumerate(VALUES[f"curve/{variable}"].astype(float)):
            timeline.set_clear_day(
                variable, timeline.origin + day * DAY, curve, VALUES[f"peak/{variable}"][day]
            )
    for time, readings in rows(table):
        for reading in readings:
            timeline.add(reading.variable, time - (60 if time > MINUTES_BEGIN else 900), time, reading.value)
    state.take_weather(DayWeather("2024-05-11", {"ghi": (0, 210, 780), "temp_air": (7, 13, 19)}))
    return state


def window(state, target, rows=slice(None)):
    return Window(state, target, (VALUES["issued"][rows] - state.timeline.origin) // 60)


def test_all_27_features_are_pinned():
    assert len({name.split(":")[0] for name in FEATURES}) == 27


@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_gives_the_released_values(state, name):
    for target in ("power", "ghi", "dni"):
        expected = VALUES[f"feature/{target}/{name}"]
        np.testing.assert_allclose(feature(window(state, target), name), expected, rtol=1e-5, atol=1e-5)
        for row in (0, 25, -1):  # as the agent asks for it: one issue time alone
            alone = feature(window(state, target, [row]), name)
            np.testing.assert_allclose(alone, expected[[row]], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_released_model_opens_and_its_graphs_give_the_same_output(state, method):
    target = load_model(FIXTURES / "models" / method, BARN).targets["power"]
    for kind, model in (("hour", target.hour), ("outlook", target.outlook)):
        stored = {name: VALUES[f"input/{method}/{kind}/{name}"] for name in model.features}
        for prediction in (model.run(stored), model.predict(window(state, "power", slice(None, None, 4)))):
            np.testing.assert_allclose(prediction.mean, VALUES[f"mean/{method}/{kind}"], atol=1e-4)
            np.testing.assert_allclose(prediction.quantiles, VALUES[f"quantiles/{method}/{kind}"], atol=1e-4)
