"""Tells a solar sensor that has frozen from one that has reason to repeat itself.

The reasons are three: there is next to no light, the inverter is clipping, or the sensor's steps are so
coarse that a steady sky stays within one of them.
"""

from dataclasses import dataclass

import numpy as np

from sunahead_agent.observations.timeline import DAY_MINUTES, Timeline
from sunahead_agent.times import DAY, HOUR

NEGLIGIBLE = 0.02
"""The share of full sun up to which a reading counts as next to no light."""
_NEGLIGIBLE_ANYWAY = 10.0
"""W or W/m2. The same, for a sensor whose scale is not known yet."""
_FEWEST_READINGS = 4
"""Fewer equal readings than this can be chance, however long they span."""
_COARSE_STEPS = 100
"""A reading of fewer steps of its sensor than this is a coarse one."""
_LOWEST_CLIPPING_SUN = 8.0
"""Degrees of elevation under which no inverter reaches its limit."""
_CLIPPING_OF_HIGHEST, _CLIPPING_OF_CURVE = 0.95, 0.93
"""An inverter's limit lies within these shares of the highest reading, or of the clear-day curve's top."""
_LEAST_CLIPPING, _LIKELY_CLIPPING = 0.3, 0.7
"""As shares of `capacity_w`: no inverter is smaller than the first, and one of the second is usual."""
_FADING = 60 * DAY
"""The highest reading halves in this time, so that the ceiling follows an array that was made smaller."""


@dataclass
class StuckDetector:
    """One sensor's run of equal readings, and what is needed to judge it. The fields are stored by name."""

    value: float = -1.0
    since: float = 0.0
    until: float = 0.0
    count: int = 0
    """The readings in this run."""
    stuck: bool = False
    changes: int = 0
    """How often the value has changed from one above zero to another."""
    repeats: int = 0
    """Of those changes, how many ended a run of two or more."""
    step: float = 1e30
    """The smallest change seen."""
    highest: float = 0.0
    """The most that two readings in a row have reached, so that no spike counts."""

    def follow(self, time: float, value: float) -> bool:
        """Take in the newest reading, and return whether it repeats the one before."""
        if value == self.value:
            self.until, self.count = time, self.count + 1
            return True
        if value > 0 and self.value > 0:
            self.changes += 1
            self.repeats += self.count > 1
            self.step = min(self.step, abs(value - self.value))
        held = self.value if self.count > 1 else min(self.value, value)
        self.highest = max(self.highest * 0.5 ** (min(time - self.since, DAY) / _FADING), held)
        self.value, self.since, self.until, self.count, self.stuck = value, time, time, 1, False
        return False

    def frozen(self, timeline: Timeline, variable: str, cadence: float, capacity: float | None) -> bool:
        """Tell whether the present run has lasted too long for any of the three reasons."""
        position = timeline.position(self.until)
        if self.count < _FEWEST_READINGS or self.negligible(timeline, variable, position):
            return False
        lasted = timeline.daylight_seconds(self.since - cadence, self.until)
        if lasted < HOUR:
            return False
        # A fine sensor repeats itself by chance in under one change of a hundred.
        coarse = self.repeats > 2 + 0.01 * self.changes and self.value < _COARSE_STEPS * self.step
        # The beam hardly changes round a clear noon, so a few equal means of it prove little.
        if (coarse or (variable == "dni" and self.count < 12)) and (lasted < 3 * HOUR or self.count < 8):
            return False
        return variable != "power" or not self._clipping(timeline, position, capacity)

    def negligible(self, timeline: Timeline, variable: str, position: int) -> bool:
        return self.value <= max(
            NEGLIGIBLE * timeline.peak[variable].item(position // DAY_MINUTES), _NEGLIGIBLE_ANYWAY
        )

    def _clipping(self, timeline: Timeline, position: int, capacity: float | None) -> bool:
        """An inverter's limit is the most that it ever gives, and only a fair sun reaches it."""
        if timeline.sky.sun.elevation.item(position) < _LOWEST_CLIPPING_SUN:
            return False
        if capacity and self.value < _LEAST_CLIPPING * capacity:
            return False
        if self.value >= _CLIPPING_OF_HIGHEST * self.highest:
            return self.changes > 0 or (capacity is not None and self.value >= _LIKELY_CLIPPING * capacity)
        # A limit that was lowered shows in the clear-day curve before the highest reading has faded.
        first = position - position % DAY_MINUTES
        curve = timeline.clear["power"][first : first + DAY_MINUTES + 1 : 15]
        return self.value >= _CLIPPING_OF_CURVE * float(np.diff(curve).max()) / 15
