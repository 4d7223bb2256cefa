"""Reads a column of stamps, in any usual spelling, as clock times and their offsets from UTC."""

import re
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.history import DateOrder
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_trainer.history.parsers.dates import choose_order, read_date_text
from sunahead_trainer.history.parsers.zones import abbreviation_offset

Spelling = Literal["stamp", "date", "clock", "epoch", "serial"]

_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
_STAMP = rf"^(?P<before>|.*?[^\d:]){_CLOCK}(?P<after>.*)$"
_RANGE = (
    r"(\d:\d\d) *(?:-|–|to|bis) +(?:\S+ )?\d\d?:\d\d(?::\d\d)?(?: \(.*\))?$"  # noqa: RUF001
    r"|^((?:\S+ )?\d\d?:\d\d)-\d\d?:\d\d$"
    r"|^(\d{4}-\d\d-\d\dT[^/]+)/(?:\d{4}-.*|P.*|\d\d:.*)$"
)
"""An interval such as `10:00 - 10:15`, or ISO 8601's `start/end`. The one group that matches is its start."""
_RANGE_START = r"\1\2\3"
_PACKED_DATE = r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
_RESPELLINGS = (
    (rf"^{_PACKED_DATE}[T _:-]?([0-2]\d):?([0-5]\d)([0-5]\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (rf"^{_PACKED_DATE}[T _:-]?([0-2]\d):?([0-5]\d)(Z|[+-].*|\.0)?$", r"\1 \2:\3\4"),
    (rf"^{_PACKED_DATE}[T ]?([0-2]\d)(?:\.0)?$", r"\1 \2:00"),
    (r"^(\d+[-./]\d+[-./]\d+[ T_])(\d\d?)[.h-](\d\d)[.-](\d\d)$", r"\1\2:\3:\4"),
    (r"^(\d+[-./]\d+[-./]\d+[ T_])(\d\d?)[.h-]?(\d\d)$", r"\1\2:\3"),
    (r"^(\d+[-./]\d+[-./]\d+[ T])([012]\d)$", r"\1\2:00"),
    (r"(:\d\d)\.0$", r"\1"),
)
"""Patterns that turn stamps without colons, such as 202406011015, into ones that `_STAMP` matches."""
_EXCEL_EPOCH = 25569
"""1970-01-01 as a spreadsheet's serial number."""
_EARLIEST_EPOCH, _LATEST_EPOCH = 6e8, 4.2e9
"""The seconds since 1970 that a number may stand for: from 1989 to 2103."""
_EARLIEST_SERIAL, _LATEST_SERIAL = 29_000, 73_000
"""The spreadsheet days that a number may stand for: from 1979 to 2099."""
_FARTHEST = 7e9
"""Seconds from 1970 beyond which a stamp is dropped, well before pandas would overflow."""


class Stamps(NamedTuple):
    """The stamps of a sheet's rows as they are written, before any zone is applied."""

    clock: Floats
    """What the clock showed, in seconds since 1970. NaN where a row has no stamp."""
    offsets: Floats
    """Seconds ahead of UTC. NaN where a stamp does not say."""
    order: DateOrder | None = None
    why: str = ""
    """The evidence for `order`."""


def spelling_of(cell: str) -> Spelling | None:
    """Tell what kind of time a cell could be. A number counts by its size alone."""
    if len(cell) > 80 or not re.search(r"\d", cell):
        return None
    cell = re.sub(_RANGE, _RANGE_START, cell)
    for pattern, replacement in _RESPELLINGS:
        cell = re.sub(pattern, replacement, cell)
    if found := re.match(_STAMP, cell):
        if read_date_text(found["before"], found["after"]):
            return "stamp"
        return "clock" if read_date_text(f"2000-01-01 {found['before']}", found["after"]) else None
    if re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d\d?)?", cell):
        number = float(cell.replace(",", "."))
        if any(_EARLIEST_EPOCH <= number / 1000**power < _LATEST_EPOCH for power in range(4)):
            return "epoch"
        if _EARLIEST_SERIAL < number < _LATEST_SERIAL:
            return "serial"
    if re.fullmatch(r"-?\d+([.,]\d+)?e[+-]?\d+|-.*", cell, re.IGNORECASE):
        return None
    return "date" if read_date_text(cell, "") else None


def are_ranges(sample: list[str]) -> bool:
    """Tell whether cells are intervals. `10:00-11:00` is one, unless all end so, as with an offset."""
    ranges = [cell for cell in sample if re.search(_RANGE, cell)]
    offsets = [
        cell[-6:] for cell in ranges if re.search(r"^[^/]*\d-(0\d|1[0-2]):[03]0$|/\S+ \S+\d-\d\d:00$", cell)
    ]
    return len(offsets) < len(ranges) or len(set(offsets)) > 2


def clock_time(cell: str) -> float | None:
    """Return the seconds after midnight that a stamp or a clock time shows."""
    found = re.match(_STAMP, cell)
    if not found:
        return None
    hour = int(found["hour"])
    if half := re.match(r" ?([ap])\.?m?\b", found["after"], re.IGNORECASE):
        hour = hour % 12 + 12 * (half[1] in "pP")
    return hour * HOUR + int(found["minute"]) * MINUTE + float((found["second"] or "0").replace(",", "."))


def read_numbers_as_stamps(cells: pa.ChunkedArray, spelling: Spelling) -> Stamps:
    """Read counts since 1970, which are in UTC, or a spreadsheet's day numbers, which are local."""
    text = pc.replace_substring(cells, ",", ".")
    text = pc.if_else(pc.match_substring_regex(text, r"^\d+(\.\d+)?([eE]\+?\d\d?)?$"), text, None)
    numbers = text.cast(pa.float64()).to_numpy()
    if spelling == "serial":
        clock = np.where((numbers > 1) & (numbers < 1e5), (numbers - _EXCEL_EPOCH) * DAY, np.nan)
        minutes = np.round(clock / MINUTE) * MINUTE
        on_minutes = not (np.abs(clock - minutes) > 5).any()  # four decimals are good to 4.3 s
        return Stamps(minutes if on_minutes else np.round(clock), np.full(len(cells), np.nan))
    # Seconds, milliseconds, microseconds and nanoseconds are told apart by their size.
    thousands = np.floor(np.log10(np.maximum(numbers, _EARLIEST_EPOCH) / _EARLIEST_EPOCH) / 3)
    clock = np.round(numbers / 1000.0**thousands, 3)
    return Stamps(np.where(clock < _FARTHEST, clock, np.nan), np.zeros(len(cells)))


def read_stamps(
    cells: pa.ChunkedArray, order: DateOrder | None, hint: DateOrder | None, zone: ZoneInfo, place: str
) -> Stamps:
    """Read stamps that are written as text.

    `order` is the user's word and `hint` the header's. `zone` tells which CST or IST is meant.
    """
    if iso := _read_iso(cells):
        return iso
    sample = sample_of(cells, 200)
    if are_ranges(sample):
        cells = pc.replace_substring_regex(cells, _RANGE, _RANGE_START)
    for pattern, replacement in _RESPELLINGS:
        if any(re.search(pattern, cell) for cell in sample):
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    parts = pc.extract_regex(cells, _STAMP)
    hour, minute, second = (_floats(pc.struct_field(parts, name)) for name in ("hour", "minute", "second"))
    # Ten years have a few thousand distinct dates, so each is read once. A date alone is its midnight.
    around = pc.binary_join_element_wise(
        *(pc.struct_field(parts, name) for name in ("before", "after")), "\0"
    )
    texts = pc.coalesce(around, cells).combine_chunks().dictionary_encode()
    which = texts.indices.to_numpy()
    dates = [read_date_text(*text.partition("\0")[::2]) for text in texts.dictionary.to_pylist()]
    why = "as set"
    if order is None:
        order, why = choose_order([date for date in dates if date], hint, place)

    facts = np.full((len(dates), 3), np.nan)
    for fact, date in zip(facts, dates, strict=True):
        if date:
            offset = date.offset
            if offset is None and date.abbreviation:
                offset = abbreviation_offset(date.abbreviation, zone)
                if offset is None:
                    continue
            fact[:] = np.array([date.day(order or "dmy"), date.afternoon, offset], float)
    day, afternoon, offsets = (column[which] for column in facts.T)
    hour = np.where(np.isnan(afternoon) | (hour > 12), hour, hour % 12 + 12 * afternoon)
    seconds = np.round(hour * HOUR + minute * MINUTE + second, 3)
    possible = (seconds <= DAY) & (minute < 60) & (second < 61)
    doubtful = any(date and len(date.orders) > 1 for date in dates)
    return Stamps(np.where(possible, day * DAY + seconds, np.nan), offsets, order if doubtful else None, why)


def sample_of(cells: pa.ChunkedArray, count: int) -> list[str]:
    """Return about `count` cells from all over the column, without the empty ones."""
    if len(cells) > count:
        # A slice of each chunk in turn: `take` would first join them all.
        stride = len(cells) // count | 1
        cells = pa.chunked_array([part.take(np.arange(0, len(part), stride)) for part in cells.chunks])
    return [cell for cell in cells.to_pylist() if cell]


def _read_iso(cells: pa.ChunkedArray) -> Stamps | None:
    """Read the column the quick way, if all stamps are ISO 8601, either in UTC or without an offset."""
    in_utc = pc.all(pc.ends_with(cells, "Z")).as_py()
    try:
        times = cells.cast(pa.timestamp("ms", "UTC" if in_utc else None))
    except pa.ArrowInvalid:
        return None
    clock = times.cast(pa.int64()).to_numpy() / 1000
    return Stamps(
        np.where(np.abs(clock) < _FARTHEST, clock, np.nan), np.full(len(cells), 0.0 if in_utc else np.nan)
    )


def _floats(cells: pa.ChunkedArray) -> Floats:
    digits = pc.utf8_lpad(pc.replace_substring(pc.fill_null(cells, ""), ",", "."), 1, "0")
    return digits.cast(pa.float64()).to_numpy()
