"""Keeps weather forecasts as they were issued, for a restart and for later backtests.

They have a file of their own, which appears with the first forecast. No fault of it stops a forecast.
"""

import base64
import contextlib
import errno
import logging
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sunahead_agent.disk import exists
from sunahead_agent.store.database import FAULTS, finish_mending, is_damage, replace_damaged
from sunahead_agent.store.salvage import salvage_rows
from sunahead_agent.times import DAY

log = logging.getLogger(__name__)

MOST_BYTES = 20 * 2**20
"""That holds about two years of Open-Meteo's answers, at one an hour."""
_PAGE_BYTES = 48 * 1024
_SCHEMA = """
CREATE TABLE IF NOT EXISTS forecasts (
    number INTEGER PRIMARY KEY, issued REAL NOT NULL, open_meteo INTEGER NOT NULL,
    bytes_so_far INTEGER NOT NULL, payload BLOB NOT NULL
)
"""
"""`number` rises in the order of arrival. `payload` is Sunahead's own form, compressed with zlib."""


class WeatherArchive:
    """One site's kept forecasts. The file is open only while it is used, which is about once an hour."""

    def __init__(self, path: Path, keep_days: int) -> None:
        self._path = path
        self._keep_days = keep_days
        self.error: str | None = None
        """Why the last use of the file failed, if it did."""

    def keep(self, issued: float, payload: bytes, open_meteo: bool) -> None:
        """Add a forecast. The oldest go once they are over `keep_days` old or take over `MOST_BYTES`."""
        data = zlib.compress(payload)
        with contextlib.suppress(OSError), self._open() as file:
            last = file.execute(
                "SELECT bytes_so_far, issued FROM forecasts ORDER BY number DESC LIMIT 1"
            ).fetchone()
            so_far, issued_before = (last[0] + len(data), last[1]) if last else (len(data), issued)
            file.execute(
                "INSERT INTO forecasts VALUES (NULL, ?, ?, ?, ?)", (issued, open_meteo, so_far, data)
            )
            # One wrong stamp must not empty the file, so age is judged by the earlier of the last two.
            oldest = min(issued, issued_before) - self._keep_days * DAY
            first_kept = (
                "SELECT number FROM forecasts WHERE issued >= ? AND bytes_so_far > ? ORDER BY number LIMIT 1"
            )
            file.execute(
                f"DELETE FROM forecasts WHERE number < ({first_kept})", (oldest, so_far - MOST_BYTES)
            )

    def latest(self, count: int) -> list[tuple[bytes, bool]]:
        """Return the payloads of the last forecasts, oldest first, each with whether it is Open-Meteo's."""
        found = []
        query = "SELECT payload, open_meteo FROM forecasts ORDER BY number DESC LIMIT ?"
        with contextlib.suppress(OSError):
            if exists(self._path):
                with self._open() as file:
                    for data, open_meteo in file.execute(query, (count,)):
                        with contextlib.suppress(zlib.error, TypeError):
                            found.append((zlib.decompress(data), bool(open_meteo)))
        return found[::-1]

    def page(self, start: int, end: int, after: int) -> dict[str, Any]:
        """Return forecasts that were issued from `start` to `end`, as many as one message holds.

        `forecasts` has each one's compressed payload in base 64. `next` is the `after` of the following page,
        or None after the last. Raises OSError.
        """
        forecasts: list[str] = []
        if exists(self._path):
            with self._open() as file:
                query = (
                    "SELECT number, payload FROM forecasts "
                    "WHERE number > ? AND issued BETWEEN ? AND ? ORDER BY number"
                )
                for number, data in file.execute(query, (after, start, end)):
                    forecasts.append(base64.b64encode(data).decode())
                    if sum(map(len, forecasts)) > _PAGE_BYTES:
                        return {"forecasts": forecasts, "next": number}
        return {"forecasts": forecasts, "next": None}

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """Yield the file for one transaction. A damaged one is mended. Any fault raises OSError."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            finish_mending(self._path)
            with contextlib.closing(sqlite3.connect(self._path, timeout=1)) as file, file:
                file.execute(_SCHEMA)
                yield file
        except FAULTS as error:
            cause = getattr(error, "strerror", None) or str(error)
            if is_damage(error):
                with contextlib.suppress(*FAULTS):
                    rows = {"INSERT OR IGNORE INTO forecasts VALUES (?, ?, ?, ?, ?)": self._readable_rows()}
                    cause += f"; it is set aside as {replace_damaged(self._path, _SCHEMA, rows).name}"
            if cause != self.error:
                log.error("%s: weather forecasts cannot be kept: %s. They are still used.", self._path, cause)
            self.error = cause
            raise OSError(errno.EIO, cause, str(self._path)) from None
        self.error = None

    def _readable_rows(self) -> Iterator[tuple[int, float, int, int, bytes]]:
        """Yield the sound rows of a damaged file, numbered by `bytes_so_far`, which rises as `number` did."""
        for row in salvage_rows(self._path):
            match row:
                case [None, int(issued) | float(issued), int(open_meteo), int(so_far), bytes(data)]:
                    with contextlib.suppress(zlib.error):
                        zlib.decompress(data)
                        yield so_far, issued, open_meteo, so_far, data
