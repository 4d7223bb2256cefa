"""Sky clusters with names that a person understands."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans

from sunahead_agent.arrays import Floats
from sunahead_agent.model.present_sky import SKY_FEATURE, SKY_SCALE, TYPICAL_SKIES

_ROWS_PER_TYPE = 20
"""k-means starts from the typical skies, and each joins the history's rows with the weight of so many."""


def fit_sky_clusters(states: Floats, weights: Floats) -> dict[str, Any]:
    """The entry for `centroids.json`, from rows of `SKY_FEATURE`."""
    types = np.array(list(TYPICAL_SKIES.values())) / SKY_SCALE
    # The types join the rows, so that a fortnight of one weather still leaves four distinct clusters.
    points = np.vstack([states / SKY_SCALE, types])
    weights = np.concatenate([weights / weights.mean(), np.full(len(types), _ROWS_PER_TYPE)])
    found = KMeans(len(types), init=types, n_init=1).fit(points, sample_weight=weights).cluster_centers_
    # Each name goes to the cluster that ended up nearest to its type, and to no other.
    _, order = linear_sum_assignment(np.square(types[:, None] - found).sum(axis=2))
    return {
        "rule": "blend",
        "feature": SKY_FEATURE,
        "names": list(TYPICAL_SKIES),
        "center": [0.0, 0.0],
        "scale": list(SKY_SCALE),
        "centroids": found[order].round(5).tolist(),
        "softness": 1.0,
    }
