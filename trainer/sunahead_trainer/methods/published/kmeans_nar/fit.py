"""Divides phase space into regions, fits a network to each, and holds a global network to them."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans

from sunahead_agent.arrays import Floats
from sunahead_agent.model.clusters import Clusters
from sunahead_trainer.methods.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.kmeans_nar.phase_space import choose_delay, choose_dimension
from sunahead_trainer.methods.published.kmeans_nar.recursion import Nar, fit_nar
from sunahead_trainer.methods.published.parts.assembly import Notes, as_fitted_horizon, fit_horizons
from sunahead_trainer.methods.published.parts.clustering import by_silhouette, kmeans_plus_plus, sky_names
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon
from sunahead_trainer.methods.published.parts.network import BUDGETS
from sunahead_trainer.parallel import run_all

TOLERANCE = 0.02
"""How far the global network's centroids may lie from the regions', as a share of the gap between regions."""
_DESIGNS: dict[Effort, list[tuple[int, int]]] = {
    "quick": [(4, 4), (8, 4)],
    "normal": list(itertools.product((4, 8, 16, 25), (6, 13))),
    "paper": list(itertools.product((2, 4, 8, 12, 16, 20, 25, 30), (4, 7, 10, 13, 16, 20))),
}
"""The numbers of delays (past slots) and of hidden neurons that are tried for the global network."""
_REGIONAL_DELAYS, _REGIONAL_HIDDEN = 8, 6
"""The one design of the regions' networks."""
_LONGEST_DELAY_MINUTES, _HIGHEST_DIMENSION = 120, 6
"""The bounds of the phase space, which keep a point within one day's daylight."""
_MOST_REGIONS, _SMALLEST_REGION = 6, 20
"""The most regions that are tried, and the points that each must have."""


@dataclass(frozen=True)
class Networks:
    """The method's model. Its forecast is the mean of the present region's network and the global one."""

    horizon: Horizon
    length: int
    """The number of past slots that the networks are given."""
    clusters: dict[str, Any]
    regional: Sequence[Nar]
    overall: Nar
    notes: Notes

    @property
    def features(self) -> list[str]:
        return [self.horizon.lags(self.length), "cluster"]

    def predict(self, given: FeatureValues) -> Floats:
        series, steps = given[self.features[0]], self.horizon.slots
        regional = _by_region(self.regional, series, given["cluster"], steps)
        return (regional + self.overall.extend(series, steps))[:, -steps:] / 2

    def add_to(self, graph: GraphBuilder) -> tuple[str, None]:
        overall, *regional = (
            each.add_to(graph, self.features[0], self.length, self.horizon.slots)
            for each in (self.overall, *self.regional)
        )
        weighted = [
            graph.op("Mul", each, graph.columns("cluster", n, n + 1)) for n, each in enumerate(regional)
        ]
        return graph.op("Mul", graph.op("Sum", overall, *weighted), 0.5), None


def fit(data: TrainingData, effort: Effort) -> Fitted:
    return fit_horizons(data, lambda horizon: as_fitted_horizon(fit_networks(horizon, effort)), None)


def fit_networks(horizon: Horizon, effort: Effort) -> Networks:
    """Unfold the series in phase space, find its regions, fit the networks, and test the global one."""
    examples, budget, steps = horizon.examples, BUDGETS[effort], horizon.slots
    history = _training_series(horizon)
    delay = choose_delay(history, _LONGEST_DELAY_MINUTES // horizon.slot_minutes)
    dimension = choose_dimension(history, delay, _HIGHEST_DIMENSION)
    feature = f"embedding:{horizon.slot_minutes}:{delay}:{dimension}"
    clusters, silhouettes = _regions(feature, examples.feature(feature)[examples.training].astype(float))
    regions = Clusters(clusters).weights(examples.feature(feature))

    reach = (dimension - 1) * delay + 1
    length = max(reach, _REGIONAL_DELAYS, *(delays for delays, _ in _DESIGNS[effort]))
    series = examples.feature(horizon.lags(length))
    first_slot = Horizon(
        replace(examples, index=examples.index[:, :1], clear=examples.clear[:, :1]), horizon.slot_minutes
    )
    change, usable = (
        first_slot.examples.index - series[:, -1:],
        examples.training & (examples.clear[:, 0] > 0),
    )
    subsets = [usable & own if (usable & own).any() else usable for own in regions.T > 0]
    designs = [(rows, _REGIONAL_DELAYS, _REGIONAL_HIDDEN) for rows in subsets]
    designs += [(usable, *design) for design in _DESIGNS[effort]]
    jobs = [
        (first_slot.training_set(series, change, rows, budget.samples), delays, hidden, budget.iterations)
        for rows, delays, hidden in designs
    ]
    fitted = run_all(fit_nar, jobs, "Fitting the NAR networks")
    regional, trials = fitted[: len(subsets)], fitted[len(subsets) :]

    def reached(extended: Floats) -> Floats:
        """Return the points in phase space at which the validation rows' forecasts end."""
        return extended[examples.validation, -reach::delay]

    expected = reached(_by_region(regional, series, regions, steps))
    extended = [trial.extend(series, steps) for trial in trials]
    errors = [horizon.validation_rmse(each[:, -steps:]) for each in extended]
    centroids = np.array(clusters["centroids"])
    taken, distances = accept(
        np.argsort(errors, kind="stable").tolist(),
        lambda number: centroid_distance(expected, reached(extended[number]), centroids),
    )
    tried = [
        {"delays": _DESIGNS[effort][n][0], "hidden": _DESIGNS[effort][n][1], "rmse": errors[n], "distance": d}
        for n, d in distances.items()
    ]
    notes = {
        "delay": delay,
        "dimension": dimension,
        "silhouettes": silhouettes,
        "global_tried": tried,
        "global_taken": list(distances).index(taken),
        "accepted": distances[taken] <= TOLERANCE,
    }
    return Networks(horizon, length, clusters, regional, trials[taken], notes)


def accept(order: Sequence[int], distance: Callable[[int], float]) -> tuple[int, dict[int, float]]:
    """Try designs until one passes the test, or else take the nearest. Return it and each distance."""
    distances = {}
    for number in order:
        distances[number] = round(distance(number), 4)
        if distances[number] <= TOLERANCE:
            break
    return min(distances, key=distances.__getitem__), distances


def centroid_distance(regional: Floats, overall: Floats, regions: Floats) -> float:
    """Cluster two forecasts' points as the regions were, and give the furthest that two centroids lie apart.

    It is a share of the least distance between two regions.
    """
    if min(len(np.unique(points.round(4), axis=0)) for points in (regional, overall)) < len(regions):
        regions = regions[:1]
    ours, theirs = (KMeans(len(regions), init=regions, n_init=1).fit(each) for each in (regional, overall))
    gap = pdist(regions).min() if len(regions) > 1 else 1.0
    return float(np.linalg.norm(ours.cluster_centers_ - theirs.cluster_centers_, axis=1).max() / gap)


def _by_region(networks: Sequence[Nar], series: Floats, regions: Floats, steps: int) -> Floats:
    return np.sum([each.extend(series, steps) * regions[:, [n]] for n, each in enumerate(networks)], axis=0)


def _training_series(horizon: Horizon) -> Floats:
    """Return the index slot by slot, with NaN in the dark and outside the training rows."""
    examples = horizon.examples
    rows = examples.training & (examples.clear[:, 0] > 0)
    series = np.full(examples.ends[-1] // horizon.slot_minutes + 1, np.nan)
    slots, firsts = np.unique(examples.ends[rows] // horizon.slot_minutes, return_index=True)
    series[slots] = examples.index[rows, 0][firsts]
    return series


def _regions(feature: str, points: Floats) -> tuple[dict[str, Any], dict[int, float]]:
    """Return the entry for `centroids.json`, darkest region first, and the silhouette of each count."""
    result, silhouettes = by_silhouette(points, kmeans_plus_plus, _MOST_REGIONS, _SMALLEST_REGION)
    centroids = result.cluster_centers_[np.argsort(result.cluster_centers_.mean(axis=1))]
    entry = {
        "rule": "nearest",
        "feature": feature,
        "names": sky_names(centroids.mean(axis=1)),
        "center": [0.0] * points.shape[1],
        "scale": [1.0] * points.shape[1],
        "centroids": centroids.round(5).tolist(),
    }
    return entry, silhouettes
