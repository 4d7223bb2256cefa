"""The rules by which `centroids.json` assigns a cluster.

A rule gives each cluster a weight; the heaviest is reported, and a graph that has an input named
`cluster` is given them all.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats, Ints


class Clusters:
    """The clusters of one target's hour or outlook, and the rule that assigns them."""

    def __init__(self, entry: Mapping[str, Any]) -> None:
        """`entry` is their part of `centroids.json`."""
        self.entry = entry
        self.names = [str(name) for name in entry["names"]]
        self.rule: str = entry["rule"]
        if self.rule not in (*_RULES, "graph"):
            raise LookupError(f"cluster rule {self.rule}")
        self.feature: str | None = None if self.rule == "graph" else entry["feature"]
        """None where the graph's own `cluster` output assigns it."""
        if self.feature:
            self.centroids = np.array(entry["centroids"], float).reshape(len(self.names), -1)
            """Each cluster's centre, in the feature's values less `center`, over `scale`."""
            self.center, self.scale = np.array(entry["center"], float), np.array(entry["scale"], float)

    def weights(self, values: Floats) -> Floats:
        """A row that sums to one for each row of the feature.

        A feature that holds a point for each slot gets such weights for each in turn.
        """
        points = (values.reshape(-1, len(self.center)) - self.center) / self.scale
        return _RULES[self.rule](self, points).astype(np.float32).reshape(len(values), -1)


def _squared_distances(clusters: Clusters, points: Floats) -> Floats:
    offsets = points[:, None] - clusters.centroids
    return (offsets * offsets).sum(axis=2)


def _nearest(clusters: Clusters, points: Floats) -> Floats:
    """All of the weight goes to the nearest centroid."""
    return _only(clusters, _squared_distances(clusters, points).argmin(axis=1))


def _blend(clusters: Clusters, points: Floats) -> Floats:
    """Weights that fall with distance, so that a forecast does not jump at a cluster's edge."""
    distances = _squared_distances(clusters, points)
    weights = np.exp((distances.min(axis=1, keepdims=True) - distances) / clusters.entry["softness"])
    return weights / weights.sum(axis=1, keepdims=True)


def _correlation(clusters: Clusters, points: Floats) -> Floats:
    """The centroid whose correlation with the point is strongest, of either sign."""
    strengths = np.abs(_standardised(points) @ _standardised(clusters.centroids).T)
    return _only(clusters, strengths.argmax(axis=1))


def _only(clusters: Clusters, chosen: Ints) -> Floats:
    """A weight of one for each row's chosen cluster, and zero for the others."""
    return (chosen[:, None] == np.arange(len(clusters.names))).astype(float)


def _standardised(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / (np.sqrt(np.square(centred).sum(axis=1, keepdims=True)) + 1e-12)


_RULES: dict[str, Callable[[Clusters, Floats], Floats]] = {
    "nearest": _nearest,
    "blend": _blend,
    "correlation": _correlation,
}
