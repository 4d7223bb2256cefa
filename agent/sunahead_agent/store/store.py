"""Saves the engine in batches and brings it back. No fault of the disk gets past this class.

The timeline is the only buffer: what cannot be written stays marked as changed there, for nine days.
"""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.snapshot import Snapshot
from sunahead_agent.observations.hours import Hour
from sunahead_agent.observations.site_state import LAST_INSTANT
from sunahead_agent.store import hours
from sunahead_agent.store.database import FORMAT_VERSION, Database, is_damage, set_aside
from sunahead_agent.times import DAY, HOUR, MINUTE

log = logging.getLogger(__name__)

BATCH = 10 * MINUTE
"""The engine is saved this often, in seconds: a power cut loses no more, and an SD card is spared."""
_LONGEST_STEP_BACK = 60 * DAY
_FAULTS = (sqlite3.Error, OSError)


class Store:
    """Keeps one engine's readings and learning in a file."""

    def __init__(self, path: Path, keep_days: int, engine: Engine) -> None:
        self._path = path
        self._keep_days = keep_days
        self._engine = engine
        self._database: Database | None = None
        self._error: str | None = None
        self._set_aside: str | None = None
        self._written: Snapshot = {}
        """The parts as the file has them."""
        self._batch: float | None = None
        self._pruned_day: float | None = None
        self._overlap = 0.0, 0.0
        """After the clock went back: the span in which stored minutes are not written over."""
        self._batches = 0
        with self._surviving():
            self._open()
        if self._database is None:
            with contextlib.suppress(*_FAULTS):
                self._open(read_only=self._error is not None)
        self._snapshot = self._written
        """The parts at the last save, whether or not they reached the file."""

    @property
    def time(self) -> float | None:
        """The agent's clock at the last save."""
        time = self._snapshot.get("time")
        return time if isinstance(time, int | float) and 0 <= time < LAST_INSTANT else None

    def holds_later(self, time: float) -> bool:
        """Whether there are hours after that of `time`."""
        return bool(self._starts(time + 1, float("inf")))

    def restore(self, now: float) -> None:
        """Put the engine as it was saved, with what is known up to `now`."""
        try:
            self._restore(self._snapshot, now)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            log.error("%s: the saved state cannot be used (%r). The readings are kept.", self._path, error)
            self._snapshot = {}
            self._restore({}, now)
        self._batch = now // BATCH

    def save_if_due(self, now: float, learned: bool = True) -> None:
        if now // BATCH != self._batch:
            self.save(now, learned)

    def save(self, now: float, learned: bool = True) -> None:
        """Write the readings and, with `learned`, the rest of the engine."""
        self._batch = now // BATCH
        if learned:
            self._snapshot = self._engine.snapshot() | {"time": now}
        with self._surviving():
            database = self._database if self._database and not self._database.read_only else self._open()
            parts = {key: part for key, part in self._snapshot.items() if self._written.get(key) != part}
            changed = self._changed_hours()
            if changed or parts.keys() - {"time"}:
                database.write(changed, parts, self._written.keys() - self._snapshot.keys())
                self._engine.mark_saved()
                self._written, self._batches = self._snapshot, self._batches + 1
                if now // DAY != self._pruned_day:
                    database.prune(24 * self._keep_days)
                    self._pruned_day = now // DAY
                if self._error:
                    log.info("%s is being written again.", self._path)
                    self._error = None

    def minutes(self, start: int, end: int) -> Iterator[tuple[int, dict[str, float]]]:
        """The end of each minute from `start` to `end` with its means, written or not; oldest first."""
        first, last = float(start) - HOUR, float(end)
        unwritten: dict[int, dict[str, Floats]] = {}
        for hour_start, name, hour in self._engine.unsaved_hours():
            unwritten.setdefault(hour_start, {})[name] = hour
        starts = {hour_start for hour_start in unwritten if first <= hour_start <= last}
        for hour_start in sorted(starts.union(self._starts(first, last))):
            series = {name: hour for _, name, hour in self._stored(hour_start, hour_start)}
            for name, hour in unwritten.get(hour_start, {}).items():
                series[name] = hours.merged(series.get(name), hour, self._overlaps(hour_start))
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
            with contextlib.suppress(*_FAULTS):
                database.close()

    def _open(self, read_only: bool = False) -> Database:
        database = Database(self._path, read_only)
        self.close()
        self._database = database
        self._written = database.state()
        return database

    def _restore(self, parts: Snapshot, now: float) -> None:
        self._engine.restore(parts, self._stored, now)
        ahead = self._starts(now - HOUR, now + _LONGEST_STEP_BACK) if parts.get("time", now) > now else []
        self._overlap = (now - HOUR, min(ahead[-1] + HOUR, parts["time"])) if ahead else (0.0, 0.0)

    def _overlaps(self, start: int) -> bool:
        return self._overlap[0] < start < self._overlap[1]

    def _changed_hours(self) -> list[Hour]:
        changed = self._engine.unsaved_hours()
        if not changed:
            return []
        starts = [start for start, _, _ in changed]
        stored = {(start, name): hour for start, name, hour in self._stored(min(starts), max(starts))}
        return [
            Hour(start, name, hours.merged(stored.get((start, name)), hour, self._overlaps(start)))
            for start, name, hour in changed
        ]

    def _stored(self, first: float, last: float) -> list[Hour]:
        with self._surviving():
            return list(self._database.hours(first, last)) if self._database else []
        return []

    def _starts(self, first: float, last: float) -> list[int]:
        with self._surviving():
            return self._database.starts(first, last) if self._database else []
        return []

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            try:
                yield
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                self.close()
                self._set_aside, self._written = set_aside(self._path).name, {}
                self._engine.mark_saved(False)
                log.error(
                    "%s is damaged (%s). It is set aside as %s, and a new store begins.",
                    *(self._path, error, self._set_aside),
                )
        except _FAULTS as error:
            cause = getattr(error, "strerror", None) or str(error)
            if cause != self._error:
                log.error(
                    "%s cannot be written: %s. Forecasts go on, and the last nine days wait in memory. "
                    "Free some space, or mend the disk or `state_dir` under [agent].",
                    *(self._path, cause),
                )
            self._error = cause
