"""Keeps p10 and p90 true as a site drifts.

Each bound's distance from p50 is stretched by a factor. A measurement beyond the bound widens it and
one within narrows it, in steps that balance when one in ten is beyond: adaptive conformal inference
(Gibbs and Candes 2021), applied to the width.
"""

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.forecast import LEVELS, P10, P50, P90

_LIMIT = float(np.log(5))
"""A bound is at most five times as far from p50 as the model had it, and at least a fifth as far."""
_BEYOND = LEVELS[0]
"""The share of measurements that should lie beyond each bound."""


class Calibration:
    """The stretch of the band for each of some kinds of row, such as the slots of the hour."""

    def __init__(self, kinds: int = 5, step: float = 0.02) -> None:
        """`step` is about the share by which one measurement beyond a bound widens it."""
        self.stretch = np.zeros((kinds, 2))
        """The logarithm of each kind's factor, below and above."""
        self._step = step

    def apply(self, figures: Floats, kinds: Ints | None = None) -> None:
        """Adjust rows of `FIGURES` in place. Without `kinds`, the rows are the last kinds in their order."""
        stretch = self.stretch[-len(figures) :] if kinds is None else self.stretch[kinds]
        median, bounds = figures[:, P50, None], figures[:, P10::2]
        bounds[:] = np.maximum(median + (bounds - median) * np.exp(stretch), 0)

    def learn(self, figures: Floats, measured: Floats, kinds: Ints | None = None) -> None:
        """Take one step for each row of the `figures` that were published, given what was `measured`."""
        beyond = np.array((measured < figures[:, P10], measured > figures[:, P90])).T
        steps = self._step * (beyond - _BEYOND)
        if kinds is None:
            self.stretch[-len(figures) :] += steps
        else:
            np.add.at(self.stretch, kinds, steps)
        np.minimum(np.maximum(self.stretch, -_LIMIT), _LIMIT, out=self.stretch)
