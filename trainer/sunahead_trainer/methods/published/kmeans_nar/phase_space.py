"""The delay and dimension that unfold a series in phase space. A NaN in a series is a gap."""

import numpy as np
from sklearn.metrics import mutual_info_score
from sklearn.neighbors import NearestNeighbors

from sunahead_agent.arrays import Floats

_BINS = 16
"""The bins along each axis of the histogram from which mutual information is estimated."""
_MOST_POINTS = 4_000
"""Only this many of the latest points are searched for neighbours, to keep it quick."""
_STRETCH, _SPREADS = 15, 2
"""Kennel's two tests: a neighbour is false if one more dimension stretches its distance this many times,
or makes it this many standard deviations of the series."""
_FEW_FALSE = 0.02
"""A share of false neighbours, or a fall in that share, that is too small to count."""


def embed(series: Floats, delay: int, dimension: int) -> Floats:
    """Return every point without a gap, oldest coordinate first."""
    starts = np.arange(max(len(series) - (dimension - 1) * delay, 0))
    points = series[starts[:, None] + delay * np.arange(dimension)]
    return points[~np.isnan(points).any(axis=1)]


def mutual_information(series: Floats, delay: int) -> float:
    """Return the mutual information of the series and itself `delay` steps later, in nats."""
    pairs = embed(series, delay, 2)
    if not len(pairs):
        return 0.0
    counts = np.histogram2d(pairs[:, 0], pairs[:, 1], _BINS)[0]
    return float(mutual_info_score(None, None, contingency=counts.astype(int)))


def choose_delay(series: Floats, longest: int) -> int:
    """Return the delay at the first minimum of the mutual information (Fraser and Swinney 1986).

    Where it only decays, as in a map or in noise, the first delay at which it is under 1/e of its start.
    """
    information = np.array([mutual_information(series, delay) for delay in range(longest + 2)])
    for reached in (information[2:] > information[1:-1], information[1:-1] <= information[0] / np.e):
        if reached.any():
            return int(reached.argmax()) + 1
    return longest


def false_neighbours(series: Floats, delay: int, dimension: int) -> float:
    """Return the share of nearest neighbours that one more dimension tears apart (Kennel et al. 1992)."""
    points = np.unique(embed(series, delay, dimension + 1)[-_MOST_POINTS:], axis=0)
    if len(points) < 2:
        return 1.0
    distances, nearest = NearestNeighbors(n_neighbors=1).fit(points[:, :-1]).kneighbors()
    apart = np.abs(points[:, -1] - points[nearest[:, 0], -1])
    far = np.hypot(distances[:, 0], apart) > _SPREADS * np.nanstd(series)
    return float(np.mean((apart > _STRETCH * distances[:, 0]) | far))


def choose_dimension(series: Floats, delay: int, highest: int) -> int:
    """Return the first dimension at which false neighbours are gone, or stop getting fewer, as in noise."""
    share = false_neighbours(series, delay, 1)
    for dimension in range(1, highest):
        following = false_neighbours(series, delay, dimension + 1)
        if share < _FEW_FALSE or following > share - _FEW_FALSE:
            return dimension
        share = following
    return highest
