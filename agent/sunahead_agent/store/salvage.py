"""Reads what is left in a damaged store, page by page and without SQLite.

SQLite gives up on a whole table, or on the whole file, at one wrong bit in the header, the schema or a
page that points to others. But each row lies in a leaf page that can be read alone, and ours carry
checksums. The layout is that of SQLite's "Database File Format".
"""

import contextlib
import json
import struct
from collections.abc import Iterator
from pathlib import Path

from sunahead_agent.disk import exists
from sunahead_agent.store import checksums
from sunahead_agent.store.hours import unpack
from sunahead_agent.times import HOUR

_PAGE = 4096
"""This is SQLite's default size of a page, in bytes, which every store has."""
_TABLE_LEAF = 13
"""A page that holds a table's rows begins with this byte."""
_LEAF_HEADER, _LOG_HEADER, _FRAME_HEADER = 8, 32, 24
_MOST_LOCAL, _LEAST_LOCAL = _PAGE - 35, (_PAGE - 12) * 32 // 255 - 23
"""These bound how much of a long row stays in its leaf. The rest is in a chain of overflow pages."""
_LONGEST_ROW = 2**22
"""No row of ours has this many bytes, so a larger size is damage."""
_CONSTANTS = {0: None, 8: 0, 9: 1}
"""A column with one of these type numbers takes no bytes."""
_REAL = 7
_NUMBER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, _REAL: 8}
"""Any other number takes this many bytes, by its type number."""
_FIRST_BLOB_TYPE = 12
"""From here on, even type numbers are blobs and odd ones text, and each pair is one byte longer."""

_Row = list[int | float | str | bytes | None]


def salvage(path: Path) -> tuple[Iterator[tuple[int, str, bytes]], dict[str, str]]:
    """Return the sound rows of both tables. The hours are read as they are asked for, to spare memory."""
    pages = _Pages(path)
    return _hours(pages), _parts(pages)


def salvage_rows(path: Path) -> Iterator[_Row]:
    """Yield what looks like a row of any table in any SQLite file. The caller must judge each."""
    return _rows(_Pages(path))


class _Pages:
    """The file's pages by number, with those of its write-ahead log in place of older ones."""

    def __init__(self, path: Path) -> None:
        self.places = {offset // _PAGE + 1: (path, offset) for offset in range(0, path.stat().st_size, _PAGE)}
        if exists(log := path.with_name(f"{path.name}-wal")):
            self._add_log(log)

    def __getitem__(self, number: int) -> bytes:
        path, offset = self.places[number]
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(_PAGE)

    def _add_log(self, log: Path) -> None:
        data, uncommitted = log.read_bytes(), {}
        salt = data[16:24]
        for offset in range(_LOG_HEADER, len(data) - _FRAME_HEADER - _PAGE + 1, _FRAME_HEADER + _PAGE):
            number, ends_a_batch, its_salt = struct.unpack_from(">II8s", data, offset)
            if its_salt == salt:  # a frame with another is left over from before the log was folded in
                uncommitted[number] = log, offset + _FRAME_HEADER
                if ends_a_batch:
                    self.places |= uncommitted


def _hours(pages: _Pages) -> Iterator[tuple[int, str, bytes]]:
    for row in _rows(pages):
        match row:
            # No single flipped bit turns a whole hour into another.
            case [int(start), str(series), bytes(minutes)] if not start % HOUR:
                if unpack(minutes) is not None:
                    yield start, series, minutes


def _parts(pages: _Pages) -> dict[str, str]:
    found: list[tuple[str, str]] = []
    for row in _rows(pages):
        match row:
            case [str(name), str(text)]:
                with contextlib.suppress(ValueError):
                    json.loads(text)
                    found.append((name, text))
    by_checksum = {checksums.of(text): text for _, text in found}
    lists = (checksums.from_text(text) for name, text in found if name == checksums.PART)
    proven = [
        {name: by_checksum[checksum] for name, checksum in sums.items() if checksum in by_checksum}
        for sums in lists
        if sums is not None
    ]
    # A freed page may hold an old list, which then fits fewer parts than the newest.
    return max(proven, key=len, default={name: text for name, text in found if name != checksums.PART})


def _rows(pages: _Pages) -> Iterator[_Row]:
    for number in sorted(pages.places):
        page = pages[number]
        if len(page) < _PAGE or (page[0] ^ _TABLE_LEAF).bit_count() > 1:
            continue
        for cell in _cells(page):
            with contextlib.suppress(LookupError, ValueError, struct.error):
                yield _columns(_payload(pages, page, cell))


def _cells(page: bytes) -> Iterator[int]:
    """Yield where each row begins. The page's own count of them is not relied on."""
    first_cell = _PAGE
    for place in range(_LEAF_HEADER, _PAGE, 2):
        cell = int.from_bytes(page[place : place + 2])
        if place >= first_cell:
            return
        if place < cell < _PAGE:
            first_cell = min(first_cell, cell)
            yield cell


def _payload(pages: _Pages, page: bytes, cell: int) -> bytes:
    size, place = _varint(page, cell)
    _, place = _varint(page, place)  # the row's number
    if size <= _MOST_LOCAL:
        return page[place : place + size]
    if size > _LONGEST_ROW:
        raise ValueError("the row is too long")
    local = _LEAST_LOCAL + (size - _LEAST_LOCAL) % (_PAGE - 4)
    end = place + (local if local <= _MOST_LOCAL else _LEAST_LOCAL)
    payload, link = bytearray(page[place:end]), page[end : end + 4]
    for _ in range(len(payload), size, _PAGE - 4):
        overflow = pages[int.from_bytes(link)]
        link = overflow[:4]
        payload += overflow[4:]
    return bytes(payload[:size])


def _columns(payload: bytes) -> _Row:
    body, place = _varint(payload, 0)
    header_end, row = body, _Row()
    while place < header_end:
        kind, place = _varint(payload, place)
        if kind in _CONSTANTS:
            row.append(_CONSTANTS[kind])
            continue
        size = (kind - _FIRST_BLOB_TYPE) // 2 if kind >= _FIRST_BLOB_TYPE else _NUMBER_SIZES[kind]
        data, body = payload[body : body + size], body + size
        if kind == _REAL:
            row.extend(struct.unpack(">d", data))
        elif kind < _FIRST_BLOB_TYPE:
            row.append(int.from_bytes(data, signed=True))
        else:
            row.append(data.decode() if kind % 2 else data)
    if body != len(payload):
        raise ValueError("the columns do not fill the row")
    return row


def _varint(data: bytes, place: int) -> tuple[int, int]:
    """Return a number that is written seven bits to a byte, and the place after it."""
    number = 0
    while True:
        byte, place = data[place], place + 1
        number = number << 7 | byte & 0x7F
        if byte < 0x80:
            return number, place
