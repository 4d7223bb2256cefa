"""T.S.C k-means: k-means from centroids that the data alone decides."""

import math

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_chunked

from sunahead_agent.arrays import Floats


def tsc_centroids(points: Floats, count: int) -> Floats:
    """Split the distinct points by their norm into `count` parts, and take each part's heaviest.

    A point's weight is its repeats over its summed distance to the others of its part (eq. 3).
    """
    distinct, repeats = np.unique(points, axis=0, return_counts=True)
    order = np.argsort(np.linalg.norm(distinct, axis=1), kind="stable")
    size = math.ceil(len(order) / count)
    # The paper's parts of equal size (eq. 2) can use up a few points before the last part is reached.
    last_part_is_reached = size * (count - 1) < len(order)
    centroids = []
    for part in np.array_split(order, size * np.arange(1, count) if last_part_is_reached else count):
        chunks = pairwise_distances_chunked(distinct[part], working_memory=64)
        distances = np.concatenate([chunk.sum(axis=1) for chunk in chunks])
        centroids.append(distinct[part[np.argmax(repeats[part] / np.maximum(distances, 1e-12))]])
    return np.array(centroids)


def tsc_kmeans(points: Floats, count: int) -> KMeans:
    """Run k-means once, from the T.S.C centroids."""
    return KMeans(count, init=tsc_centroids(points, count), n_init=1).fit(points)
