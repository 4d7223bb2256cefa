"""The two clocks: each decides when readings are taken in and forecasts issued."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.forecast import Forecast
from sunahead_agent.engine.reading import Reading
from sunahead_agent.engine.replay import Replay
from sunahead_agent.times import HOUR, MINUTE


class Clock(Protocol):
    def stamp(self) -> float | None:
        """The time of a reading that brings none, where the clock can tell."""

    def take(self, readings: Sequence[Reading]) -> list[Forecast]: ...

    def tick(self) -> list[Forecast]:
        """What has fallen due by itself."""


class MessageClock:
    def __init__(self, engine: Engine) -> None:
        self._replay = Replay(engine, live=True)

    def stamp(self) -> None:
        return None

    def take(self, readings: Sequence[Reading]) -> list[Forecast]:
        by_time = itertools.groupby(sorted(readings, key=lambda r: r.time), lambda r: r.time)
        return [forecast for stamp, group in by_time for forecast in self._replay.step(stamp, list(group))]

    def tick(self) -> list[Forecast]:
        return []


class SystemClock:
    def __init__(self, engine: Engine, now: Callable[[], float] = time.time) -> None:
        self._engine = engine
        self._now = now
        self._issued: int | None = None

    def stamp(self) -> float:
        return self._now()

    def take(self, readings: Sequence[Reading]) -> list[Forecast]:
        self._engine.take(readings)
        return []

    def tick(self) -> list[Forecast]:
        minute = int(self._now() // MINUTE) * MINUTE
        if minute == self._issued:
            return []
        new_hour = self._issued is None or minute // HOUR != self._issued // HOUR
        self._issued = minute
        return self._engine.forecast(minute) + (self._engine.outlook(minute) if new_hour else [])
