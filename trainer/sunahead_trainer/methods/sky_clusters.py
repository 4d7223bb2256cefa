"""Sky clusters with names that a person understands."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

from sunahead_agent.arrays import Floats

FEATURE = "sky_state"
_TYPES = {
    "clear": (1.0, 0.10),
    "thin cloud": (0.75, 0.28),
    "broken cloud": (0.65, 0.48),
    "overcast": (0.25, 0.20),
}
"""Where k-means starts: the hour's mean index, and the root of its mean change from quarter to quarter."""
_SCALE = np.array([0.3, 0.15])


def fit_sky_clusters(states: Floats, weights: Floats) -> dict[str, Any]:
    """The entry for `centroids.json`, from rows of `FEATURE`."""
    types = np.array(list(_TYPES.values())) / _SCALE
    # The types join the rows, so that a fortnight of one weather still leaves four distinct clusters.
    points = np.vstack([states / _SCALE, types])
    weights = np.concatenate([weights / weights.mean(), np.full(len(types), 20)])
    found = KMeans(len(types), init=types, n_init=1).fit(points, sample_weight=weights).cluster_centers_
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
