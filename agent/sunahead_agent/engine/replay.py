"""Drives the engine by the readings' own stamps, as the `messages` clock and a backtest both do."""

import math
from collections.abc import Iterator, Sequence
from typing import Protocol

from sunahead_agent.engine.outlook_learning import TEACHING_PERIOD
from sunahead_agent.forecast import Issue
from sunahead_agent.observations.reading import Reading
from sunahead_agent.times import DAY, HOUR, MINUTE, QUARTER

_LIVE_CATCH_UP = DAY
"""How much of a gap a live replay fills. That spans a silent night; later forecasts would teach nothing."""


class Driven(Protocol):
    """What a replay asks of an `Engine` or a `BatchEngine`."""

    @property
    def outlook_is_outdated(self) -> bool: ...

    def take(self, readings: Sequence[Reading]) -> int: ...

    def forecast(self, time: int) -> Sequence[Issue]: ...

    def outlook(self, time: int) -> Sequence[Issue]: ...


class Replay:
    """Feeds an engine readings in order of time, and has it issue whatever falls due between them.

    Every quarter hour is issued, wanted or not, since the engine learns from those forecasts and must
    learn the same live as in a backtest.
    """

    def __init__(self, engine: Driven, live: bool, wanted_from: float = 0, every: int = QUARTER) -> None:
        """A live replay also issues at each reading's minute, renews the outlook, and skips long gaps.

        Before the instant `wanted_from`, only what the engine learns from is issued. From then on there is
        an outlook each hour, and a forecast at each multiple of `every` seconds, which are whole minutes.
        """
        self.engine = engine
        self.now: float | None = None
        self._live = live
        self._wanted_from = wanted_from
        self._every = every
        self._outlook_hour: int | None = None

    def step(self, time: float, readings: Sequence[Reading]) -> list[Issue]:
        """Take in the readings stamped `time`; return what fell due up to then, oldest first."""
        issued = [forecast for due in self._passed(time) for forecast in self._issue(due)]
        used = self.engine.take(readings)
        moved = self.now is None or time > self.now
        due = time % MINUTE == 0 if self._live else self._on_grid(time)
        # More readings for the same instant make a better forecast for it.
        if due and (moved or (used and time == self.now)):
            issued += self._issue(int(time))
        if moved:
            self.now = time
        return issued

    def _on_grid(self, time: float) -> bool:
        return time % QUARTER == 0 or (time % self._every == 0 and time >= self._wanted_from)

    def _passed(self, time: float) -> Iterator[int]:
        """Yield the issue times between the last reading and this one."""
        if self.now is None:
            return
        until = min(time, self.now + _LIVE_CATCH_UP) if self._live else time
        period = math.gcd(self._every, QUARTER)
        due = last = int(self.now // period) * period
        while (due := due + period) < until:
            if self._on_grid(due):
                yield (last := due)
        minute = int(time // MINUTE) * MINUTE
        if self._live and max(self.now, last) < minute < time:
            yield minute

    def _issue(self, time: int) -> list[Issue]:
        issued = list(self.engine.forecast(time))
        if time < self._wanted_from:
            due = time % TEACHING_PERIOD == 0
        else:
            new_hour = time % HOUR == 0 or time // HOUR != self._outlook_hour
            due = new_hour or (self._live and self.engine.outlook_is_outdated)
        if due:
            self._outlook_hour = time // HOUR
            issued += self.engine.outlook(time)
        return issued
