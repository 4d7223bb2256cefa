"""Scores each forecast once its hour has passed."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.calibration import Calibration
from sunahead_agent.observations.measured import measured_slots
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.times import HOUR

_REMEMBERED_HOURS = 1500
"""Scored forecasts behind the live skill: about a month of them at 15 minutes."""


class Pending(NamedTuple):
    figures: Floats
    persistence: float


class Scorecard:
    """One target's record: the forecasts that wait for their hour, and what the others taught."""

    def __init__(self, variable: str) -> None:
        self.variable = variable
        self.calibration = Calibration()
        self.pending: dict[int, Pending] = {}
        self.errors: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_HOURS)
        """The hour's error, ours and smart persistence's."""
        self.scored = 0
        """All that were ever scored, forgotten ones too."""

    def settle(self, timeline: Timeline, measured_until: float) -> None:
        for issued in [issued for issued in self.pending if issued + HOUR <= measured_until]:
            figures, persistence = self.pending.pop(issued)
            slots = measured_slots(timeline, self.variable, issued, len(figures) - 1)
            if slots is not None:
                hour = float(slots.sum()) / len(slots)
                self.calibration.learn(figures, np.append(slots, hour))
                self.errors.append((figures.item(-1, 0) - hour, persistence - hour))
                self.scored += 1

    def skill(self) -> float | None:
        """1 - RMSE / smart persistence's RMSE; None where that is not defined."""
        if not self.errors:
            return None
        ours, theirs = (math.hypot(*side) for side in zip(*self.errors, strict=True))
        return 1 - ours / theirs if theirs > 1e-6 else None

    def state(self) -> dict[str, Any]:
        """Without `errors`, which are many and seldom change."""
        pending = [[issued, figures.tolist(), held] for issued, (figures, held) in self.pending.items()]
        return {"stretch": self.calibration.stretch.tolist(), "pending": pending, "scored": self.scored}

    def restore(self, state: dict[str, Any], until: float) -> None:
        self.calibration.stretch[:] = state["stretch"]
        self.scored = int(state["scored"])
        self.pending = {
            int(issued): Pending(np.array(figures, float).reshape(-1, 4), float(held))
            for issued, figures, held in state["pending"]
            if issued <= until
        }
