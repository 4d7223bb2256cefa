"""The two clocks. Each decides when readings are taken in, forecasts issued and batches saved.

When time goes back, or leaps, the engine is saved and then restored as of the new time. The store keeps
what lay beyond, so a wrong clock costs no history.
"""

import itertools
import logging
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.forecast import Issue
from sunahead_agent.observations.reading import Reading
from sunahead_agent.observations.site_state import LAST_INSTANT
from sunahead_agent.service.clock_checks import LightCheck
from sunahead_agent.store.store import Store
from sunahead_agent.times import DAY, HOUR, MINUTE, format_time

log = logging.getLogger(__name__)

Guard = Callable[[str], AbstractContextManager[None]]
"""A guard logs any exception in the named work, and goes on."""

_SKEW = 5 * MINUTE
"""A sensor's clock may run this many seconds ahead of the agent's."""
_JUMP = 30
"""The system clock has jumped when it leaves the steady one by more seconds than this."""
_LONGEST_GAP = 366 * DAY
"""A stamp further ahead than this is believed only when the next one follows on from it."""
_STAMPS_TO_GO_BACK = 12
"""This many old stamps in a row turn the messages clock back."""
_DOUBTS = {
    "clock:behind": "The clock is earlier than the store's last write. Check that it is set.",
    "clock:unsynchronised": "Nothing vouches for this clock, and a wrong one spoils every forecast. "
    "Switch NTP on or fit a real-time clock. If it is right, set `assume_synchronised = true` under [agent].",
    "clock:against_light": "The light begins or ends at the wrong time of day. Check this machine's clock, "
    "and the site's longitude.",
}
"""Under these flags the sun may not be where the clock puts it, so no forecast is `ok`. Each has a hint."""


class Clock(ABC):
    """The agent's sense of time. It drives the engine and the store."""

    def __init__(self, engine: Engine, store: Store, surviving: Guard) -> None:
        self.rejected: Counter[str] = Counter()
        """The readings that this clock left out, by cause."""
        self._surviving = surviving
        self._engine = engine
        self._store = store
        self._flagged: dict[str, tuple[float, float]] = {}
        """The span of this clock's time in which forecasts carry each flag."""

    @property
    @abstractmethod
    def now(self) -> float | None:
        """None until the clock can tell."""

    @abstractmethod
    def stamp(self) -> float | None:
        """The time of a reading that brings none, where the clock can tell."""

    @abstractmethod
    def take(self, readings: Sequence[Reading]) -> Iterator[list[Issue]]:
        """Take in one message's readings, and yield the forecasts that follow from each instant."""

    @abstractmethod
    def tick(self) -> list[Issue]:
        """What has fallen due by itself."""

    @abstractmethod
    def save(self) -> None: ...

    def hints(self) -> list[str]:
        """Return a sentence with its remedy for each present doubt about this clock."""
        return [_DOUBTS[flag] for flag in self._flags_at(self.now or 0) if flag in _DOUBTS]

    def _flags_at(self, time: float) -> list[str]:
        return [flag for flag, (start, end) in self._flagged.items() if start < time < end]

    def _flag(self, flag: str, now: float, seconds: float | None = None) -> None:
        """Put a flag on the forecasts that are issued in the `seconds` from `now`."""
        if seconds is None:  # long enough for a forecast to follow, however coarse the readings
            seconds = max(self._engine.slot(variable) for variable in self._engine.site.targets) + MINUTE
        self._flagged[flag] = now - MINUTE, now + seconds

    def _with_flags(self, forecasts: list[Issue]) -> list[Issue]:
        for number, forecast in enumerate(forecasts):
            if flags := self._flags_at(forecast.issued):
                flags = list(dict.fromkeys((*forecast.flags, *flags)))
                quality = forecast.quality
                if quality == "ok" and _DOUBTS.keys() & flags:
                    quality = "degraded"
                forecasts[number] = replace(forecast, quality=quality, flags=tuple(flags))
        return forecasts

    def _refuse_future(self, count: int, stamp: float) -> None:
        self.rejected["future"] += count
        log.warning(
            "A reading stamped %s is ahead of the agent's clock and was left out. "
            "Check the sensor's clock and time zone, and this device's.",
            format_time(stamp) if stamp < LAST_INSTANT else "beyond the year 2200",
        )
        if self.now is not None:
            self._flag("clock:future_stamp", self.now)

    def _jumped(self, before: float, now: float) -> None:
        log.warning("The clock jumped from %s to %s.", format_time(before), format_time(now))
        self._flagged.clear()
        self._flag("clock:jumped", now)


class SystemClock(Clock):
    """Time is the machine's, and a forecast is issued on each whole minute."""

    def __init__(
        self,
        engine: Engine,
        store: Store,
        surviving: Guard,
        held: Callable[[float], Sequence[Reading]],
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = time.monotonic,
        synchronised: Callable[[], bool] = lambda: True,
    ) -> None:
        """`held` gives the readings that are due just before a forecast."""
        super().__init__(engine, store, surviving)
        self._held = held
        self._wall, self._steady = wall, steady
        self._now, self._uptime = wall(), steady()
        self._synchronised, self._started = synchronised, self._uptime
        self._light = LightCheck(engine.site)
        self._issued: int | None = None
        self._doubted_until = float("-inf")
        store.restore(self._now)
        if store.time is not None and store.time > self._now + _SKEW:
            # A board with no battery boots in the past.
            log.warning(
                "The clock says %s, but the store was written at %s. Check that the clock is set.",
                *(format_time(self._now), format_time(store.time)),
            )
            self._doubted_until = min(store.time, self._now + DAY)
            self._flag("clock:behind", self._now, self._doubted_until - self._now)

    @property
    def now(self) -> float:
        return self._now

    def stamp(self) -> float:
        now, uptime = self._wall(), self._steady()
        if abs((now - self._now) - (uptime - self._uptime)) > _JUMP:
            with self._surviving("Following the clock"):
                self.save()
                self._store.restore(now)
            self._jumped(self._now, now)
            self._issued, self._doubted_until = None, float("-inf")
            self._light = LightCheck(self._engine.site)
        self._now, self._uptime = now, uptime
        return now

    def take(self, readings: Sequence[Reading]) -> Iterator[list[Issue]]:
        timely = [reading for reading in readings if reading.time <= self._now + _SKEW]
        if len(timely) < len(readings):
            self._refuse_future(len(readings) - len(timely), max(reading.time for reading in readings))
        self._engine.take(timely)
        self._light.take(timely)
        return iter(())

    def tick(self) -> list[Issue]:
        minute = int(self.stamp() // MINUTE) * MINUTE
        if self._issued is not None and minute <= self._issued:
            return []
        new_hour = self._issued is None or minute // HOUR != self._issued // HOUR
        self._issued = minute
        with self._surviving("Taking in held values"):
            self._engine.take(held := self._held(minute))
            self._light.take(held)
        with self._surviving("Checking the clock"):
            self._doubt("clock:unsynchronised", not self._synchronised(), minute)
            self._doubt("clock:against_light", self._light.disagrees(minute), minute)
        forecasts: list[Issue] = [*self._engine.forecast(minute)]
        if new_hour or self._engine.outlook_is_outdated:
            forecasts += self._engine.outlook(minute)
        with self._surviving("Saving"):
            self._store.save_if_due(self._now, learned=self._may_save_learning())
        return self._with_flags(forecasts)

    def save(self) -> None:
        self._store.save(self._now, learned=self._may_save_learning())

    def _may_save_learning(self) -> bool:
        """What may have been learned under the wrong sun is not saved, until the clock has run for a day."""
        unsynchronised = "clock:unsynchronised" in self._flagged and self._uptime - self._started < DAY
        return self._now >= self._doubted_until and not unsynchronised

    def _doubt(self, flag: str, doubted: bool, minute: int) -> None:
        """Flag this minute's forecasts, or end the flag."""
        if doubted:
            self._flag(flag, minute, MINUTE)
        else:
            self._flagged.pop(flag, None)


class MessageClock(Clock):
    """Time is the newest stamp. One stamp alone cannot take it years ahead, nor a few take it days back."""

    def __init__(
        self, engine: Engine, store: Store, surviving: Guard, wall: Callable[[], float] = time.time
    ) -> None:
        super().__init__(engine, store, surviving)
        self._wall = wall
        self._replay = Replay(engine, live=True)
        self._strays: list[tuple[float, list[Reading]]] = []
        """The latest stamps, while they keep to a time far from this clock's."""
        self._leapt_from: float | None = None
        """Where the clock stood before a long gap, until a second stamp bears the gap out."""
        if store.time is not None:
            self._set(store.time)

    @property
    def now(self) -> float | None:
        return self._replay.now

    def stamp(self) -> None:
        return None

    def take(self, readings: Sequence[Reading]) -> Iterator[list[Issue]]:
        for stamp, group in itertools.groupby(sorted(readings, key=lambda r: r.time), lambda r: r.time):
            for step in self._follow(stamp, list(group)):
                yield self._step(*step)

    def tick(self) -> list[Issue]:
        return []

    def save(self) -> None:
        if self.now is not None:
            self._store.save(self.now)

    def _follow(self, stamp: float, readings: list[Reading]) -> list[tuple[float, list[Reading]]]:
        """Move the clock where the stamps call for it, and return the steps to take."""
        now, rejected = self.now, self.rejected
        if stamp < 0:
            rejected["late"] += len(readings)
            return []
        if not stamp < LAST_INSTANT:
            self._refuse_future(len(readings), stamp)
            return []
        if now is not None and self._leapt_from is not None and self._leapt_from < stamp < now - DAY:
            self._jump(now, self._leapt_from)
        elif stamp > (self._wall() if now is None else now) + _LONGEST_GAP:
            if self._add_stray(stamp, readings) < 2:
                self._refuse_future(len(readings), stamp)
                return []
            rejected["future"] -= sum(len(held) for _, held in self._strays[:-1])
            return self._follow_strays()
        elif now is not None and stamp < now - DAY:
            if self._add_stray(stamp, readings) == _STAMPS_TO_GO_BACK:
                return self._follow_strays()
            self._flag("clock:old_stamp", now)
            return [(stamp, readings)]
        self._strays = []
        return [(stamp, readings)]

    def _add_stray(self, stamp: float, readings: list[Reading]) -> int:
        """Returns how many stamps in a row have now followed on from each other."""
        if self._strays and stamp == self._strays[-1][0]:
            earlier = {reading.variable: reading for reading in self._strays.pop()[1]}
            readings = list(({reading.variable: reading for reading in readings} | earlier).values())
        elif self._strays and not 0 < stamp - self._strays[-1][0] <= DAY:
            self._strays = []
        self._strays.append((stamp, readings))
        return len(self._strays)

    def _follow_strays(self) -> list[tuple[float, list[Reading]]]:
        """Move the clock to the stamps that kept far from it, and return them as steps."""
        steps, self._strays = self._strays, []
        if self.now is not None:
            self._jump(self.now, steps[0][0] - MINUTE)
        return steps

    def _jump(self, before: float, now: float) -> None:
        self.save()
        self._set(now)
        self._jumped(before, now)

    def _set(self, now: float) -> None:
        self._store.restore(now)
        self._replay = Replay(self._engine, live=True)
        self._replay.now, self._leapt_from = now, None

    def _step(self, stamp: float, readings: list[Reading]) -> list[Issue]:
        """Take in the readings of one instant, and return the forecasts that follow."""
        now = self.now
        if now is not None and stamp > now:
            self._leapt_from = now if stamp - now > DAY else None
            if self._leapt_from is not None:
                self.save()
                if self._store.holds_later(now):  # the clock had gone back, and returns
                    self._set(stamp - MINUTE)
                self._flag("clock:jumped", stamp)
        forecasts = self._replay.step(stamp, readings)
        if now is None or stamp >= now:
            # Before the forecast goes out, so that what it answers for is safe.
            with self._surviving("Saving"):
                self._store.save_if_due(stamp)
        return self._with_flags(forecasts)
