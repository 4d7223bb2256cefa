"""Sky clusters with names that a person understands."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

from sunahead_agent.arrays import Floats

FEATURE = "sky_state"
"""The feature whose values the clusters divide."""
_TYPES = {
    "clear": (1.0, 0.10),
    "thin cloud": (0.75, 0.28),
    "broken cloud": (0.65, 0.48),
    "overcast": (0.25, 0.20),
}
"""Where k-means starts: the hour's mean index, and the root of its mean change from quarter to quarter."""
_SCALE = np.array([0.3, 0.15])
"""About how widely each of the two spreads, so that both count alike in a distance."""
_ROWS_PER_TYPE = 20
"""Each type joins the history's rows with the weight of so many."""


def fit_sky_clusters(states: Floats, weights: Floats) -> dict[str, Any]:
    """The entry for `centroids.json`, from rows of `FEATURE`."""
    types = np.array(list(_TYPES.values())) / _SCALE
    # The types join the rows, so that a fortnight of one weather still leaves four distinct clusters.
    points = np.vstack([states / _SCALE, types])
    weights = np.concatenate([weights / weights.mean(), np.full(len(types), _ROWS_PER_TYPE)])
    found = KMeans(len(types), init=types, n_init=1).fit(points, sample_weight=weights).cluster_centers_
    # Each name goes to the cluster that ended up nearest to its type, and to no other.
    _, order = linear_sum_assignment(np.square(types[:, None] - found).sum(axis=2))
    return {
        "rule": "blend",
        "feature": FEATURE,
        "names": list(_TYPES),
        "center": [0.0, 0.0],
        "scale": _SCALE.tolist(),
        "centroids": found[order].round(5).tolist(),
        "softness": 1.0,
    }
