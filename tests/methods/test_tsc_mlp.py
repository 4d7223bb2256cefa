import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.decomposition import PCA

from sunahead_agent.features.components import component_coefficients
from sunahead_agent.model.clusters import Clusters
from sunahead_trainer.methods.published.kmeans_nar.phase_space import embed
from sunahead_trainer.methods.published.parts.clustering import by_silhouette, sky_names
from sunahead_trainer.methods.published.tsc_mlp.seeding import tsc_centroids, tsc_kmeans


def column(*values):
    return np.array(values, float)[:, None]


def test_seeds_worked_out_by_hand():
    # The parts are 1 2 4 and 10 11 15, with summed distances 4 3 5 and 6 5 9.
    assert tsc_centroids(column(15, 1, 10, 4, 2, 11), 2).ravel().tolist() == [2, 11]
    # Twice 4 weighs 2/5, over 1/3; twice 15 weighs 2/9, over 1/5.
    assert tsc_centroids(column(15, 1, 10, 4, 2, 11, 4, 15), 2).ravel().tolist() == [4, 15]


def test_parts_follow_the_norm_and_the_last_one_is_short():
    points = np.array([[-9, 0], [0, 1], [0, -3], [2, 0], [0, 8], [0, 8]], float)
    # Norms 1 2 3, whose summed distances are 6.2, 5.8 and 7.6; then 8, which is there twice, and 9.
    assert tsc_centroids(points, 2).tolist() == [[2, 0], [0, 8]]


def test_few_points_leave_no_part_empty():
    assert len(np.unique(tsc_centroids(column(1, 2, 3, 4, 5), 4))) == 4


def test_the_silhouette_finds_planted_clusters_in_any_order():
    random = np.random.default_rng(0)
    points = column(*np.repeat([0.2, 0.6, 1.0], 40)) + random.normal(0, 0.03, (120, 1))
    for order in (np.arange(120), random.permutation(120)):
        result, _ = by_silhouette(points[order], tsc_kmeans, 6, 2)
        assert result.cluster_centers_.ravel() == pytest.approx([0.2, 0.6, 1.0], abs=0.02)


def lags_of(keep, count, seed):
    return embed(lfilter([1], [1, -keep], np.random.default_rng(seed).normal(size=count)), 1, 5)


def test_coefficients_equal_those_of_scikit_learns_pca():
    table = lags_of(0.8, 300, 0) * [1, 2, 3, 4, 5]
    vectors = PCA().fit(table).components_.T
    expected = vectors * np.sign(vectors[-1]) / table.std(axis=0)[:, None]
    with_gap = np.vstack([table, [9, 9, np.nan, 9, 9]])
    assert component_coefficients(with_gap[None])[0] == pytest.approx(expected.ravel(), rel=1e-5)


def test_a_window_picks_the_sub_train_of_its_own_process():
    keeps = (0.8, -0.8)
    centroids = [component_coefficients(lags_of(keep, 3000, 0)[None])[0] for keep in keeps]
    entry = {"rule": "correlation", "names": ["smooth", "jagged"], "center": [0] * 25, "scale": 1}
    clusters = Clusters(entry | {"feature": "lag_components:15:5:96", "centroids": centroids})
    for number, keep in enumerate(keeps):
        windows = component_coefficients(np.array([lags_of(keep, 96, seed) for seed in range(1, 21)]))
        assert (clusters.weights(windows).argmax(axis=1) == number).all()
        assert (clusters.weights(-windows).argmax(axis=1) == number).all()  # eq. 11 takes the absolute value


def test_clusters_of_one_sky_get_distinct_names():
    assert sky_names([0.2, 0.9, 1.0]) == ["overcast", "clear 1", "clear 2"]
