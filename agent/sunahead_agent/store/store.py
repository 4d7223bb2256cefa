"""Saves the engine in batches and brings it back. No fault of the disk stops a forecast.

Nothing is written over what could not be read. The timeline is the only buffer: what cannot be written
stays marked as changed there, for nine days.
"""

import contextlib
import errno
import logging
import math
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeVar

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.snapshot import Snapshot
from sunahead_agent.observations.hours import Hour
from sunahead_agent.observations.site_state import LAST_INSTANT
from sunahead_agent.store import hours, put_by
from sunahead_agent.store.database import FAULTS, FORMAT_VERSION, Database, is_damage, is_full, mend
from sunahead_agent.times import DAY, HOUR, MINUTE

log = logging.getLogger(__name__)

BATCH = 10 * MINUTE
"""The engine is saved this often, in seconds: a power cut loses no more, and an SD card is spared."""
_ATTACHED = "attached/"
"""The parts that are not the engine's have this before their names."""

_Result = TypeVar("_Result")


class Saved(Protocol):
    """Something beside the engine whose state outlasts a restart, whatever the clock or the model."""

    def state(self) -> Any:
        """Return a copy of the state that JSON can hold."""

    def restore(self, state: Any) -> None:
        """Go on from a state that was saved."""


class Store:
    """Keeps one engine's readings and learning in a file."""

    def __init__(self, path: Path, keep_days: int, engine: Engine) -> None:
        """The engine must be new. Raises InputError for a file whose format is too new."""
        self.period = BATCH
        """Seconds between saves."""
        self._path = path
        self._keep_days = keep_days
        self._engine = engine
        self._cold = engine.snapshot()
        self._database: Database | None = None
        self._error: str | None = None
        self._set_aside: str | None = None
        self._snapshot: Snapshot = {}
        """The engine's parts at the last save, whether or not they reached the file."""
        self._attached: dict[str, Saved] = {}
        self._attached_parts: Snapshot = {}
        """Their states as the file had them when it was first read."""
        self._unread = False
        """The file may hold something that the engine lacks, because a read has failed."""
        self._protected = array("q")
        """The starts of the hours whose stored minutes are not written over, as the clock has gone back."""
        self._batch: float | None = None
        self._pruned_day: float | None = None
        self._batches = 0
        self._adopt(self._read_or_go_without(lambda database: database.parts, {}))

    @property
    def time(self) -> float | None:
        """The agent's clock at the last save."""
        time = self._snapshot.get("time")
        return time if isinstance(time, int | float) and 0 <= time < LAST_INSTANT else None

    def holds_later(self, time: float) -> bool:
        """Return whether there are hours after that of `time`."""
        return self._read_or_go_without(lambda database: bool(database.starts(time + 1, math.inf)), False)

    def attach(self, name: str, thing: Saved) -> None:
        """Save `thing` with each batch, and restore it as soon as the file can be read."""
        self._attached[_ATTACHED + name] = thing
        self._restore_attached(_ATTACHED + name)

    def restore(self, now: float, refer_anew: bool = False) -> None:
        """Put the engine as it was saved, with what is known up to `now`."""
        self._batch = now // self.period
        self._protected = self._read_or_go_without(lambda database: _hours_ahead(database, now), array("q"))
        try:
            self._restore(self._snapshot, now, refer_anew)
        except Exception as error:
            log.error("%s: some saved state cannot be used (%r). The rest is kept.", self._path, error)
            self._restore_the_usable(now, refer_anew)

    def save_if_due(self, now: float, learned: bool = True) -> None:
        if now // self.period != self._batch:
            self.save(now, learned)

    def save(self, now: float, learned: bool = True) -> None:
        """Write the readings and, with `learned`, the rest of the engine."""
        self._batch = now // self.period
        if learned:
            self._snapshot = put_by.succeeding(self._snapshot, self._engine.snapshot() | {"time": now})
        catching_up = self._unread
        try:
            if self._database and self._database.read_only:
                self.close()
            self._mending(lambda database: self._write(database, now))
        except FAULTS as error:
            self._note(error, "written")
            return
        self._unread = False
        if catching_up or (learned and put_by.has_returned(self._snapshot)):
            self.restore(now, refer_anew=catching_up)

    def minutes(self, start: int, end: int) -> Iterator[tuple[int, dict[str, float]]]:
        """Yield the end of each minute from `start` to `end` with its means, saved or not; oldest first.

        A file that cannot be opened is done without, so that what waits in memory can be rescued. One that
        fails in mid-read raises OSError, since a gap would pass unnoticed.
        """
        first, last = float(start) - HOUR, float(end)
        unsaved: dict[int, dict[str, Floats]] = {}
        for hour_start, name, hour in self._engine.unsaved_hours():
            unsaved.setdefault(hour_start, {})[name] = hour
        starts = {hour_start for hour_start in unsaved if first <= hour_start <= last}
        if opened := self._is_open():
            starts.update(self._read(lambda database: database.starts(first, last)))
        for hour_start in sorted(starts):
            series = {name: hour for _, name, hour in self._hours(hour_start, hour_start)} if opened else {}
            for name, hour in unsaved.get(hour_start, {}).items():
                series[name] = hours.merged(series.get(name), hour, hour_start in self._protected)
            yield from (row for row in hours.minute_means(hour_start, series) if start <= row[0] <= end)

    def health(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "batches": self._batches,
            "error": self._error,
            "set_aside": self._set_aside,
        }

    def close(self) -> None:
        database, self._database = self._database, None
        if database:
            with contextlib.suppress(*FAULTS):
                database.close()

    def _adopt(self, parts: Snapshot) -> None:
        """Take the file's state, if it has any, in place of the last snapshot."""
        engines = {name: part for name, part in parts.items() if not name.startswith(_ATTACHED)}
        self._snapshot = engines or self._snapshot
        if not self._attached_parts:
            self._attached_parts = {name: part for name, part in parts.items() if name not in engines}
            for name in self._attached:
                self._restore_attached(name)

    def _restore_attached(self, name: str) -> None:
        if name in self._attached_parts:
            try:
                self._attached[name].restore(self._attached_parts[name])
            except Exception as error:
                log.error("%s: the saved state of %s cannot be used (%r).", self._path, name, error)

    def _restore(self, snapshot: Snapshot, now: float, refer_anew: bool) -> None:
        def stored(first: float, last: float) -> list[Hour]:
            return self._read_or_go_without(lambda database: list(database.hours(first, last)), [])

        recalled = put_by.recall(snapshot, self._engine.snapshot(), self._cold)
        self._engine.restore(recalled.parts, stored, now, refer_anew or recalled.geometry_returned)
        self._snapshot = recalled.parts | recalled.others

    def _restore_the_usable(self, now: float, refer_anew: bool) -> None:
        """Do without one part at a time, then without each kind of part, and at last without any."""
        names = list(self._snapshot)
        kinds = dict.fromkeys(name.partition("/")[0] for name in names)
        by_kind = ([name for name in names if name.partition("/")[0] == kind] for kind in kinds)
        for unusable in (*([name] for name in names), *by_kind):
            with contextlib.suppress(Exception):
                return self._restore(put_by.as_unusable(self._snapshot, unusable), now, refer_anew)
        return self._restore(put_by.as_unusable(self._snapshot, names), now, refer_anew)

    def _write(self, database: Database, now: float) -> None:
        changed = self._engine.unsaved_hours()
        if self._unread:  # what was stored outranks what was gathered in ignorance of it
            self._adopt(database.parts)
            self._protected = array("q", database.starts(min((h.start for h in changed), default=now), now))
        attached = {name: thing.state() for name, thing in self._attached.items()}
        parts = self._snapshot | self._attached_parts | attached
        if changed or parts | {"time": None} != database.parts | {"time": None}:
            database.write(self._merged_with_stored(database, changed), parts)
            self._engine.mark_saved()
            self._batches += 1
            if now // DAY != self._pruned_day:
                database.prune(DAY // HOUR * self._keep_days)
                self._pruned_day = now // DAY
        if self._error:
            log.info("%s is being written again.", self._path)
            self._error = None

    def _merged_with_stored(self, database: Database, changed: list[Hour]) -> list[Hour]:
        starts = [hour.start for hour in changed] or [0]
        stored = {(start, name): hour for start, name, hour in database.hours(min(starts), max(starts))}
        return [
            Hour(start, name, hours.merged(stored.get((start, name)), hour, start in self._protected))
            for start, name, hour in changed
        ]

    def _hours(self, first: float, last: float) -> list[Hour]:
        return self._read(lambda database: list(database.hours(first, last)))

    def _is_open(self) -> bool:
        """Try to open the file if need be, and return whether it is open."""
        with contextlib.suppress(OSError):
            return self._read(lambda _: True)
        return False

    def _read_or_go_without(self, query: Callable[[Database], _Result], nothing: _Result) -> _Result:
        try:
            return self._read(query)
        except OSError:
            self._unread = True
            return nothing

    def _read(self, query: Callable[[Database], _Result]) -> _Result:
        """Run a query, on a file that is opened for reading alone if need be. Raises OSError."""
        try:
            return self._mending(query)
        except FAULTS as error:
            self._note(error, "opened or read")
        try:
            self._database = self._database or Database(self._path, read_only=True)
            return query(self._database)
        except FAULTS as error:
            raise OSError(errno.EIO, _cause(error), str(self._path)) from None

    def _mending(self, work: Callable[[Database], _Result]) -> _Result:
        """Do some work on the file. If it proves damaged, mend it and do the work again."""
        try:
            self._database = self._database or Database(self._path)
            return work(self._database)
        except FAULTS as error:
            if not is_damage(error):
                raise
            self.close()
            self._set_aside = mend(self._path).name
            log.error(
                "%s is damaged (%s). It is set aside as %s, and all that is readable is carried over.",
                *(self._path, error, self._set_aside),
            )
        self._engine.mark_saved(False)  # the timeline may hold an hour that the file has lost
        self._database = Database(self._path)
        return work(self._database)

    def _note(self, error: Exception, what: str) -> None:
        if not self._error:
            log.error(
                "%s cannot be %s: %s. Forecasts go on, and the last nine days wait in memory. "
                "Free some space, or mend the disk or `state_dir` under [agent].",
                *(self._path, what, _cause(error)),
            )
        self._error = _cause(error)
        if not is_full(error):  # a handle can stay read-only, or dead, after the disk has recovered
            self.close()


def _hours_ahead(database: Database, now: float) -> "array[int]":
    """Return the starts of the stored hours that have readings later than `now`."""
    this_hour = int(now // HOUR * HOUR)
    starts = array("q", database.starts(this_hour + 1, math.inf))
    if any(hours.reaches_beyond(hour, now) for hour in database.hours(this_hour, this_hour)):
        starts.append(this_hour)
    return starts


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
