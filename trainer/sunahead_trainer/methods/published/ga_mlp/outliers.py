"""Finds outliers by DBSCAN, one variable at a time."""

import numpy as np
from sklearn.cluster import DBSCAN

from sunahead_agent.arrays import Bools, Floats

BRIGHTEST_INDEX = 1.6
"""Up to here an index is real, however rare: light from a cloud's edge adds to the sun's."""
_STEPS = 200
"""Values are rounded to steps, of which this many span the middle 98% of them."""
_RADIUS = 10.5
"""DBSCAN's neighbourhood, in steps. The half keeps its edge from falling on a value."""
_DENSITY, _FEWEST_NEIGHBOURS = 0.002, 4
"""A dense neighbourhood holds this share of all values, and at least this many."""


def outliers(values: Floats) -> Bools:
    """Return which values DBSCAN leaves as noise."""
    low, high = np.quantile(values, [0.01, 0.99])
    if low == high:
        return np.zeros(len(values), bool)
    # Each step is weighted by its count, which keeps DBSCAN's neighbourhoods from filling the memory.
    steps, places, counts = np.unique(
        np.round(values / (high - low) * _STEPS), return_inverse=True, return_counts=True
    )
    search = DBSCAN(eps=_RADIUS, min_samples=max(_FEWEST_NEIGHBOURS, round(_DENSITY * len(values))))
    return search.fit_predict(steps[:, None], sample_weight=counts)[places] < 0


def index_outliers(index: Floats) -> Bools:
    """Return which clear-sky indices are both rare and too high to be cloud enhancement."""
    return outliers(index) & (index > BRIGHTEST_INDEX)
