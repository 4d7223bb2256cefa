"""Finds the columns that hold a sheet's time, by their content."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sunahead_agent.arrays import Floats
from sunahead_agent.errors import InputError
from sunahead_agent.settings.history import Label
from sunahead_agent.times import DAY, MINUTE
from sunahead_trainer.history.parsers.day_counts import day_count_form
from sunahead_trainer.history.parsers.files import NoHistory
from sunahead_trainer.history.parsers.names import plain, ranks, says
from sunahead_trainer.history.parsers.numbers import is_number
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.stamps import (
    Spelling,
    are_ranges,
    clock_time,
    read_numbers_as_stamps,
    sample_of,
    spelling_of,
)
from sunahead_trainer.history.parsers.time_parts import CLOCK_PARTS, named_parts, unnamed_parts
from sunahead_trainer.history.parsers.undated import NoDates

HEAD_ROWS = 200
"""The rows within which the data must start."""
_A_TIME = r"\w*time\w*|date\w*|datum|\w*zeit\w*|ts|epoch|unix\w*|utc|last (changed|updated)|fecha|data|t"
_START = r"start\w*|begin\w*|from|von"
_END = r"end|ending|ende|until|bis|to"


class TimeColumns(NamedTuple):
    """Where a sheet keeps its time."""

    roles: dict[str, int]
    """The column for each spelling (`stamp`, `date`, `clock`, ...) or part (`year`, `hour`, ...) in use."""
    start: int
    """The first row of data."""
    label: Label | None = None
    """What the stamps mark, where the column's heading or spelling suggests it."""
    has_ends: bool = False
    """Whether another column holds each interval's end, which proves that these stamps are the starts."""


class _Candidate(NamedTuple):
    """A column whose cells could be times, with the heading above them and a few of them."""

    number: int
    spelling: Spelling
    title: str
    sample: list[str]


def find_time(sheet: Sheet, head: list[list[str]], named: list[int]) -> TimeColumns:
    """Find the columns of the time. `named` are those that the settings name, which go before all others."""
    seen = [found for number in range(len(sheet.columns)) if (found := _look(sheet, head, number, named))]
    seen.sort(key=lambda column: _preference(column, named), reverse=True)
    best = {column.spelling: column for column in reversed(seen)}
    parts, parts_row = named_parts(head)
    calendar = "day_of_year" in parts or {"year", "month", "day"} <= set(parts)
    if named and not (set(named) & {*parts.values(), *(column.number for column in seen)}):
        if unnamed := unnamed_parts(sheet, named):
            return TimeColumns(*unnamed)
        example = next((row[named[0]] for row in reversed(head) if row[named[0]]), "")
        raise InputError(
            f"{sheet.name}: column {named[0] + 1}, which `time` under [history] names, holds {example!r} "
            "and the like, not times. Name another, or write them as 2024-06-01 10:15."
        )
    if named and seen and seen[0].number in named and seen[0].spelling != "clock":
        main: _Candidate | None = seen[0]
    elif "stamp" not in best and calendar and ("year" in parts or not set(best) - {"clock"}):
        if "clock" in best and parts.get("hour") == best["clock"].number:
            del parts["hour"]
        clock = {"clock": best["clock"].number} if "clock" in best and "hour" not in parts else {}
        rows, first = range(parts_row + 1, len(head)), next(iter(parts.values()))
        start = next((row for row in rows if re.match(r"\d", head[row][first])), len(head))
        return TimeColumns(parts | clock, start)
    else:
        main = next((best[kind] for kind in ("stamp", "epoch", "date", "serial") if kind in best), None)
        if main and main.spelling == "epoch" and {"date", "clock"} <= set(best) and not main.title:
            main = best["date"]
    if main is None:
        leading = (list(range(count)) for count in range(min(len(sheet.columns) - 1, 5), 1, -1))
        if unnamed := next(filter(None, (unnamed_parts(sheet, columns) for columns in leading)), None):
            return TimeColumns(*unnamed)
        raise _no_time(sheet, head, best.get("clock"))

    start = _first_row(head, main)
    clock_column = best["clock"] if "clock" in best and _whole_days(main) else main
    starts = _interval_starts(sheet, start, clock_column, seen)
    if starts and clock_column is main:
        main = starts
    elif starts:  # of two dates, the start's is the one before its clock time
        dates = [one for one in seen if one.spelling == main.spelling and one.number < starts.number]
        main = max(dates, key=lambda one: one.number, default=main)
    roles: dict[str, int] = {main.spelling: main.number}
    if clock_column.spelling == "clock":
        roles["clock"] = (starts or clock_column).number
    elif _whole_days(main):
        roles |= {part: parts[part] for part in CLOCK_PARTS if part in parts}
        if len(roles) == 1 and (counted := _counted_time(sheet, head, start, main)):
            return counted
    label = "start" if starts or are_ranges(clock_column.sample) else _label(clock_column.title)
    return TimeColumns(roles, start, label, starts is not None)


def _look(sheet: Sheet, head: list[list[str]], number: int, named: list[int]) -> _Candidate | None:
    """Tell from a sample whether one column could hold times."""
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
    return _Candidate(number, spelling, title, sample)


def _preference(column: _Candidate, named: list[int]) -> tuple[int, ...]:
    """Rank columns of times: the named one, then one that varies, marks an end, or is in UTC."""
    return (
        column.number in named,
        plain(column.title) == "time",
        len(set(column.sample)) > 1,
        says(column.title, _END),
        says(column.title, "utc|gmt") or bool(re.search(r":\d\d ?(Z|[+-]\d\d:?\d\d)$", column.sample[0])),
        says(column.title, _A_TIME),
        -column.number,
    )


def _whole_days(column: _Candidate) -> bool:
    """Tell whether the column gives only dates, though it may spell out their midnight."""
    if column.spelling == "serial":
        return all(cell.isdigit() for cell in column.sample)
    if column.spelling == "stamp":
        return all(clock_time(cell) == 0 or spelling_of(cell) == "date" for cell in column.sample)
    return column.spelling == "date"


def _interval_starts(
    sheet: Sheet, start: int, chosen: _Candidate, seen: list[_Candidate]
) -> _Candidate | None:
    """Find from and to columns by their content: each row's end is the next row's start.

    Return the column of starts if `chosen` is either of them. A start is the safer one to read, since the
    last interval of a day ends on the next date.
    """

    def times(column: _Candidate) -> Floats:
        cells = sheet.columns[column.number][start : start + HEAD_ROWS].to_pylist()
        if column.spelling == "epoch":
            return read_numbers_as_stamps(pa.chunked_array([cells]), "epoch").clock % DAY
        return np.array([clock_time(cell) for cell in cells], float)

    for other in seen:
        if other is chosen or other.spelling != chosen.spelling:
            continue
        if says(f"{chosen.title} {other.title}", r"local|lokal\w*|ortszeit") or (
            says(chosen.title, "utc|gmt") != says(other.title, "utc|gmt")
        ):
            continue  # in hourly rows, one time in two zones looks just the same
        steps = np.diff(times(chosen)) % DAY
        steps = np.minimum(steps, DAY - steps)  # the newest row may come first
        if not (steps > 0).any():
            continue
        step = np.median(steps[steps > 0])
        for earlier, later in ((chosen, other), (other, chosen)):
            length = (times(later) - times(earlier)) % DAY
            # Some write the end as the last minute or second of the interval.
            if np.mean((length <= step) & (length >= max(step - MINUTE, 0.75 * step))) > 0.8:
                return earlier
    return None


def _counted_time(sheet: Sheet, head: list[list[str]], start: int, date: _Candidate) -> TimeColumns | None:
    """Find the column whose plain numbers give the time of day, beside one of dates."""
    dates = sheet.columns[date.number][start:]
    for number in sorted(range(len(sheet.columns)), key=lambda number: (number < date.number, number)):
        if number != date.number and (found := day_count_form(sheet.columns[number][start:], dates)):
            form, label = found
            title = head[start - 1][number] if start else ""
            return TimeColumns({date.spelling: date.number, form: number}, start, _label(title) or label)
    return None


def _label(title: str) -> Label | None:
    """Return what the stamps mark, if their heading says one and not the other."""
    start, end = says(title, _START), says(title, _END)
    if start == end:
        return None
    return "start" if start else "end"


def _first_row(head: list[list[str]], time: _Candidate) -> int:
    """Find the first row of data, past any title that has a date in it."""
    alike = ("stamp", "date") if time.spelling in ("stamp", "date") else (time.spelling,)
    filled = [row for row, cells in enumerate(head) if any(cells)]
    for place, row in enumerate(filled):
        cells = head[row]
        if spelling_of(cells[time.number]) in alike:
            has_values = any(is_number(cell) for number, cell in enumerate(cells) if number != time.number)
            next_cells = (head[later][time.number] for later in filled[place + 1 : place + 6])
            # A station's own dates and height may stand in a block of their own, above the header.
            after = head[row + 1 : row + 3]
            if len(after) == 2 and not any(after[0]) and any(after[1]) and not any(map(is_number, after[1])):
                has_values = False
            # A line such as "Exported, 2024-06-01" has no value, and a header comes after it.
            if has_values or all(spelling_of(cell) in alike for cell in next_cells):
                return row
    return next((row for row in filled if spelling_of(head[row][time.number]) in alike), len(head))


def _no_time(sheet: Sheet, head: list[list[str]], clock: _Candidate | None) -> NoHistory:
    """Say what the sheet has in place of times."""
    if clock and any(sum(spelling_of(cell) == "date" for cell in row) > 1 for row in head[:40]):
        return NoHistory(
            f"{sheet.name}: has a day to a column. Transpose it in a spreadsheet, so that each day is a row."
        )
    if clock:
        return NoDates(
            f"{sheet.name}: has times of day, such as {clock.sample[0]}, but no dates. Add a date column, or "
            "put the date in the name of each day's file, as in 2024-06-01.csv.",
            clock.number,
            min(_first_row(head, clock), len(head) - 1),
        )
    filled = [row for row, cells in enumerate(head) if any(cells)]
    if len(filled) < 2:
        return NoHistory(f"{sheet.name}: has no rows of data. Export it again.")
    row = filled[len(filled) // 2]
    return NoHistory(
        f"{sheet.place(row)}: no column holds dates and times; this one reads "
        f"{', '.join(head[row])[:80]!r}. Write them as 2024-06-01 10:15, or name the column with `time` "
        "under [history]."
    )
