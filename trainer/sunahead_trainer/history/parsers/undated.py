"""Gives each row its date, where a sheet has times of day and writes each date only once."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_trainer.history.parsers.files import NoHistory
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.stamps import clock_time, spelling_of

_A_DATE = r"(?<!\d)(?:20\d\d([-_./]?)[01]\d\1[0-3]\d|\d\d?([./])\d\d?\2(?:19|20)\d\d)(?!\d)"
_MOST_ROWS = 90_000
"""One day has no more rows than this, at one a second."""


class NoDates(NoHistory):
    """A sheet has times of day in `column`, from the row `start` on, and no column of dates."""

    def __init__(self, message: str, column: int, start: int) -> None:
        super().__init__(message)
        self.column, self.start = column, start


def with_dates(sheet: Sheet, undated: NoDates, warnings: list[str]) -> Sheet:
    """Return the sheet with a date in each row. Raises `undated` if nothing gives one."""
    for number, column in enumerate(sheet.columns):
        if spelling_of(column[undated.start].as_py()) == "date":
            return _with_column(sheet, number, _filled_down(column, undated.start))
    title = " ".join(cell for row in sheet.head(undated.start) for cell in row)
    for source, text in (("heading", title), ("name", sheet.name.rpartition("/")[2])):
        dates = {found[0].replace("_", "-") for found in re.finditer(_A_DATE, text)}
        if len(dates) == 1 and (stamps := _stamps_of_one_day(sheet, undated, date := dates.pop())):
            warnings.append(
                f"{sheet.name}: has only times of day, and takes the date {date} from its {source}."
            )
            return _with_column(sheet, undated.column, stamps)
    raise undated


def _with_column(sheet: Sheet, number: int, column: pa.ChunkedArray) -> Sheet:
    return replace(sheet, columns=[*sheet.columns[:number], column, *sheet.columns[number + 1 :]])


def _filled_down(column: pa.ChunkedArray, start: int) -> pa.ChunkedArray:
    """Repeat each cell in the empty ones under it, as a spreadsheet's merged cells mean."""
    body = pc.fill_null_forward(pc.if_else(pc.equal(column[start:], ""), None, column[start:]))
    return pa.chunked_array([*column[:start].chunks, *body.chunks], pa.string())


def _stamps_of_one_day(sheet: Sheet, undated: NoDates, date: str) -> pa.ChunkedArray | None:
    """Put the date before each time, unless the times start again, as those of several days do."""
    if len(sheet) > _MOST_ROWS:
        return None
    cells = sheet.columns[undated.column].to_pylist()
    times = {row: clock_time(cells[row]) for row in range(undated.start, len(cells))}
    rows = [row for row, time in times.items() if time is not None]
    if len(rows) > 2 and times[rows[-1]] == 0 and (times[rows[-2]] or 0) > (times[rows[0]] or 0):
        cells[rows[-1]], times[rows[-1]] = "24:00", clock_time("24:00")
    steps = np.diff(np.array([times[row] for row in rows], float))
    if (steps > 0).any() and (steps < 0).any():
        return None
    for row in rows:
        cells[row] = f"{date} {cells[row]}"
    return pa.chunked_array([cells], pa.string())
