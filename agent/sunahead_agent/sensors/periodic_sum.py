"""A variable that several devices publish, each at its own period.

A round ends when each has reported, and gives one reading. So parts that share a stamp add up at that
very stamp, and a fast part enters with its mean over the slow one's period.
"""

import math
from collections import Counter

from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import ABSENCE, Cause
from sunahead_agent.sensors.parts import CLOCK_STEP, Part, combine
from sunahead_agent.times import MINUTE


class PeriodicSum:
    def __init__(self, variable: str, rejected: Counter[str]) -> None:
        self.parts: list[Part] = []
        self._variable = variable
        self._rejected = rejected
        self._closed = self._opened = -math.inf
        self._sums: dict[Part, tuple[float, float]] = {}
        """Value x seconds, and seconds, of each part that has reported in this round."""

    def take(self, part: Part, time: float, value: float | Cause, now: float | None) -> list[Reading]:
        if 0 <= part.heard - time <= CLOCK_STEP:
            self._rejected[Cause.LATE.value] += 1
            return []
        if time < self._closed - CLOCK_STEP:
            self._closed = -math.inf
        self._give_up(time)
        seconds = time - part.heard
        unannounced = part.value is Cause.MISSING and part.sensor.has_wildcard
        part.value, part.heard = value, time
        # A report on the heels of a round belongs to it. Carried over, it would lag by a period for good.
        straggler = time - self._closed <= min(max(seconds, 0), MINUTE) / 10
        # Under a wildcard, a part's first report only makes it known, while the others turn up.
        if isinstance(value, Cause) or straggler or unannounced:
            return []
        if not self._sums:
            self._opened = time
        seconds = min(max(seconds, 0.001), time - self._closed, part.timeout)
        area, covered = self._sums.get(part, (0.0, 0.0))
        self._sums[part] = area + value * seconds, covered + seconds
        return [] if any(map(self._awaited, self.parts)) else self._close(time)

    def lose(self, part: Part, cause: Cause, now: float | None) -> list[Reading]:
        """Note that a part has no value, by a message that need not say when."""
        part.value = cause
        return []

    def _awaited(self, part: Part) -> bool:
        return part not in self._sums and part.value not in ABSENCE

    def _give_up(self, time: float) -> None:
        """Drop a round that has waited too long, and wait no more for those that held it up."""
        if not self._sums:
            return
        overdue = [p for p in self.parts if self._awaited(p) and abs(time - self._opened) > p.timeout]
        for part in overdue:
            if part.value is not Cause.INVALID:
                part.value = Cause.UNAVAILABLE
        if overdue:
            self._sums.clear()
            self._rejected[Cause.INCOMPLETE.value] += 1

    def _close(self, time: float) -> list[Reading]:
        means = {part: area / seconds for part, (area, seconds) in self._sums.items()}
        self._sums.clear()
        self._closed = time
        value = combine(self.parts, [means.get(part, part.value) for part in self.parts])
        if isinstance(value, Cause):
            self._rejected[value.value] += 1
            return []
        return [Reading(time, self._variable, value)]
