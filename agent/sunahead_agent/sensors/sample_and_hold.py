"""A variable whose devices publish on change: each value stands until the next.

Readings look back, so a change closes the span of the value before it. Spans are also cut at each
whole minute, which keeps an unchanging sensor fresh and every reading clear of an issue time.
"""

import math
from collections.abc import Collection

from sunahead_agent.observations.reading import Basis, Reading
from sunahead_agent.sensors.causes import Cause, Findings
from sunahead_agent.sensors.parts import CLOCK_STEP, Combine, Part, Whole
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_agent.variables import LIMIT_SIGNALS

AT_ONCE = 0.001
"""Seconds by which a limit signal is backdated, so that it is known before the power that it affects."""
_LONGEST_CLIPPING = 8 * HOUR


class SampleAndHold:
    """Makes readings of the spans between changes."""

    def __init__(self, variable: str, parts: Collection[Part], combine: Combine, findings: Findings) -> None:
        """`parts` may grow and shrink later."""
        self._variable = variable
        self._parts = parts
        self._combine = combine
        self._findings = findings
        self._until = -math.inf
        """The end of the last span."""
        self._first_heard = -math.inf
        self._spans: list[tuple[float, float, Whole]] = []
        """The start, end and value of each span that is not yet in a reading."""

    def take(self, part: Part, time: float, value: float | Cause, now: float | None) -> list[Reading]:
        """Take in a change, and return the readings up to it. `now` is None on the messages clock."""
        if now is not None:
            time = min(time, now)
        if 0 < part.heard - time <= CLOCK_STEP or (now is not None and now - time > part.timeout):
            self._findings.reject(Cause.LATE)
            return []
        now = time if now is None else now
        backdated = self._variable in LIMIT_SIGNALS
        readings = self._hold_until(now - AT_ONCE if backdated else now)
        if self._first_heard == -math.inf:
            self._first_heard = now
        part.hear(time, value)
        if backdated:
            # Its reading ends halfway to now, which leaves room for another part's change at this instant.
            readings += self._hold_until(
                (self._until + now) / 2 if self._until < now else self._until + AT_ONCE
            )
        return readings

    def recall(self, part: Part, value: float, now: float) -> list[Reading]:
        """Take in a retained value of unknown age. It counts only where an expired one would."""
        if value == part.value:
            return []
        readings = self.take(part, now, value, now)
        part.heard = -math.inf
        return readings

    def lose(self, part: Part, cause: Cause, now: float | None) -> list[Reading]:
        """End a part's value, by a message that need not say when."""
        readings = [] if now is None else self._hold_until(now)
        part.hear(self._until, cause)
        return readings

    def follow(self, stamp: float) -> list[Reading]:
        """Keep up with another sensor's stamp, on the messages clock."""
        return [] if 0 < self._until - stamp <= DAY else self.advance(stamp)

    def advance(self, time: float) -> list[Reading]:
        """Return the readings that carry the held values up to `time`."""
        readings = self._hold_until(time)
        return readings + self._flush() if self._until == time else readings

    def skip_to(self, time: float) -> None:
        """Leave out the time up to here, whose readings were made in another way."""
        self._until, self._spans = time, []

    def _hold_until(self, time: float) -> list[Reading]:
        start = self._until
        if 0 <= start - time <= CLOCK_STEP:
            return []
        self._until = time
        if not 0 < time - start <= DAY:  # the clock was set
            return self._flush()
        # The parts of a sum change a moment apart. In between, a hybrid's power less its battery's is
        # nonsense, so a sum of power gives one mean for each minute.
        by_minute = self._variable == "power" and len(self._parts) > 1
        readings = []
        while start < time:
            end = min((start // MINUTE + 1) * MINUTE, time)
            if whole := self._whole(end):
                self._spans.append((start, end, whole))
            if end % MINUTE == 0 or not by_minute:
                readings += self._flush()
            start = end
        return readings

    def _flush(self) -> list[Reading]:
        """Return the mean of the waiting spans as one reading."""
        spans, self._spans = self._spans, []
        if not spans:
            return []
        first = spans[0][2].value
        seconds = sum(end - start for start, end, _ in spans)
        # Taken from the first value, the mean of equal values is exactly that value.
        mean = first + sum((whole.value - first) * ((end - start) / seconds) for start, end, whole in spans)
        if not math.isfinite(mean):
            self._findings.reject(Cause.INVALID)
            return []
        estimated = any(whole.basis is Basis.ESTIMATED for _, _, whole in spans)
        basis = Basis.ESTIMATED if estimated else Basis.MEASURED
        return [Reading(spans[-1][1], self._variable, mean, spans[0][0], basis)]

    def _whole(self, time: float) -> Whole | None:
        """Combine the parts' values over the span that ends at `time`."""
        current = {part for part in self._parts if part.is_current(time)}
        values = {
            part: part.value if part in current else self._expired_value(part, time, bool(current))
            for part in self._parts
        }
        whole = self._combine(values, time)
        if not isinstance(whole, Cause):
            expired = [p for p, value in values.items() if p not in current and not isinstance(value, Cause)]
            sure = current and all(part.output.has_reason_to_stand for part in expired)
            return whole if sure else whole._replace(basis=Basis.ESTIMATED)
        if whole is not Cause.UNAVAILABLE:
            self._findings.reject(whole)
        return None

    def _expired_value(self, part: Part, time: float, others_current: bool) -> float | Cause:
        """Return what stands for a part that has no current value.

        Power that has reason to stand is held on for as long as other parts are heard. In two more cases it
        is held as an estimate: beside a battery, which can keep an output steady, and at a known ceiling.
        """
        silence = time - part.heard
        if part.value is Cause.MISSING:
            # One that was never heard has a minute to speak, or its period, before it counts as absent.
            grace = MINUTE if part.sensor.is_held else part.timeout
            return Cause.MISSING if abs(time - self._first_heard) <= grace else Cause.UNAVAILABLE
        if isinstance(part.value, Cause):
            return part.value if -CLOCK_STEP <= silence <= part.timeout else Cause.UNAVAILABLE
        if self._variable != "power" or not part.may_outlast_timeout or silence < 0:
            return Cause.UNAVAILABLE
        if others_current:
            holds = part.output.has_reason_to_stand or any(p.output.is_battery(time) for p in self._parts)
        else:
            holds = part.output.at_ceiling and silence <= _LONGEST_CLIPPING
        return part.value if holds else Cause.UNAVAILABLE
