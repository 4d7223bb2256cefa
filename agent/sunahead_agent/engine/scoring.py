"""Scores each forecast of the next hour once that hour has passed, and keeps its band calibrated."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.calibration import Calibration
from sunahead_agent.engine.figures import with_their_mean
from sunahead_agent.forecast import FIGURES, MEAN
from sunahead_agent.observations.measured import measured_slots
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.times import HOUR

_REMEMBERED_HOURS = 1500
"""Scored forecasts behind the live skill: about a month of them at 15 minutes."""
_NO_ERROR = 1e-6
"""A baseline whose errors come to less than this has made none, and no skill over it is defined."""


class Pending(NamedTuple):
    """A forecast that waits for its measurement."""

    figures: Floats
    """The rows of `hour_figures`, as they were published."""
    persistence: float
    """Smart persistence's mean for the same hour."""


class Scorecard:
    """One target's record: the forecasts that wait for their hour, and what the others taught."""

    def __init__(self, variable: str) -> None:
        self.variable = variable
        self.calibration = Calibration()
        """For up to four slots and, as the last kind, the whole hour."""
        self.pending: dict[int, Pending] = {}
        """By issue time."""
        self.errors: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_HOURS)
        """The errors in the hour's mean: ours and smart persistence's."""
        self.scored = 0
        """The number that were ever scored, forgotten ones too."""

    def settle(self, timeline: Timeline, measured_until: float) -> None:
        """Score the forecasts whose hour ended by the instant `measured_until`."""
        for issued in [issued for issued in self.pending if issued + HOUR <= measured_until]:
            figures, persistence = self.pending.pop(issued)
            slots = measured_slots(timeline, self.variable, issued, len(figures) - 1)
            if slots is not None:
                measured = with_their_mean(slots)
                hour = measured.item(-1)
                self.calibration.learn(figures, measured)
                self.errors.append((figures.item(-1, MEAN) - hour, persistence - hour))
                self.scored += 1

    def skill(self) -> float | None:
        """Return one minus our RMSE over smart persistence's, or None where that is not defined."""
        if not self.errors:
            return None
        ours, theirs = (math.hypot(*side) for side in zip(*self.errors, strict=True))
        return 1 - ours / theirs if theirs > _NO_ERROR else None

    def state(self) -> dict[str, Any]:
        """Return plain values for all but `errors`, which are many and seldom change."""
        pending = [[issued, figures.tolist(), held] for issued, (figures, held) in self.pending.items()]
        return {"stretch": self.calibration.stretch.tolist(), "pending": pending, "scored": self.scored}

    def restore(self, state: dict[str, Any], until: float) -> None:
        """Go on from `state`, without the forecasts that were issued after the instant `until`."""
        self.calibration.stretch[:] = state["stretch"]
        self.scored = int(state["scored"])
        self.pending = {
            int(issued): Pending(np.array(figures, float).reshape(-1, len(FIGURES)), float(held))
            for issued, figures, held in state["pending"]
            if issued <= until
        }
