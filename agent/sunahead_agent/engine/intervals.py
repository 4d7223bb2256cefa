"""Works out which interval each of a sensor's readings stands for.

A reading reaches back to the one before it. After a gap it reaches back one cadence only, so the gap
stays empty and a late reading can still fill it.
"""

from array import array
from bisect import bisect_left
from collections import deque

from sunahead_agent.engine.timeline import Timeline
from sunahead_agent.times import HOUR, MINUTE

_REMEMBERED = 4096
"""Readings, at least, among which a late or repeated one is still recognised."""


class Intervals:
    def __init__(self, variable: str) -> None:
        self.variable = variable
        self.cadence = float(MINUTE)
        """The usual seconds between readings."""
        self._gaps: deque[float] = deque(maxlen=9)
        self._starts, self._ends, self._values = array("d"), array("d"), array("d")
        self._forgotten_until = float("-inf")

    @property
    def latest_time(self) -> float:
        return self._ends[-1] if self._ends else float("-inf")

    @property
    def latest_value(self) -> float | None:
        return self._values[-1] if self._values else None

    def enter(self, timeline: Timeline, time: float, value: float, start: float | None) -> str | None:
        """Put a reading on the timeline, or return why not: "late" or "repeated"."""
        if time <= max(self._forgotten_until, timeline.origin + HOUR):
            return "late"
        place = bisect_left(self._ends, time)
        newest = place == len(self._ends)
        if not newest and self._ends[place] == time:
            return "repeated"
        previous = self._ends[place - 1] if place else self._forgotten_until
        if newest and place:
            self._gaps.append(min(time - previous, HOUR))
            self.cadence = sorted(self._gaps)[(len(self._gaps) - 1) // 2]
        if start is None or start >= time:
            follows_on = time - previous <= max(1.5 * self.cadence, MINUTE)
            start = previous if follows_on else time - self.cadence
        start = max(start, previous, timeline.origin)
        if not newest and self._starts[place] < time:
            self._shorten(timeline, place, time)
        timeline.add(self.variable, start, time, value)
        self._starts.insert(place, start)
        self._ends.insert(place, time)
        self._values.insert(place, value)
        if len(self._ends) > _REMEMBERED + 512:
            self._forgotten_until = self._ends[511]
            del self._starts[:512], self._ends[:512], self._values[:512]
        return None

    def _shorten(self, timeline: Timeline, place: int, start: float) -> None:
        end, value = self._ends[place], self._values[place]
        timeline.add(self.variable, max(self._starts[place], timeline.origin), end, value, weight=-1)
        timeline.add(self.variable, start, end, value)
        self._starts[place] = start
