"""The SQLite file. Its methods raise one of `FAULTS`; `Store` decides what follows."""

import itertools
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sunahead_agent.disk import exists, is_flipped_version, sync_folder
from sunahead_agent.errors import InputError
from sunahead_agent.observations.hours import Hour
from sunahead_agent.store import checksums
from sunahead_agent.store.hours import pack, unpack
from sunahead_agent.store.salvage import salvage

FORMAT_VERSION = 1
FAULTS = (sqlite3.Error, OSError, UnicodeDecodeError)
"""The last is raised in place of an SQLite error whose message quotes damaged text."""

_SCHEMA = f"""
BEGIN;
CREATE TABLE hours (start INTEGER NOT NULL, series TEXT NOT NULL, minutes BLOB NOT NULL,
                    PRIMARY KEY (start, series));
CREATE TABLE state (part TEXT PRIMARY KEY, json TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_PUT_HOUR = (
    "INSERT INTO hours VALUES (?, ?, ?) ON CONFLICT (start, series) DO UPDATE SET minutes = excluded.minutes"
)
_PUT_PART = "INSERT INTO state VALUES (?, ?) ON CONFLICT (part) DO UPDATE SET json = excluded.json"
_OF_THE_MACHINE = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}
"""These errors leave the file sound. Our statements never change, so any other says that it is damaged."""
_WRITE_VERSION = 18
"""SQLite takes a file as read-only for good if the byte at this place is over 2."""

_Rows = Mapping[str, Iterable[tuple[Any, ...]]]
"""Rows for a new file, by the statement that inserts them."""


class Damaged(sqlite3.DatabaseError):
    """The file's contents are wrong, though SQLite itself has raised no error."""


def is_damage(error: Exception) -> bool:
    return not isinstance(error, OSError) and _code(error) not in _OF_THE_MACHINE


def is_full(error: Exception) -> bool:
    return _code(error) == sqlite3.SQLITE_FULL


def _code(error: Exception) -> int:
    """Return SQLite's primary result code, which is the low byte of the extended one."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


class Database:
    """An open store."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        """Open and check the file, or make it. Raises InputError for a format that is too new."""
        self.read_only = read_only
        if not read_only:
            finish_mending(path)
            if not exists(path):
                _create(path)
        _check_header(path)
        # With no log to read, SQLite would want to make one, which a read-only disk refuses.
        how = "mode=ro" if exists(_beside(path, "-wal")) else "immutable=1"
        uri = f"{path.absolute().as_uri()}?{how if read_only else 'mode=rw'}"
        self._connection = sqlite3.connect(uri, uri=True, timeout=1)
        self._checksums: dict[str, int] = {}
        try:
            self._check(path)
            self.parts = self._read_parts()
            """The state as the file has it, by the part's name."""
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def hours(self, first: float, last: float) -> Iterator[Hour]:
        """Yield the hours that start from `first` to `last`, both included."""
        # One flipped bit can make the blob text, which would then fail to decode.
        query = (
            "SELECT start, series, CAST(minutes AS BLOB) FROM hours WHERE start BETWEEN ? AND ? ORDER BY 1"
        )
        for start, series, data in self._run(query, first, last).fetchall():
            if (hour := unpack(data)) is not None:
                yield Hour(start, series, hour)

    def starts(self, first: float, last: float) -> list[int]:
        query = "SELECT DISTINCT start FROM hours WHERE start BETWEEN ? AND ? ORDER BY start"
        return [start for (start,) in self._run(query, first, last)]

    def write(self, hours: Iterable[Hour], parts: Mapping[str, Any]) -> None:
        """Add the hours, and make the state these parts. All of it reaches the disk, or none."""
        texts = {
            name: json.dumps(part, separators=(",", ":"))
            for name, part in parts.items()
            if name not in self.parts or self.parts[name] != part
        }
        sums = {name: checksums.of(texts[name]) if name in texts else self._checksums[name] for name in parts}
        dropped = [(name,) for name in self.parts.keys() - parts.keys()]
        with self._connection as connection:
            connection.executemany(_PUT_HOUR, [(start, series, pack(hour)) for start, series, hour in hours])
            connection.executemany(_PUT_PART, [*texts.items(), (checksums.PART, checksums.as_text(sums))])
            connection.executemany("DELETE FROM state WHERE part = ?", dropped)
        self.parts, self._checksums = dict(parts), sums

    def prune(self, hours: int) -> None:
        """Keep the newest `hours` that hold readings. By count, so that no wrong clock can empty it."""
        with self._connection:
            oldest_kept = "SELECT DISTINCT start FROM hours ORDER BY start DESC LIMIT 1 OFFSET ?"
            self._run(f"DELETE FROM hours WHERE start < ({oldest_kept})", hours - 1)

    def _check(self, path: Path) -> None:
        self._run("PRAGMA cache_size = -256")  # in KiB
        (version,) = self._run("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION and not is_flipped_version(version, FORMAT_VERSION):
            raise InputError(
                f"{path}: the store has format version {version}, and this Sunahead reads {FORMAT_VERSION}. "
                "Upgrade Sunahead, or move the file away to start with no history."
            )
        # The quick check would miss a row whose key no longer matches its index.
        (verdict,) = self._run("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise Damaged(" ".join(verdict.split()))
        if version != FORMAT_VERSION:
            raise Damaged("it is not a Sunahead store")
        if not self.read_only:
            # A batch is one append to the log and one sync, and the log is folded in at 1 MB.
            for setting in ("journal_mode = WAL", "synchronous = FULL", "wal_autocheckpoint = 256"):
                self._run(f"PRAGMA {setting}")

    def _read_parts(self) -> dict[str, Any]:
        texts = dict(self._run("SELECT part, json FROM state"))
        try:
            listed = texts.pop(checksums.PART, None)
            self._checksums = {name: checksums.of(text) for name, text in texts.items()}
            if listed is not None and checksums.from_text(listed) != self._checksums:
                raise ValueError("a checksum is wrong")
            return {name: json.loads(text) for name, text in texts.items()}
        except (ValueError, TypeError, AttributeError) as error:
            raise Damaged(f"a part of its state cannot be used: {error}") from None

    def _run(self, query: str, *values: float) -> sqlite3.Cursor:
        return self._connection.execute(query, values)


def mend(path: Path) -> Path:
    """Put all that is readable in a damaged store into a new one, and return where the old one now is."""
    hours, parts = salvage(path)
    return replace_damaged(path, _SCHEMA, {_PUT_HOUR: hours, _PUT_PART: parts.items()})


def replace_damaged(path: Path, schema: str, rows: _Rows) -> Path:
    """Set a damaged SQLite file aside for a new one with these rows, and return where the old one now is."""
    _fill_draft(path, schema, rows).rename(_beside(path, ".mended"))
    aside = _next_aside(path)
    finish_mending(path)
    return aside


def finish_mending(path: Path) -> None:
    """Move a mended store into place. If a power cut interrupts this, the next start goes on with it."""
    if not exists(mended := _beside(path, ".mended")):
        return
    aside = _next_aside(path)
    for suffix in ("-wal", "-shm", ""):
        if exists(_beside(path, suffix)):
            _beside(path, suffix).rename(_beside(aside, suffix))
    mended.rename(path)
    sync_folder(path.parent)


def _next_aside(path: Path) -> Path:
    names = (_beside(path, f".damaged-{number}") for number in itertools.count(1))
    return next(name for name in names if not exists(name))


def _check_header(path: Path) -> None:
    """No connection may be open, since closing any handle to the file gives up the process's locks."""
    with path.open("rb") as file:
        header = file.read(_WRITE_VERSION + 1)
    if len(header) <= _WRITE_VERSION or header[_WRITE_VERSION] > 2:
        raise Damaged("its header is wrong" if header else "the file is empty")


def _create(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for suffix in ("-wal", "-shm"):
        _beside(path, suffix).unlink(missing_ok=True)
    _fill_draft(path, _SCHEMA, {}).rename(path)
    sync_folder(path.parent)


def _fill_draft(path: Path, schema: str, rows: _Rows) -> Path:
    """Write a store under another name first, so that a power cut leaves a whole one or none."""
    draft = _beside(path, ".new")
    for leftover in (draft, _beside(draft, "-journal")):
        leftover.unlink(missing_ok=True)
    connection = sqlite3.connect(draft)
    try:
        connection.executescript(schema)
        with connection:
            for statement, values in rows.items():
                connection.executemany(statement, values)
    finally:
        connection.close()
    return draft


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)
