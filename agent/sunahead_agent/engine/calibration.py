"""Keeps p10 and p90 true as a site drifts.

Each bound's distance from p50 is stretched by a factor. A measurement beyond the bound widens it and
one within narrows it, in steps that balance when one in ten is beyond: adaptive conformal inference
(Gibbs and Candes 2021), applied to the width.
"""

import numpy as np

from sunahead_agent.arrays import Floats

_STEP = 0.02
_LIMIT = float(np.log(5))
_ROWS = 5


class Calibration:
    def __init__(self) -> None:
        self.stretch = np.zeros((_ROWS, 2))
        """Logarithms, below and above, for up to four slots and, in the last row, the hour."""

    def apply(self, figures: Floats) -> None:
        """Adjust the rows of `hour_figures` in place."""
        median, bounds = figures[:, 2:3], figures[:, 1::2]
        bounds[:] = np.maximum(median + (bounds - median) * np.exp(self.stretch[-len(figures) :]), 0)

    def learn(self, figures: Floats, measured: Floats) -> None:
        stretch = self.stretch[-len(figures) :]
        stretch[:, 0] += _STEP * ((measured < figures[:, 1]) - 0.1)
        stretch[:, 1] += _STEP * ((measured > figures[:, 3]) - 0.1)
        np.minimum(np.maximum(stretch, -_LIMIT), _LIMIT, out=stretch)
