import numpy as np
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.features.catalogue import feature
from sunahead_agent.features.window import Window
from sunahead_agent.observations.site_state import SiteState
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.default.training_set import between_readings_training_sets, outage_training_sets
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.starter.pretraining import HOUR_FEATURES, OUTLOOK_FEATURES
from tests.weather import BARN, history


def training_data(table, variable="power"):
    return TrainingData(table, observe(table, BARN), variable)


@pytest.mark.parametrize("variable", ["power", "ghi"])
def test_training_sees_the_features_that_the_agent_has_with_the_past_alone(variable):
    table = history(days=12, step=5)
    table.iloc[1500:1520] = np.nan
    examples = training_data(table, variable).hour
    examples = examples.subset(np.flatnonzero(examples.times > table.index[3 * 288].timestamp())[::17])
    names = [
        *HOUR_FEATURES,
        *OUTLOOK_FEATURES,
        "index:target:60:48",
        "mean:temp_air:60:3",
        "clear_ahead:60:48",
    ]
    site_state, live = SiteState(BARN, 0, {}), []
    for time, readings in rows(table):
        site_state.take(readings)
        if time in examples.times:
            window = Window(site_state, variable, np.array([site_state.timeline.position(time)]))
            live.append(np.hstack([feature(window, name)[0] for name in names]))
    assert len(live) > 50
    np.testing.assert_allclose(examples.features(names), live, atol=1e-4)


def test_the_index_gives_back_what_was_measured():
    table = history()
    examples = training_data(table, "ghi").hour
    row = int(examples.clear[:, 0].argmax())
    later = table["ghi"][[time.timestamp() > examples.times[row] for time in table.index]]
    assert (examples.index * examples.clear * examples.peak)[row] == pytest.approx(later[:4].to_numpy())


@pytest.mark.parametrize("days", [10, 14, 28, 70])
def test_no_minute_is_forecast_by_both_a_training_row_and_a_validation_row(days):
    data = training_data(history(days=days, step=30)[["power"]])
    for examples, reach in ((data.hour, 3600), (data.outlook, 48 * 3600)):
        apart = np.abs(examples.times[examples.validation][:, None] - examples.times[examples.training])
        assert apart.size and apart.min() >= reach


def test_too_short_a_history_says_how_much_is_needed():
    with pytest.raises(InputError, match="training needs 5 days"):
        _ = training_data(history(days=3)).hour


def test_a_row_issued_between_readings_or_in_an_outage_knows_nothing_of_a_reading_that_has_not_come():
    table = history(days=6)[["ghi"]]
    table["ghi"] *= np.random.default_rng(0).uniform(0.5, 1, len(table))
    data, features, random = (
        training_data(table, "ghi"),
        ["sky_history", "reading_age"],
        np.random.default_rng(0),
    )
    whole_readings = data.hour.features(["lags:15:1"])[:, 0]
    between = between_readings_training_sets(data, features, random, 0.5)
    for part, delay in zip(between, (1, 5, 10, 14), strict=True):
        latest, unread = part.inputs[:, 0], part.inputs[:, -1]
        assert unread == pytest.approx(delay / 15)
        assert np.median(np.abs(latest[:, None] - whole_readings).min(axis=1)) < 1e-6
        assert not part.validation.any()
    for part in outage_training_sets(data, features, random, 0.5):
        assert part.inputs[:, -1] == pytest.approx(1)
