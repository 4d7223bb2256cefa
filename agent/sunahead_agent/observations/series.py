"""One variable's readings as running totals, minute by minute."""

import functools
import math

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints, shifted
from sunahead_agent.times import MINUTE

VALUE, SECONDS, CLEAR, READINGS = range(4)
"""A series' columns: value x seconds, seconds covered, clear-sky value x seconds, readings."""


class Series:
    """The totals are valid up to position `head`."""

    def __init__(self, minutes: int) -> None:
        self.totals = np.zeros((minutes + 1, 4))
        self.head = 0
        self.suspect: Bools = np.zeros(minutes, bool)
        """Minutes that forecasts may follow but nothing may learn from."""
        self.changed_from = minutes
        """The first minute that has changed since the store last took its copy."""

    def add(self, start: float, end: float, rates: tuple[float, float, float, float]) -> None:
        """Add `rates` per second between two instants, given in seconds from the origin."""
        totals, head = self.totals, self.head
        first, last = int(start // MINUTE), math.ceil(end / MINUTE)
        if first < self.changed_from:
            self.changed_from = first
        if last > head:
            self.head = last
        if first == last - 1 >= head - 1:  # within the newest minute or a new one, as live readings are
            if first > head:
                totals[head + 1 : last] = totals[head]
            value, seconds, clear, readings = totals[head].tolist()
            span = end - start
            totals[last] = (
                value + span * rates[VALUE],
                seconds + span * rates[SECONDS],
                clear + span * rates[CLEAR],
                readings + span * rates[READINGS],
            )
        elif first == head and start % MINUTE == end % MINUTE == 0:  # whole minutes, as in a history
            _ramp(last - first).dot((rates, totals[head].tolist()), totals[first + 1 : last + 1])
        else:
            totals[head + 1 : last + 1] = totals[head]
            elapsed = np.arange(first + 1, self.head + 1) * 60.0 - start
            totals[first + 1 : self.head + 1] += np.minimum(elapsed, end - start)[:, None] * rates

    def at(self, positions: Ints) -> Floats:
        return self.totals[: self.head + 1].take(positions, axis=0, mode="clip")

    def drop_oldest(self, minutes: int) -> None:
        kept = self.totals[min(minutes, self.head) : self.head + 1]
        self.head = len(kept) - 1
        self.totals[: len(kept)] = kept - kept[0]
        self.suspect = shifted(self.suspect, minutes)
        if self.changed_from < len(self.suspect):
            self.changed_from = max(self.changed_from - minutes, 0)


@functools.lru_cache(maxsize=8)
def _ramp(minutes: int) -> Floats:
    """For the end of each minute of a span: the seconds since its start, and a one."""
    return np.column_stack((60.0 * np.arange(1, minutes + 1), np.ones(minutes)))
