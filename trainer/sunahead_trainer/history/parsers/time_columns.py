"""Finds the columns that hold a sheet's time, by their content, and reads them."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import DateOrder, Label
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_trainer.history.parsers.dates import order_in_header
from sunahead_trainer.history.parsers.files import NoHistory
from sunahead_trainer.history.parsers.names import plain, ranks, says
from sunahead_trainer.history.parsers.numbers import is_number
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.stamps import (
    Spelling,
    Stamps,
    is_range,
    read_numbers_as_stamps,
    read_stamps,
    sample_of,
    spelling_of,
)

HEAD_ROWS = 200
_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mo|monat",
    "day": "day|dy|tag",
    "day_of_year": "doy|jday|dayofyear|julianday",
    "hour": "hour|hr|hh|stunde|hourending",
    "hour_minute": "hhmm|hourminute|[a-z]st",
    "minute": "minute|min",
    "second": "second|sec|sekunde",
}
_SECONDS = {"hour": HOUR, "minute": MINUTE, "second": 1}
_A_TIME = r"\w*time\w*|date\w*|datum|\w*zeit\w*|ts|epoch|unix\w*|utc|last (changed|updated)|fecha|data|t"
_START = r"start\w*|begin\w*|from|von"
_END = r"end|ending|ende|until|bis|to"


class TimeColumns(NamedTuple):
    roles: dict[str, int]
    """The column for each spelling (`stamp`, `date`, `clock`, ...) or part (`year`, `hour`, ...) in use."""
    start: int
    """The first row of data."""
    label: Label | None = None
    """Where the column says what its stamps mark."""


class _Seen(NamedTuple):
    number: int
    spelling: Spelling
    title: str
    sample: list[str]


def find_time(sheet: Sheet, head: list[list[str]], named: list[int]) -> TimeColumns:
    """`named` are the columns that the settings name, which go before all others."""
    seen = [found for number in range(len(sheet.columns)) if (found := _look(sheet, head, number, named))]
    seen.sort(key=lambda column: _preference(column, named), reverse=True)
    best = {column.spelling: column for column in reversed(seen)}
    parts, parts_row = _parts(head)
    calendar = "year" in parts and ("day_of_year" in parts or {"month", "day"} <= set(parts))
    if named and not (set(named) & {*parts.values(), *(column.number for column in seen)}):
        example = next((row[named[0]] for row in reversed(head) if row[named[0]]), "")
        raise InputError(
            f"{sheet.name}: column {named[0] + 1}, which `time` under [history] names, holds {example!r} "
            "and the like, not times. Name another, or write them as 2024-06-01 10:15."
        )
    if named and seen and seen[0].number in named and seen[0].spelling != "clock":
        main: _Seen | None = seen[0]
    elif "stamp" not in best and calendar:
        clock = {"clock": best["clock"].number} if "clock" in best and "hour" not in parts else {}
        rows = range(parts_row + 1, len(head))
        start = next((row for row in rows if re.match(r"\d", head[row][parts["year"]])), len(head))
        return TimeColumns(parts | clock, start)
    else:
        main = next((best[kind] for kind in ("stamp", "epoch", "date", "serial") if kind in best), None)
        if main and main.spelling == "epoch" and {"date", "clock"} <= set(best) and not main.title:
            main = best["date"]
    if main is None:
        raise NoHistory(_no_time(sheet, head, best.get("clock")))

    roles: dict[str, int] = {main.spelling: main.number}
    clock_column = main
    if all(re.fullmatch(r"[^:]*( 0?0:00(:00)?)?", cell) for cell in main.sample) and main.spelling != "epoch":
        whole_days = main.spelling != "serial" or all(cell.isdigit() for cell in main.sample)
        if "clock" in best and whole_days:
            clock_column = best["clock"]
            roles["clock"] = clock_column.number
        elif main.spelling == "date":
            roles |= {part: parts[part] for part in (*_SECONDS, "hour_minute") if part in parts}
    return TimeColumns(roles, _first_row(head, main), _label(clock_column))


def read_time(sheet: Sheet, time: TimeColumns, settings: Settings, order: DateOrder | None) -> Stamps:
    """One stamp for each row from `time.start`."""
    cells = {role: sheet.columns[number][time.start :] for role, number in time.roles.items()}
    role, number = next(iter(time.roles.items()))
    zone = settings.site.zone
    if role in ("epoch", "serial"):
        stamps = read_numbers_as_stamps(cells[role], "epoch" if role == "epoch" else "serial")
    elif role in ("stamp", "date"):
        hint = order_in_header(sheet.columns[number][: time.start].to_pylist())
        stamps = read_stamps(cells[role], order, hint, zone, sheet.place(time.start))
    else:
        stamps = Stamps(_calendar(cells), np.full(len(sheet) - time.start, np.nan))
    clock = stamps.clock
    if "clock" in cells:
        dated = pc.binary_join_element_wise("1970-01-01", cells["clock"], " ")
        of_day = read_stamps(pc.if_else(pc.equal(cells["clock"], ""), "", dated), None, None, zone, "")
        return stamps._replace(clock=clock + of_day.clock, offsets=of_day.offsets)
    if "hour_minute" in cells and "hour" not in cells:
        packed = _numbers(cells["hour_minute"])
        return stamps._replace(clock=clock + packed // 100 * HOUR + packed % 100 * MINUTE)
    for part, seconds in _SECONDS.items():
        if part in cells:
            numbers = _numbers(cells[part])
            clock = clock + np.where(numbers <= (24 if part == "hour" else 60), numbers * seconds, np.nan)
    return stamps._replace(clock=np.round(clock, 3))


def _look(sheet: Sheet, head: list[list[str]], number: int, named: list[int]) -> _Seen | None:
    sample = [cell for cell in sample_of(sheet.columns[number], 30) if re.search(r"\d", cell)]
    spellings = [spelling_of(cell) for cell in sample]
    counts = Counter(spelling for spelling in spellings if spelling)
    if not counts or counts.total() < 0.4 * len(sample):
        return None
    spelling: Spelling = "stamp" if counts["stamp"] > counts["date"] / 4 else counts.most_common(1)[0][0]
    above = itertools.takewhile(lambda cell: not spelling_of(cell), (row[number] for row in head))
    title = ["", *filter(None, above)][-1]
    sample = [cell for cell, its in zip(sample, spellings, strict=True) if its]
    if all(map(is_number, sample)) and number not in named and not says(title, _A_TIME):
        # A meter's reading can have the size of a serial number or a Unix time.
        if spelling in ("serial", "epoch") and (ranks(title) or (number and spelling == "serial")):
            return None
        if counts.total() < 0.8 * len(spellings) - 1:
            return None
    return _Seen(number, spelling, title, sample)


def _preference(column: _Seen, named: list[int]) -> tuple[int, ...]:
    return (
        column.number in named,
        plain(column.title) == "time",
        len(set(column.sample)) > 1,
        says(column.title, _END),
        says(column.title, "utc|gmt") or bool(re.search(r":\d\d ?(Z|[+-]\d\d:?\d\d)$", column.sample[0])),
        says(column.title, _A_TIME),
        -column.number,
    )


def _label(column: _Seen) -> Label | None:
    if is_range(column.sample[0]) or (says(column.title, _START) and not says(column.title, _END)):
        return "start"
    return "end" if says(column.title, _END) and not says(column.title, _START) else None


def _parts(head: list[list[str]]) -> tuple[dict[str, int], int]:
    """The columns called year, month and so on, and the row that names most of them."""
    found: tuple[dict[str, int], int] = ({}, 0)
    for row, cells in enumerate(head[:40]):
        parts: dict[str, int] = {}
        for number, cell in enumerate(cells):
            if cell[:1].isalpha():
                name = plain(re.sub(r"\s*[(\[].*", "", cell))
                for part, pattern in _PARTS.items():
                    if re.fullmatch(pattern, name):
                        parts.setdefault(part, number)
        if len(parts) > len(found[0]):
            found = ({part: parts[part] for part in _PARTS if part in parts}, row)
    return found


def _first_row(head: list[list[str]], time: _Seen) -> int:
    alike = ("stamp", "date") if time.spelling in ("stamp", "date") else (time.spelling,)
    filled = [row for row, cells in enumerate(head) if any(cells)]
    for place, row in enumerate(filled):
        cells = head[row]
        if spelling_of(cells[time.number]) in alike:
            has_values = any(is_number(cell) for number, cell in enumerate(cells) if number != time.number)
            next_cells = (head[later][time.number] for later in filled[place + 1 : place + 6])
            # A line such as "Exported, 2024-06-01" has no value, and a header comes after it.
            if has_values or all(spelling_of(cell) in alike for cell in next_cells):
                return row
    return next((row for row in filled if spelling_of(head[row][time.number]) in alike), len(head))


def _calendar(cells: dict[str, pa.ChunkedArray]) -> Floats:
    by_month = "month" in cells and "day" in cells
    year = _numbers(cells["year"])
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    month, day = (_numbers(cells["month"]), _numbers(cells["day"])) if by_month else (1, 1)
    packed, which = np.unique(np.nan_to_num(year * 10_000 + month * 100 + day), return_inverse=True)
    dates = pd.to_datetime([f"{date:.0f}" for date in packed], format="%Y%m%d", errors="coerce")
    seconds = ((dates - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy()[which]
    return seconds if by_month else seconds + (_numbers(cells["day_of_year"]) - 1) * DAY


def _numbers(cells: pa.ChunkedArray) -> Floats:
    text = pc.if_else(pc.match_substring_regex(cells, r"^\d{1,4}([.,]\d*)?$"), cells, None)
    return pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy()


def _no_time(sheet: Sheet, head: list[list[str]], clock: _Seen | None) -> str:
    if clock:
        return f"{sheet.name}: has times of day, such as {clock.sample[0]}, but no dates. Add a date column."
    filled = [row for row, cells in enumerate(head) if any(cells)]
    if len(filled) < 2:
        return f"{sheet.name}: has no rows of data. Export it again."
    row = filled[len(filled) // 2]
    return (
        f"{sheet.place(row)}: no column holds dates and times; this one reads "
        f"{', '.join(head[row])[:80]!r}. Write them as 2024-06-01 10:15, or name the column with `time` "
        "under [history]."
    )
