"""Sorts periods (days, or trailing windows) by season and cluster, and finds each cluster's similar ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import davies_bouldin_score

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.features.similar_days import grey_grades
from sunahead_trainer.methods.published.parts.clustering import (
    candidates,
    kmeans_plus_plus,
    silhouette,
    sky_names,
)

THRESHOLD = 0.85
"""The grey relational grade over which the paper counts a day as similar."""
_SEASONS = ("winter", "spring", "summer", "autumn")
_ANGLES = 2 * np.pi * (15.5 / 365.25 + np.arange(4) / 4)
"""The middle of January, April, July and October, as angles round the year."""
_MIDDLES = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES)))
"""The middles of the northern seasons, on the circle by which the features give the time of year."""
_SEASON_SCALE = 1e-4
"""The date is divided by this, so that no difference in weather outweighs a day's difference in it."""
_FEWEST_DAYS = 10
"""A season with fewer days joins the nearest one."""
_MOST_CLUSTERS = 5
"""The most clusters that are tried in one season."""
_PERIODS_PER_MEMBER = 20
"""A cluster must hold at least one in this many of its season's periods."""
_LEAST_SPREAD = 0.05
"""A column of the weather that varied by less, such as a day's least light, is left unscaled."""


class Periods(NamedTuple):
    """Days or trailing windows, with a row for each: when it was, its weather, and its curve of light."""

    days: Ints
    time_of_year: Floats
    weather: Floats
    curves: Floats


class Group(NamedTuple):
    """One cluster of one season."""

    name: str
    season: int
    centroid: Floats
    """The mean weather of its periods."""
    similar: Ints
    """The periods that its SVR learns from."""
    over_threshold: int
    """How many of them passed `THRESHOLD`. The others fill up to the floor."""


def find_groups(periods: Periods, southern: bool, floor: int, starts: int) -> list[Group]:
    """Cluster each season by `starts` runs of k-means, and give each cluster at least `floor` periods."""
    seasons = (periods.time_of_year @ _MIDDLES.T).argmax(axis=1)
    days = np.array([len(np.unique(periods.days[seasons == season])) for season in range(4)])
    kept = np.flatnonzero(days >= min(_FEWEST_DAYS, days.max()))
    seasons = kept[(periods.time_of_year @ _MIDDLES[kept].T).argmax(axis=1)]
    groups = []
    for season in kept.tolist():
        labels = np.full(len(seasons), -1)
        labels[seasons == season] = cluster_curves(periods.curves[seasons == season], starts)
        members = [labels == label for label in range(labels.max() + 1)]
        centroids = [periods.weather[own].mean(axis=0) for own in members]
        names = sky_names([centroid[1] for centroid in centroids])
        for own, centroid, name in zip(members, centroids, names, strict=True):
            similar, passed = similar_periods(periods.weather, centroid, own, floor)
            groups.append(
                Group(f"{_SEASONS[(season + 2 * southern) % 4]}, {name}", season, centroid, similar, passed)
            )
    return groups


def cluster_curves(curves: Floats, starts: int) -> Ints:
    """Label the curves by k-means++. The elbow of the SSE, Davies-Bouldin and the silhouette vote on K."""
    smallest = max(2, len(curves) // _PERIODS_PER_MEMBER)
    results = candidates(
        curves, lambda points, k: kmeans_plus_plus(points, k, starts), _MOST_CLUSTERS, smallest
    )
    return _voted(curves, results).labels_ if results else np.zeros(len(curves), int)


def _voted(curves: Floats, results: Sequence[KMeans]) -> KMeans:
    counts = np.array([each.n_clusters for each in results])
    errors, whole = np.array([each.inertia_ for each in results]), curves.var(axis=0).sum() * len(curves)
    # The elbow is where the error lies furthest under the straight line from one cluster to the most.
    chord = np.interp(counts, [1, counts[-1]], [whole, errors[-1]])
    votes = [
        np.argmax(chord - errors),
        np.argmin([davies_bouldin_score(curves, each.labels_) for each in results]),
        np.argmax([silhouette(curves, each.labels_) for each in results]),
    ]
    return results[int(np.median(votes))]  # the majority's, or the middle one of three


def similar_periods(weather: Floats, centroid: Floats, members: Bools, floor: int) -> tuple[Ints, int]:
    """Return the members whose grade is over the threshold, and their number.

    Up to `floor`, the next best members join them, and then the best of the other periods.
    """
    ranked, passed = [], 0
    for own, places in ((True, np.flatnonzero(members)), (False, np.flatnonzero(~members))):
        if len(places):
            grades = grey_grades(centroid, weather[places])
            ranked.append(places[np.argsort(-grades, kind="stable")])
            passed += own * int((grades > THRESHOLD).sum())
    return np.sort(np.concatenate(ranked)[: max(passed, floor)]), passed


def centroid_rule(feature: str, periods: Periods, groups: Sequence[Group]) -> dict[str, Any]:
    """Return the entry for `centroids.json`: the nearest season seen, and in it the nearest weather."""
    center = np.concatenate(([0, 0], periods.weather.mean(axis=0))).round(5)
    spread = np.ptp(periods.weather, axis=0)
    scale = np.concatenate(([_SEASON_SCALE] * 2, np.where(spread > _LEAST_SPREAD, spread, 1))).round(5)
    centroids = np.array([[*_MIDDLES[group.season], *group.centroid] for group in groups])
    return {
        "rule": "nearest",
        "feature": feature,
        "names": [group.name for group in groups],
        "center": center.tolist(),
        "scale": scale.tolist(),
        "centroids": ((centroids - center) / scale).round(5).tolist(),
    }
