"""Works out which interval each of a sensor's readings stands for.

A reading reaches back to the one before it. After a gap it reaches back one cadence only, so the gap
stays empty and a late reading can still fill it.
"""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence
from typing import Any

from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.times import HOUR, MINUTE

_KEPT_READINGS = 4096
"""Readings, at least, among which a late one finds its exact place. An older one can only fill a gap."""
_DROPPED_AT_ONCE = 512
_KEPT_OVER_RESTART = 12
_GAPS_FOR_CADENCE = 9
"""The cadence is the median of so many gaps between readings, which a few lost ones do not move."""
_LONGEST_REACH = 1.5
"""Cadences. A reading that comes later than this after the one before leaves a gap."""
_INSTANT = 1e-6
"""Seconds. Stamps closer than this are the same."""
_BURST = 0.5
"""Seconds. Readings closer than this say nothing of the cadence."""


class Intervals:
    """One sensor's latest readings, each with the interval that it was entered for."""

    def __init__(self, variable: str) -> None:
        self.variable = variable
        self.cadence = float(MINUTE)
        """The usual seconds between readings."""
        self.latest_time = float("-inf")
        self.latest_value: float | None = None
        self._gaps: deque[float] = deque(maxlen=_GAPS_FOR_CADENCE)
        self._starts, self._ends, self._values = array("d"), array("d"), array("d")
        self._forgotten_until = float("-inf")

    def value_at(self, time: float, within: float) -> float | None:
        """Return the last value up to `time`, unless it is `within` seconds old or more."""
        place = bisect_right(self._ends, time) - 1
        return self._values[place] if place >= 0 and time - self._ends[place] < within else None

    def values_during(self, start: float, end: float) -> Sequence[float]:
        """Return the values that came from `start` to `end`, after the last one before them."""
        return self._values[max(bisect_right(self._ends, start) - 1, 0) : bisect_right(self._ends, end)]

    def interval_of(self, time: float) -> tuple[float, float]:
        """Return the interval for which the reading stamped `time` was entered."""
        place = bisect_left(self._ends, time)
        known = place < len(self._ends) and self._ends[place] == time
        return self._starts[place] if known else time - self.cadence, time

    def revise_latest(self, timeline: Timeline, value: float) -> None:
        """Put another value in place of the newest reading's."""
        start, end = max(self._starts[-1], timeline.origin), self._ends[-1]
        timeline.add(self.variable, start, end, self._values[-1], weight=-1)
        timeline.add(self.variable, start, end, value)
        self._values[-1] = self.latest_value = value

    def enter(self, timeline: Timeline, time: float, value: float, start: float | None) -> str | None:
        """Put a reading on the timeline, or return why not: "late" or "repeated"."""
        if time <= timeline.origin + HOUR:
            return "late"
        if time <= self._forgotten_until:
            return self._fill_gap(timeline, time, value)
        ends = self._ends
        newest = time > self.latest_time
        place = len(ends) if newest else bisect_left(ends, time)
        previous = ends[place - 1] if place else self._forgotten_until
        gap = time - previous
        if gap < _INSTANT or (not newest and ends[place] - time < _INSTANT):
            return "repeated"
        if newest and place and gap >= _BURST:
            self._gaps.append(min(gap, float(HOUR)))
            self.cadence = sorted(self._gaps)[(len(self._gaps) - 1) // 2]
        if start is None or not start <= time - _INSTANT:
            start = previous if gap <= _LONGEST_REACH * self.cadence or gap <= MINUTE else time - self.cadence
        start = max(start, previous, timeline.origin)
        if not newest and self._starts[place] < time:
            self._shorten(timeline, place, time)
        timeline.add(self.variable, start, time, value)
        self._starts.insert(place, start)
        ends.insert(place, time)
        self._values.insert(place, value)
        if newest:
            self.latest_time, self.latest_value = time, value
        if len(ends) > _KEPT_READINGS + _DROPPED_AT_ONCE:
            self._forgotten_until = ends[_DROPPED_AT_ONCE - 1]
            del self._starts[:_DROPPED_AT_ONCE], ends[:_DROPPED_AT_ONCE], self._values[:_DROPPED_AT_ONCE]
        return None

    def state(self) -> dict[str, Any]:
        columns = (self._starts, self._ends, self._values)
        recent = zip(*(column[-_KEPT_OVER_RESTART:] for column in columns), strict=True)
        return {"cadence": self.cadence, "gaps": list(self._gaps), "recent": [list(row) for row in recent]}

    def restore(self, state: dict[str, Any], timeline: Timeline, until: float) -> None:
        """Go on from `state`, on a timeline that holds the readings up to `until` again."""
        self.cadence = float(state["cadence"])
        self._gaps.extend(map(float, state["gaps"]))
        recent = [row for row in state["recent"] if row[1] <= until]
        series = timeline.series.get(self.variable)
        if series and series.head and (not recent or timeline.position(recent[-1][1]) < series.head - 1):
            # The state is of another time than the timeline, whose last minute stands in.
            end = min(timeline.origin + series.head * MINUTE, until)
            last = series.totals[series.head] - series.totals[series.head - 1]
            recent = [[timeline.origin + (series.head - 1) * MINUTE, end, last[VALUE] / last[SECONDS]]]
        if recent:
            self._starts, self._ends, self._values = (array("d", part) for part in zip(*recent, strict=True))
            self._forgotten_until = self._starts[0]
            self.latest_time, self.latest_value = self._ends[-1], self._values[-1]

    def _fill_gap(self, timeline: Timeline, time: float, value: float) -> str | None:
        """Enter a reading that is older than all that are kept, in as much of its interval as is empty."""
        start = max(time - self.cadence, timeline.origin)
        first = timeline.position(start)
        count = math.ceil((time - timeline.origin) / MINUTE) - first
        covered = (timeline.sums(self.variable, start, 1, count)[:, SECONDS] > 1e-3).nonzero()[0]
        if len(covered):
            start = timeline.origin + (first + int(covered[-1]) + 1) * MINUTE
        if time - start < _INSTANT:
            return "repeated"
        timeline.add(self.variable, start, time, value)
        return None

    def _shorten(self, timeline: Timeline, place: int, start: float) -> None:
        """Make a reading begin at `start`, since a late one has claimed the time before that."""
        end, value = self._ends[place], self._values[place]
        timeline.add(self.variable, max(self._starts[place], timeline.origin), end, value, weight=-1)
        timeline.add(self.variable, start, end, value)
        self._starts[place] = start
