"""A variable that several devices publish, each at its own period.

A round ends when each has reported, and gives one reading. So parts that share a stamp add up at that
very stamp, and a fast part enters with its mean over the slow one's period.
"""

import math
from collections.abc import Collection

from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import Cause, Findings
from sunahead_agent.sensors.parts import CLOCK_STEP, Combine, Part
from sunahead_agent.times import MINUTE

_STRAGGLER = 0.1
"""A report within this share of its period, or of a minute, after a round still belongs to that round."""
_LEAST_WEIGHT = 0.001
"""Seconds for which a report counts at least, so that one just after a step of the clock has a mean."""


class PeriodicSum:
    """Gathers the parts' reports into rounds."""

    def __init__(self, variable: str, parts: Collection[Part], combine: Combine, findings: Findings) -> None:
        """`parts` may grow and shrink later."""
        self._variable = variable
        self._parts = parts
        self._combine = combine
        self._findings = findings
        self._closed = self._opened = self._last_report = -math.inf
        self._sums: dict[Part, tuple[float, float]] = {}
        """The value times seconds, and the seconds, of each part that has reported in this round."""

    def take(self, part: Part, time: float, value: float | Cause, now: float | None) -> list[Reading]:
        """Take in a report, and return the reading of any round that it ends."""
        if 0 <= part.heard - time <= CLOCK_STEP:
            self._findings.reject(Cause.LATE)
            return []
        if time < self._closed - CLOCK_STEP:
            self._closed = -math.inf
        readings = self._give_up(time)
        period = time - part.heard
        # Under a wildcard, a part's first report only makes it known, while the others turn up.
        unannounced = part.value is Cause.MISSING and part.sensor.has_wildcard
        # Carried over to the next round, a straggler would lag by a period for good.
        straggler = time - self._closed <= _STRAGGLER * min(max(period, 0), MINUTE)
        part.hear(time, value)
        if not (isinstance(value, Cause) or straggler or unannounced):
            self._add(part, time, value, min(max(period, _LEAST_WEIGHT), time - self._closed, part.timeout))
        if self._sums and not any(map(self._is_awaited, self._parts)):
            readings += self._close()
        return readings

    def lose(self, part: Part, cause: Cause, now: float | None) -> list[Reading]:
        """Note that a part has no value, by a message that need not say when."""
        part.value = cause
        return []

    def _add(self, part: Part, time: float, value: float, seconds: float) -> None:
        if not self._sums:
            self._opened = time
        self._last_report = time
        area, covered = self._sums.get(part, (0.0, 0.0))
        self._sums[part] = area + value * seconds, covered + seconds

    def _is_awaited(self, part: Part) -> bool:
        return part not in self._sums and (part.value is Cause.MISSING or not isinstance(part.value, Cause))

    def _give_up(self, time: float) -> list[Reading]:
        """Wait no more for the parts that have held a round up for too long, and end it without them."""
        if not self._sums:
            return []
        awaited = [part for part in self._parts if self._is_awaited(part)]
        overdue = [part for part in awaited if abs(time - self._opened) > part.timeout]
        for part in overdue:
            part.value = Cause.UNAVAILABLE
        return self._close() if overdue == awaited else []

    def _close(self) -> list[Reading]:
        means = {part: area / seconds for part, (area, seconds) in self._sums.items()}
        self._sums.clear()
        self._closed = self._last_report
        whole = self._combine({part: means.get(part, part.value) for part in self._parts}, self._closed)
        if isinstance(whole, Cause):
            self._findings.reject(whole)
            return []
        return [Reading(self._closed, self._variable, whole.value, basis=whole.basis)]
