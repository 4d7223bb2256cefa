"""Turns a table with a day to a row, and a column for each time of day, into one with a row for each time."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.stamps import sample_of, spelling_of
from sunahead_trainer.history.parsers.units import is_unit

_FEWEST_TIMES = 12
"""Fewer headings than this cannot cover the daylight by hours."""
_HEADING_ROWS = 40
_A_TOTAL = r"(?i)\b(total|sum|summe|gesamt)\b"
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::00)? ?(?:([ap])\.?m)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d+(?:[.,]\d+)?)(\D*)")


def with_a_row_for_each_time(sheet: Sheet) -> Sheet:
    """Return the sheet as it is, unless it has a day to a row.

    The new sheet keeps the other columns, and adds the clock time and a column called `reading`.
    """
    if len(sheet.columns) <= _FEWEST_TIMES:
        return sheet
    for row, cells in enumerate(sheet.head(_HEADING_ROWS)):
        if any(spelling_of(cell) == "stamp" for cell in cells) and not any(map(_CLOCK.fullmatch, cells)):
            continue
        for _, run in itertools.groupby(enumerate(cells), lambda numbered: _pattern(numbered[1])):
            columns = [number for number, _ in run]
            times = _times_of_day([cells[number] for number in columns])
            if times is not None and _has_whole_days(sheet, row, columns):
                return _unfolded(sheet, row, columns, times)
    return sheet


def _pattern(heading: str) -> str:
    """Return what headings of one run have in common: being a clock time, or the text round their number."""
    if _CLOCK.search(heading):
        return "clock"
    found = _NUMBERED.fullmatch(heading)
    return f"{found[1]}#{found[3]}" if found else heading


def _times_of_day(headings: list[str]) -> Floats | None:
    """Return the seconds after midnight at which each column's interval starts, if the headings tell."""
    if len(headings) < _FEWEST_TIMES:
        return None
    if clocks := [found for heading in headings if (found := _CLOCK.search(heading))]:
        hours = [
            int(found[1]) % 12 + 12 * (found[3] in "pP") if found[3] else int(found[1]) for found in clocks
        ]
        times = np.array(hours, float) * HOUR + np.array([int(found[2]) for found in clocks]) * MINUTE
        times[-1] = times[-1] or DAY
        is_range = len(_CLOCK.findall(headings[0])) > 1
        if times[-1] == DAY and not is_range:
            times -= times[1] - times[0]
    else:
        numbers = [found[2] for heading in headings if (found := _NUMBERED.fullmatch(heading))]
        if len(numbers) < len(headings) or DAY % len(numbers) or len(numbers) % 24:
            return None
        # They are hours or count the intervals, from 0 or from 1. Either way they divide the day evenly.
        steps = np.diff([float(number.replace(",", ".")) for number in numbers])
        if steps[0] <= 0 or not np.allclose(steps, steps[0], atol=0.02):
            return None
        times = np.arange(len(numbers)) * DAY / len(numbers)
    steps = np.diff(times)
    return times if 0 < steps[0] <= HOUR and (steps == steps[0]).all() and times[0] >= 0 else None


def _has_whole_days(sheet: Sheet, heading_row: int, times: list[int]) -> bool:
    """Tell whether the other columns give dates and no time of day, unlike a plant with 24 inverters."""
    dated = False
    for number, column in enumerate(sheet.columns):
        if number not in times:
            sample = sample_of(column[heading_row + 1 :], 10)
            stamps = [cell for cell in sample if spelling_of(cell) in ("date", "stamp", "clock", "serial")]
            if len({tuple(_CLOCK.findall(cell)[:1]) for cell in stamps}) > 1:
                return False
            dated |= 2 * len(stamps) > len(sample)
    return dated


def _unfolded(sheet: Sheet, heading_row: int, columns: list[int], times: Floats) -> Sheet:
    """Give each cell under the headings in `columns` a row of its own, beside its day's other cells."""
    *above, headings = sheet.head(heading_row + 1)
    is_total = pc.match_substring_regex(sheet.columns[0], _A_TOTAL).to_numpy()
    day_rows = np.flatnonzero(~is_total[heading_row + 1 :]) + heading_row + 1
    days, day_of_row = len(day_rows), np.repeat(day_rows, len(columns))
    others = [number for number in range(len(sheet.columns)) if number not in columns]
    others = [number for number in others if not re.search(_A_TOTAL, headings[number])]
    names = [headings[number] for number in others] + ["start of interval", "reading"]
    clocks = [f"{int(time // HOUR):02}:{int(time % HOUR // MINUTE):02}" for time in times]
    readings = pa.chunked_array([part for number in columns for part in sheet.columns[number].chunks])
    bodies = [sheet.columns[number].take(day_of_row) for number in others]
    bodies.append(pa.chunked_array([clocks * days], pa.string()))
    bodies.append(readings.take(day_of_row + np.tile(np.arange(len(columns)) * len(sheet), days)))

    words = re.findall(
        r"[^\W\d_]{2,}(?:/m2|/m²)?|\bW\b", " ".join([headings[columns[0]], *map(" ".join, above)])
    )
    units = [""] * (len(names) - 1) + [
        next((word for word in words if "W" in word.upper() and is_unit(word)), "")
    ]
    return replace(
        sheet,
        kind=f"{sheet.kind}, a day to a row",
        columns=[
            pa.chunked_array([pa.array([name, unit]), *body.chunks])
            for name, unit, body in zip(names, units, bodies, strict=True)
        ],
        widths=None,
        lines=np.concatenate(([heading_row] * 2, day_of_row)),
        doubt="it has a day to a row, whose values are read as one column called 'reading'",
    )
