import numpy as np
import pytest
import pywt

from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.published.parts.horizon import TrainingSet, hour_horizon, outlook_horizon
from sunahead_trainer.methods.published.wavelet_fusion.fit import folds
from sunahead_trainer.methods.published.wavelet_fusion.fusion import Stopping, mutual_iteration, single_fusion
from sunahead_trainer.methods.published.wavelet_fusion.levels import SUMS, WAVELET, WINDOW, component_matrices
from tests.weather import BARN, history

SERIES = np.random.default_rng(0).random(WINDOW)


def test_every_level_reconstructs_the_window_exactly():
    levels = SUMS.T @ (SERIES @ component_matrices())
    np.testing.assert_allclose(levels, np.tile(SERIES, (6, 1)), atol=1e-12)
    assert SUMS.sum(axis=0).tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("level", [1, 3, 5])
def test_the_matrices_equal_mallats_algorithm(level):
    coefficients = pywt.wavedec(SERIES, WAVELET, level=level)
    for kept, component in ((0, level), (1, 5 + level)):
        only = [each * (place == kept) for place, each in enumerate(coefficients)]
        np.testing.assert_allclose(
            SERIES @ component_matrices()[component], pywt.waverec(only, WAVELET), atol=1e-12
        )


def two_patterns(seed):
    """The first forecast is right while the third is low, and else the second. k-means sees only the rest."""
    forecasts = np.random.default_rng(seed).random((1500, 6)) * [1, 1, 1, 1.5, 1.5, 1.5]
    planted = forecasts[:, 2] > 0.5
    return TrainingSet(
        forecasts, np.where(planted, forecasts[:, 1], forecasts[:, 0]), np.ones(1500), 1e-5
    ), planted


def test_the_mutual_iteration_recovers_two_planted_patterns():
    (training, _), (validation, _), (unseen, planted) = map(two_patterns, range(3))
    fusion, errors = mutual_iteration(training, validation, 60, Stopping(patience=3, cycles=30))
    agreement = np.mean(fusion.patterns(unseen.inputs).argmax(axis=1) == planted)
    assert max(agreement, 1 - agreement) > 0.97
    single = single_fusion(training, 60)
    assert unseen.error(fusion.predict(unseen.inputs)) < unseen.error(single.predict(unseen.inputs)) / 2
    assert validation.error(fusion.predict(validation.inputs)) == min(errors) < errors[0]
    assert len(errors) == np.argmin(errors) + 1 + 3


def test_the_folds_cover_the_training_rows_and_share_no_slot():
    table = history(days=20)
    data = TrainingData(table, observe(table, BARN), "ghi")
    for horizon in (hour_horizon(data), outlook_horizon(data)):
        one, other = folds(horizon)
        ends = horizon.examples.ends
        assert ((one ^ other) == horizon.examples.training).all()
        assert np.abs(ends[one][:, None] - ends[other]).min() >= horizon.slot_minutes * horizon.slots
