"""Turns a live energy counter into power.

Power is the energy gained between two moments at which the counter moved. Only at those moments is it
known to be up to date: it may be coarse, or be published more often than it is read. So the first move
after a start, a gap, a standstill or a fall only begins the count. That one rule covers the daily reset,
a register that overflows, a counter that reads 0 for a while and returns, and one that catches up.
"""

import math
from typing import NamedTuple

from sunahead_agent.times import HOUR, MINUTE

_LONGEST_GAP = 1.5 * HOUR
"""An hourly counter still counts. A mean over more than this says little about any moment in it."""
_SHORTEST_SPAN = 0.9 * MINUTE
"""Over less time, the jitter of a message's arrival would show as a change of power."""
_FEWEST_STEPS = 10
_LONG_ENOUGH = 4.5 * MINUTE
"""A span is drawn out until it holds `_FEWEST_STEPS` of the counter's resolution, or is this long."""
_SHORTEST_STANDSTILL = 16 * MINUTE
"""A counter that is fetched from a cloud stands for a quarter of an hour in full sun."""


class MeanPower(NamedTuple):
    """The mean power since `start`."""

    start: float
    watts: float


class EnergyCounter:
    """Follows one counter. It may count down from zero, as a meter does that takes export as negative."""

    def __init__(self) -> None:
        self._heard = self._moved = self._start = -math.inf
        self._count = self._start_count = 0.0
        self._counting = False
        self._resolution = math.inf
        self._standstill: float = _SHORTEST_STANDSTILL
        """Seconds without a move after which the power is taken to be zero."""

    def take(self, time: float, count: float) -> MeanPower | None:
        """Take in the count in Wh, and return the power up to `time` if a span ends here."""
        gap, step = time - self._heard, abs(count) - abs(self._count)
        if gap == 0 and step == 0:
            return None
        self._heard, self._count = time, count
        if not 0 <= gap <= _LONGEST_GAP or step < 0:
            self._counting, self._moved = False, time
            self._begin_span()
            return None
        return self._move(step) if step else self._stand()

    def _move(self, step: float) -> MeanPower | None:
        self._resolution = min(self._resolution, step)
        self._standstill = min(max(2 * (self._heard - self._moved), _SHORTEST_STANDSTILL), HOUR)
        self._moved = self._heard
        if not self._counting:
            self._counting = True
            self._begin_span()
            return None
        fine = abs(self._count - self._start_count) >= _FEWEST_STEPS * self._resolution
        return self._end_span(_SHORTEST_SPAN if fine else _LONG_ENOUGH)

    def _stand(self) -> MeanPower | None:
        if self._heard - self._moved < self._standstill:
            return None
        self._counting = False
        return self._end_span(_SHORTEST_SPAN)

    def _begin_span(self) -> None:
        self._start, self._start_count = self._heard, self._count

    def _end_span(self, shortest: float) -> MeanPower | None:
        seconds = self._heard - self._start
        if seconds < shortest:
            return None
        power = MeanPower(self._start, (self._count - self._start_count) * HOUR / seconds)
        self._begin_span()
        return power if math.isfinite(power.watts) else None
