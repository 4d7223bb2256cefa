"""Runs k-means for several numbers of clusters, chooses among the results, and names the clusters."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from sunahead_agent.arrays import Floats, Ints

_SILHOUETTE_ROWS = 1_500
"""The most points that a silhouette is measured on, since its cost grows with their square."""
_SKIES = {"overcast": 0.4, "cloudy": 0.65, "partly cloudy": 0.85, "clear": np.inf}
"""The name of each kind of sky, with the clear-sky index at which it ends."""


def kmeans_plus_plus(points: Floats, count: int, starts: int = 3) -> KMeans:
    """Return the best of `starts` runs of k-means++, the same on every call."""
    return KMeans(count, init="k-means++", n_init=starts, random_state=0).fit(points)


def candidates(
    points: Floats, cluster: Callable[[Floats, int], KMeans], most: int, smallest: int
) -> list[KMeans]:
    """Return the results for 2 to `most` clusters that leave none under `smallest` points, if any."""
    most = min(most, len(np.unique(points.round(4), axis=0)), len(points) // max(smallest, 2))
    results = (cluster(points, count) for count in range(2, most + 1))
    return [
        each for each in results if np.bincount(each.labels_, minlength=each.n_clusters).min() >= smallest
    ]


def silhouette(points: Floats, labels: Ints) -> float:
    """Return how well the clusters stand apart, from -1 to 1."""
    stride = math.ceil(len(points) / _SILHOUETTE_ROWS)
    points, labels = points[::stride], labels[::stride]
    return float(silhouette_score(points, labels)) if len(set(labels)) > 1 else -1.0


def by_silhouette(
    points: Floats, cluster: Callable[[Floats, int], KMeans], most: int, smallest: int
) -> tuple[KMeans, dict[int, float]]:
    """Return the best of `candidates`, or else a single cluster, with the silhouette of each count."""
    results = {each.n_clusters: each for each in candidates(points, cluster, most, smallest)}
    scores = {count: round(silhouette(points, each.labels_), 4) for count, each in results.items()}
    return results[max(scores, key=scores.__getitem__)] if scores else cluster(points, 1), scores


def sky_names(levels: Sequence[float] | Floats) -> list[str]:
    """Return a distinct name for each cluster, from its mean clear-sky index."""
    names = [next(name for name, end in _SKIES.items() if level < end) for level in levels]
    return [
        f"{name} {names[: place + 1].count(name)}" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]
