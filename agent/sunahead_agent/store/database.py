"""The SQLite file. Its methods raise `sqlite3.Error` or `OSError`; `Store` decides what follows."""

import itertools
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sunahead_agent.errors import InputError
from sunahead_agent.observations.hours import Hour
from sunahead_agent.store.hours import pack, unpack

FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE hours (start INTEGER NOT NULL, series TEXT NOT NULL, minutes BLOB NOT NULL,
                    PRIMARY KEY (start, series));
CREATE TABLE state (part TEXT PRIMARY KEY, json TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Damaged(sqlite3.DatabaseError):
    """The file's contents are wrong, though SQLite itself has raised no error."""


def is_damage(error: Exception) -> bool:
    """As against a disk that is full, read-only or busy, which leaves the file sound."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Damaged) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside


class Database:
    """An open store."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        """Open and check the file, or make it. Raises InputError for a format that is too new."""
        self.read_only = read_only
        if not read_only and not path.exists():
            _create(path)
        if not path.stat().st_size:
            raise Damaged("the file is empty")
        # With no log to read, SQLite would want to make one, which a read-only disk refuses.
        how = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        uri = f"{path.absolute().as_uri()}?{how if read_only else 'mode=rw'}"
        self._connection = sqlite3.connect(uri, uri=True, timeout=1)
        try:
            self._check(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def state(self) -> dict[str, Any]:
        try:
            return {part: json.loads(text) for part, text in self._run("SELECT part, json FROM state")}
        except (ValueError, TypeError) as error:
            raise Damaged(f"its state is not JSON: {error}") from None

    def hours(self, first: float, last: float) -> Iterator[Hour]:
        """Those that start from `first` to `last`, both included."""
        query = "SELECT start, series, minutes FROM hours WHERE start BETWEEN ? AND ? ORDER BY start"
        for start, series, data in self._run(query, first, last).fetchall():
            if (hour := unpack(data)) is not None:
                yield Hour(start, series, hour)

    def starts(self, first: float, last: float) -> list[int]:
        query = "SELECT DISTINCT start FROM hours WHERE start BETWEEN ? AND ? ORDER BY start"
        return [start for (start,) in self._run(query, first, last)]

    def write(self, hours: Iterable[Hour], parts: Mapping[str, Any], dropped: Iterable[str]) -> None:
        """One batch: all of it reaches the disk, or none."""
        with self._connection as connection:
            connection.executemany(
                "INSERT INTO hours VALUES (?, ?, ?) "
                "ON CONFLICT (start, series) DO UPDATE SET minutes = excluded.minutes",
                [(start, series, pack(hour)) for start, series, hour in hours],
            )
            connection.executemany(
                "INSERT INTO state VALUES (?, ?) ON CONFLICT (part) DO UPDATE SET json = excluded.json",
                [(part, json.dumps(value, separators=(",", ":"))) for part, value in parts.items()],
            )
            connection.executemany("DELETE FROM state WHERE part = ?", [(part,) for part in dropped])

    def prune(self, hours: int) -> None:
        """Keep the newest `hours` that hold readings. By count, so that no wrong clock can empty it."""
        with self._connection:
            oldest_kept = "SELECT DISTINCT start FROM hours ORDER BY start DESC LIMIT 1 OFFSET ?"
            self._run(f"DELETE FROM hours WHERE start < ({oldest_kept})", hours - 1)

    def _check(self, path: Path) -> None:
        self._run("PRAGMA cache_size = -256")
        (version,) = self._run("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: the store has format version {version}, and this Sunahead reads {FORMAT_VERSION}. "
                "Upgrade Sunahead, or move the file away to start with no history."
            )
        (verdict,) = self._run("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise Damaged(" ".join(verdict.split()))
        tables = {name for (name,) in self._run("SELECT name FROM sqlite_master")}
        if version != FORMAT_VERSION or not tables >= {"hours", "state"}:
            raise Damaged("it is not a Sunahead store")
        if not self.read_only:
            # A batch is one append to the log and one sync, and the log is folded in at 1 MB.
            for setting in ("journal_mode = WAL", "synchronous = FULL", "wal_autocheckpoint = 256"):
                self._run(f"PRAGMA {setting}")

    def _run(self, query: str, *values: float) -> sqlite3.Cursor:
        return self._connection.execute(query, values)


def _create(path: Path) -> None:
    """Under another name first, so that a power cut leaves a whole store or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(f"{path}.new")
    for leftover in (draft, f"{draft}-journal", f"{path}-wal", f"{path}-shm"):
        Path(leftover).unlink(missing_ok=True)
    connection = sqlite3.connect(draft)
    try:
        connection.executescript(_SCHEMA)
    finally:
        connection.close()
    draft.rename(path)
