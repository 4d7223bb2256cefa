"""A variable whose devices publish on change: each value stands until the next.

Readings look back, so a change closes the span of the value before it. Spans are also cut at each
whole minute, which keeps an unchanging sensor fresh and every reading clear of an issue time.
"""

import math
from collections import Counter

from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.parts import CLOCK_STEP, Part, combine
from sunahead_agent.times import DAY, MINUTE

_AT_ONCE = 0.001
"""Seconds by which curtailment is backdated, so that it is known before the power that it affects."""


class SampleAndHold:
    def __init__(self, variable: str, rejected: Counter[str]) -> None:
        self.parts: list[Part] = []
        self._variable = variable
        self._rejected = rejected
        self._until = -math.inf
        self._begun = -math.inf

    def take(self, part: Part, time: float, value: float | Cause, now: float | None) -> list[Reading]:
        """`now` is None on the messages clock."""
        if now is not None:
            time = min(time, now)
        if 0 < part.heard - time <= CLOCK_STEP or (now is not None and now - time > part.timeout):
            self._rejected[Cause.LATE.value] += 1
            return []
        now = time if now is None else now
        backdated = self._variable == "curtailed"
        readings = self.advance(now - _AT_ONCE if backdated else now)
        if self._begun == -math.inf:
            self._begun = now
        part.value, part.heard = value, time
        return readings + self.advance(now) if backdated else readings

    def lose(self, part: Part, cause: Cause, now: float | None) -> list[Reading]:
        """End a part's value, by a message that need not say when."""
        readings = [] if now is None else self.advance(now)
        part.value, part.heard = cause, self._until
        return readings

    def follow(self, stamp: float) -> list[Reading]:
        """Keep up with another sensor's stamp, on the messages clock."""
        return [] if 0 <= self._until - stamp <= DAY else self.advance(stamp)

    def advance(self, time: float) -> list[Reading]:
        start = self._until
        if 0 <= start - time <= CLOCK_STEP:
            return []
        self._until = time
        if not 0 < time - start <= DAY:
            return []
        readings = []
        while start < time:
            end = min((start // MINUTE + 1) * MINUTE, time)
            value = combine(self.parts, [self._value(part, end) for part in self.parts])
            if not isinstance(value, Cause):
                readings.append(Reading(end, self._variable, value, start))
            elif value is not Cause.UNAVAILABLE:
                self._rejected[value.value] += 1
            start = end
        return readings

    def _value(self, part: Part, time: float) -> float | Cause:
        if part.value is Cause.MISSING:
            # One that was never heard has a minute to speak, or its period, before it counts as absent.
            grace = MINUTE if part.sensor.on_change else part.timeout
            return Cause.MISSING if abs(time - self._begun) <= grace else Cause.UNAVAILABLE
        return part.value if -CLOCK_STEP <= time - part.heard <= part.timeout else Cause.UNAVAILABLE
