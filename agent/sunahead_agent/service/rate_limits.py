"""Limits on how often a thing may happen: a message, or a line in the log."""

import logging
import time
from collections import Counter
from collections.abc import Callable

_LINES_AT_ONCE, _LINES_PER_SECOND = 10, 1 / 600


class Allowance:
    """A token bucket: `burst` at once, and then `rate` a second."""

    def __init__(self, rate: float, burst: float, steady: Callable[[], float] = time.monotonic) -> None:
        self._rate = rate
        self._burst = self._left = burst
        self._steady = steady
        self._at = steady()

    def spend(self) -> bool:
        """Return whether the thing may happen now, and if so count it."""
        now = self._steady()
        self._left, self._at = min(self._left + (now - self._at) * self._rate, self._burst), now
        if self._left < 1:
            return False
        self._left -= 1
        return True


class QuietLog(logging.Filter):
    """Lets each place in the code write ten lines at once, and then one in ten minutes."""

    def __init__(self, steady: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._steady = steady
        self._allowances: dict[tuple[str, int], Allowance] = {}
        self._held_back: Counter[tuple[str, int]] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if place not in self._allowances:
            self._allowances[place] = Allowance(_LINES_PER_SECOND, _LINES_AT_ONCE, self._steady)
        if not self._allowances[place].spend():
            self._held_back[place] += 1
            return False
        if count := self._held_back.pop(place, 0):
            record.msg, record.args = f"{record.getMessage()} ({count} more like this were not logged)", None
        return True
