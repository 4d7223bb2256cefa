"""One variable's readings as running totals, minute by minute."""

import math

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints, shifted
from sunahead_agent.times import MINUTE

VALUE, SECONDS, CLEAR, READINGS = range(4)
"""A series' columns: value x seconds, seconds covered, clear-sky value x seconds, and readings."""


class Series:
    """Row `p` of `totals` sums all that was measured before the timeline's position `p`.

    The mean over any span is then the difference of two rows. Rows after `head` hold nothing yet.
    """

    def __init__(self, minutes: int) -> None:
        self.totals = np.zeros((minutes + 1, 4))
        self.head = 0
        self.suspect: Bools = np.zeros(minutes, bool)
        """Minutes that forecasts may follow, but that nothing may learn from or be scored against."""
        self.changed_from = minutes
        """The first minute that has changed since the store last took its copy."""

    def add(self, start: float, end: float, rates: tuple[float, float, float, float]) -> None:
        """Add `rates` for each second between two instants, given in seconds from the timeline's origin."""
        first, last = int(start // MINUTE), math.ceil(end / MINUTE)
        self.changed_from = min(self.changed_from, first)
        if last > self.head:
            self.totals[self.head + 1 : last + 1] = self.totals[self.head]
            self.head = last
        minute_ends = MINUTE * np.arange(first + 1, self.head + 1, dtype=float)
        seconds_covered = np.minimum(minute_ends, end) - start
        self.totals[first + 1 : self.head + 1] += seconds_covered[:, None] * rates

    def at(self, positions: Ints) -> Floats:
        """Return the totals at each position. Those after `head` get the newest."""
        return self.totals[: self.head + 1].take(positions, axis=0, mode="clip")

    def drop_oldest(self, minutes: int) -> None:
        kept = self.totals[min(minutes, self.head) : self.head + 1]
        self.head = len(kept) - 1
        self.totals[: len(kept)] = kept - kept[0]
        self.suspect = shifted(self.suspect, minutes)
        if self.changed_from < len(self.suspect):
            self.changed_from = max(self.changed_from - minutes, 0)
