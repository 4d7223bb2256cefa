"""What can be said of the sky while the array is held back, and so shows only a lower bound of it.

The sky is taken to be in one of a few equally common states, from dark to bright, and to drift among them
as skies usually do. A free reading tells the state. A limited one rules out every darker state. Following
that through the last hours gives the chance of each state now: a hidden Markov model's forward pass.
"""

from statistics import NormalDist

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.times import MINUTE, QUARTER

BOUNDS = "curtailed:power"
"""The series that keeps limited readings as they were measured."""

_DECILES = (0.04, 0.18, 0.32, 0.49, 0.66, 0.80, 0.89, 0.95, 0.99, 1.05, 1.18)
"""A quarter hour's clear-sky index, from the darkest to the brightest. Four arrays on four continents agree
on these within about 0.1."""
_CORRELATION = 0.94
"""How a quarter hour's rank among all skies correlates with the next one's. It is set so that the
correlation over two and three hours, about 0.6 and 0.5, comes out as at the same arrays."""
_STATES = 30
_QUARTERS_BACK = 24
"""Six hours. What was seen before that says little."""
_DIMMEST = 0.15
"""The share of full sun under which the curve is too unsure for a reading to tell the sky."""

_RANKS = (np.arange(_STATES) + 0.5) / _STATES
INDICES = np.interp(_RANKS, np.linspace(0, 1, len(_DECILES)), _DECILES)
"""Each state's clear-sky index."""


def _drift() -> Floats:
    """Return the chance of going from each state (row) to each (column) in a quarter hour."""
    scores = np.array([NormalDist().inv_cdf(rank) for rank in _RANKS])
    before, after = scores[:, None], scores[None, :]
    squares = _CORRELATION**2 * (before**2 + after**2) - 2 * _CORRELATION * before * after
    density = np.exp(-squares / (2 * (1 - _CORRELATION**2)))  # of the Gaussian copula
    return density / density.sum(axis=1, keepdims=True)


_DRIFT = _drift()


def chances_at(timeline: Timeline, time: float) -> Floats:
    """Return the chance of each of `INDICES`, from the power readings up to the minute of `time`."""
    start = time - _QUARTERS_BACK * QUARTER
    power, bounds = (timeline.sums(name, start, 15, _QUARTERS_BACK) for name in ("power", BOUNDS))
    bright = power[:, CLEAR] > _DIMMEST * timeline.peak_on("power", time) * np.maximum(power[:, SECONDS], 1)
    chances = np.full(_STATES, 1 / _STATES)
    for free, limited, telling in zip(power, bounds, bright, strict=True):
        chances = chances @ _DRIFT
        if telling and limited[SECONDS] >= MINUTE:
            clear = free[CLEAR] / free[SECONDS]
            chances = at_least(chances, limited[VALUE] / limited[SECONDS] / clear)
        elif telling:
            chances = np.zeros(_STATES)
            chances[np.abs(INDICES - free[VALUE] / free[CLEAR]).argmin()] = 1
    return chances


def at_least(chances: Floats, bound: float) -> Floats:
    """Rule out the states that are darker than the index `bound`."""
    possible = np.where(min(bound, INDICES[-1]) <= INDICES, chances + 1e-12, 0)
    return possible / possible.sum()


def drifted(chances: Floats, quarters: int) -> Floats:
    """Return a row of chances for each of the coming quarter hours."""
    return np.array([chances := chances @ _DRIFT for _ in range(quarters)])
