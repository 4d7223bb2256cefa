import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lfilter

from sunahead_trainer.methods.published.kmeans_nar.fit import TOLERANCE, accept, centroid_distance
from sunahead_trainer.methods.published.kmeans_nar.phase_space import (
    choose_delay,
    choose_dimension,
    embed,
    mutual_information,
)
from sunahead_trainer.methods.published.kmeans_nar.recursion import fit_nar
from sunahead_trainer.methods.published.parts.horizon import TrainingSet


def henon(count):
    series = [0.1, 0.1]
    for _ in range(count + 100):
        series.append(1 - 1.4 * series[-1] ** 2 + 0.3 * series[-2])
    return np.array(series[-count:])


def test_mutual_information_of_a_coin_that_alternates_is_one_bit():
    assert mutual_information(np.arange(1001.0) % 2, 1) == pytest.approx(np.log(2))


def test_the_lorenz_system_has_its_known_delay_and_dimension():
    def flow(point, _):
        x, y, z = point
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    series = odeint(flow, (1, 1, 1), np.arange(0, 210, 0.01))[1000:, 0]
    delay = choose_delay(series, 40)
    assert 15 <= delay <= 19  # about 0.17 time units
    assert choose_dimension(series[::delay], 1, 6) == 3


def test_the_henon_map_unfolds_in_two_dimensions_with_gaps_too():
    series = henon(3000)
    assert choose_dimension(series, 1, 6) == 2
    series[::20] = np.nan
    assert choose_dimension(series, 1, 6) == 2


def test_information_that_only_decays_gives_the_delay_at_which_most_is_gone():
    assert choose_delay(lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=20_000)), 3) == 1


def test_the_recursion_follows_the_henon_map():
    runs = embed(henon(800), 1, 5)
    training_set = TrainingSet(runs[:600, :2], runs[:600, 2] - runs[:600, 1], np.ones(600), 0)
    assert fit_nar(training_set, 2, 8, 1000).extend(runs[600:, :2], 3) == pytest.approx(runs[600:], abs=0.1)


def test_the_centroid_distance_is_a_share_of_the_gap_between_regions():
    regions = np.array([[0.0, 0.0], [3.0, 4.0]])
    points = np.repeat(regions, 30, axis=0) + np.random.default_rng(0).normal(0, 0.1, (60, 2))
    moved = points + np.repeat([[0, 0.2], [1, 0]], 30, axis=0)
    assert centroid_distance(points, moved, regions) == pytest.approx(1 / 5)


def test_it_retunes_until_a_design_passes_or_else_takes_the_nearest():
    distances = [0.5, TOLERANCE / 2, 0.0, 0.3]
    assert accept([3, 1, 2], distances.__getitem__) == (1, {3: 0.3, 1: TOLERANCE / 2})
    assert accept([3, 0], distances.__getitem__) == (3, {3: 0.3, 0: 0.5})
