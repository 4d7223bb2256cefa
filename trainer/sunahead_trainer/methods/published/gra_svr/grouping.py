"""Sorts cases (days, or trailing windows) by season and cluster, and finds each cluster's similar ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import davies_bouldin_score

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.features.similar_days import grey_grades
from sunahead_trainer.methods.published.parts.clustering import candidates, plus_plus, silhouette, sky_names

THRESHOLD = 0.85
_SEASONS = ("winter", "spring", "summer", "autumn")
_ANGLES = 2 * np.pi * (15.5 / 365.25 + np.arange(4) / 4)
_MIDDLES = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES)))
"""Of the northern seasons, as the features give the time of year."""
_SEASON_SCALE = 1e-4
"""So small that no difference in weather outweighs one day's difference in the date."""
_FEWEST_DAYS = 10
_MOST_CLUSTERS = 5


class Cases(NamedTuple):
    days: Ints
    time_of_year: Floats
    weather: Floats
    curves: Floats


class Group(NamedTuple):
    name: str
    season: int
    centroid: Floats
    """The mean weather of its cases."""
    similar: Ints
    """The cases that its SVR learns from."""
    over_threshold: int


def find_groups(cases: Cases, southern: bool, floor: int, starts: int) -> list[Group]:
    """A season with few days joins the nearest one. `starts` is the number of k-means runs."""
    seasons = (cases.time_of_year @ _MIDDLES.T).argmax(axis=1)
    days = np.array([len(np.unique(cases.days[seasons == season])) for season in range(4)])
    kept = np.flatnonzero(days >= min(_FEWEST_DAYS, days.max()))
    seasons = kept[(cases.time_of_year @ _MIDDLES[kept].T).argmax(axis=1)]
    groups = []
    for season in kept.tolist():
        labels = np.full(len(seasons), -1)
        labels[seasons == season] = cluster_curves(cases.curves[seasons == season], starts)
        members = [labels == label for label in range(labels.max() + 1)]
        centroids = [cases.weather[own].mean(axis=0) for own in members]
        names = sky_names([centroid[1] for centroid in centroids])
        for own, centroid, name in zip(members, centroids, names, strict=True):
            similar, passed = similar_cases(cases.weather, centroid, own, floor)
            groups.append(
                Group(f"{_SEASONS[(season + 2 * southern) % 4]}, {name}", season, centroid, similar, passed)
            )
    return groups


def cluster_curves(curves: Floats, starts: int) -> Ints:
    """k-means++, with K by a vote of the SSE's elbow, Davies-Bouldin and the silhouette."""
    smallest = max(2, len(curves) // 20)
    results = candidates(curves, lambda points, k: plus_plus(points, k, starts), _MOST_CLUSTERS, smallest)
    return _voted(curves, results).labels_ if results else np.zeros(len(curves), int)


def _voted(curves: Floats, results: Sequence[KMeans]) -> KMeans:
    counts = np.array([each.n_clusters for each in results])
    errors, whole = np.array([each.inertia_ for each in results]), curves.var(axis=0).sum() * len(curves)
    chord = np.interp(counts, [1, counts[-1]], [whole, errors[-1]])
    votes = [
        np.argmax(chord - errors),
        np.argmin([davies_bouldin_score(curves, each.labels_) for each in results]),
        np.argmax([silhouette(curves, each.labels_) for each in results]),
    ]
    return results[int(np.median(votes))]  # the majority's, or the middle one of three


def similar_cases(weather: Floats, centroid: Floats, members: Bools, floor: int) -> tuple[Ints, int]:
    """The members whose grade is over the threshold, and their number.

    Up to `floor`, the next best members join them, and then the best of the other cases.
    """
    ranked, passed = [], 0
    for own, places in ((True, np.flatnonzero(members)), (False, np.flatnonzero(~members))):
        if len(places):
            grades = grey_grades(centroid, weather[places])
            ranked.append(places[np.argsort(-grades, kind="stable")])
            passed += own * int((grades > THRESHOLD).sum())
    return np.sort(np.concatenate(ranked)[: max(passed, floor)]), passed


def centroid_rule(feature: str, cases: Cases, groups: Sequence[Group]) -> dict[str, Any]:
    """The entry for `centroids.json`: the nearest season that was seen, and in it the nearest weather."""
    center = np.concatenate(([0, 0], cases.weather.mean(axis=0))).round(5)
    spread = np.ptp(cases.weather, axis=0)
    # A column that never varied, as a day's least light, must not count when it does.
    scale = np.concatenate(([_SEASON_SCALE] * 2, np.where(spread > 0.05, spread, 1))).round(5)
    centroids = np.array([[*_MIDDLES[group.season], *group.centroid] for group in groups])
    return {
        "rule": "nearest",
        "feature": feature,
        "names": [group.name for group in groups],
        "center": center.tolist(),
        "scale": scale.tolist(),
        "centroids": ((centroids - center) / scale).round(5).tolist(),
    }
