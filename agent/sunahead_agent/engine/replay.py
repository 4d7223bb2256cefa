"""Drives the engine by the readings' own stamps, as the `messages` clock and a backtest both do."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from sunahead_agent.forecast import Issue
from sunahead_agent.observations.reading import Reading
from sunahead_agent.times import HOUR, MINUTE, QUARTER

_LIVE_CATCH_UP = 2 * HOUR


class Driven(Protocol):
    """What a replay asks of an `Engine` or a `BatchEngine`."""

    def take(self, readings: Sequence[Reading]) -> int: ...

    def forecast(self, time: int) -> Sequence[Issue]: ...

    def outlook(self, time: int) -> Sequence[Issue]: ...


class Replay:
    """Feeds an engine readings in order of time, and has it issue whatever falls due between them."""

    def __init__(self, engine: Driven, live: bool, outlooks_from: float = 0) -> None:
        """A live replay issues at every reading's minute and skips long gaps; a backtest fills the grid.

        The engine learns nothing from an outlook, so those that nobody wants can be left out.
        """
        self.engine = engine
        self.now: float | None = None
        self._live = live
        self._period = MINUTE if live else QUARTER
        self._outlooks_from = outlooks_from
        self._outlook_hour: int | None = None

    def step(self, time: float, readings: Sequence[Reading]) -> list[Issue]:
        """Take in the readings stamped `time`; return what fell due up to then, oldest first."""
        issued = [forecast for due in self._passed(time) for forecast in self._issue(due)]
        used = self.engine.take(readings)
        moved = self.now is None or time > self.now
        # More readings for the same instant make a better forecast for it.
        if time % self._period == 0 and (moved or (used and time == self.now)):
            issued += self._issue(int(time))
        if moved:
            self.now = time
        return issued

    def _passed(self, time: float) -> Iterator[int]:
        """The issue times between the last reading and this one."""
        if self.now is None:
            return
        # Live too, the grid is filled, since the calibration learns from it and must match a backtest's.
        until = min(time, self.now + _LIVE_CATCH_UP) if self._live else time
        due = last = int(self.now // QUARTER) * QUARTER
        while (due := due + QUARTER) < until:
            yield (last := due)
        minute = int(time // MINUTE) * MINUTE
        if self._live and max(self.now, last) < minute < time:
            yield minute

    def _issue(self, time: int) -> list[Issue]:
        issued = list(self.engine.forecast(time))
        if time >= self._outlooks_from and (time // HOUR != self._outlook_hour or time % HOUR == 0):
            self._outlook_hour = time // HOUR
            issued += self.engine.outlook(time)
        return issued
