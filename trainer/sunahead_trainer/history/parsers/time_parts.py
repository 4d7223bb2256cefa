"""Finds and reads a time that is spread over columns of numbers, such as year, month, day and hour."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_trainer.history.parsers.names import plain
from sunahead_trainer.history.parsers.sheets import Sheet

_PARTS = {
    "year": "year|yr|yy|yyyy|jahr",
    "month": "month|mo|mm|monat",
    "day": "day|dy|dd|tag",
    "day_of_year": "doy|jday|yday|dayofyear|julianday|julian|tagdesjahres",
    "hour": "hour|hr|hh|stunde|hourending",
    "hour_minute": "hhmm|hourminute|[a-z]st",
    "minute": "minute|min|mn|mm",
    "second": "second|sec|sekunde",
}
_SECONDS = {"hour": HOUR, "minute": MINUTE, "second": 1}
_UNNAMED_PARTS = (
    ("year", "month", "day", "hour", "minute"),
    ("year", "month", "day", "hour_minute"),
    ("year", "month", "day", "hour"),
    ("year", "day_of_year", "hour", "minute"),
    ("year", "day_of_year", "hour_minute"),
    ("year", "day_of_year", "hour"),
    ("day_of_year", "hour", "minute"),
    ("day_of_year", "hour_minute"),
    ("day_of_year", "hour"),
    ("year", "day_of_year"),
)
"""The orders in which loggers write the parts of a time, where no heading names them."""
_LIMITS = {
    "year": (1970, 2100),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 367),
    "hour": (0, 24),
    "hour_minute": (0, 2400),
    "minute": (0, 59),
}
CLOCK_PARTS = (*_SECONDS, "hour_minute")
"""The parts that give a time of day."""
_SAMPLE_ROWS = 400
"""The rows by which unnamed columns are judged. They reach well past the longest header."""


def named_parts(head: list[list[str]]) -> tuple[dict[str, int], int]:
    """Find the columns called year, month and so on, and the row that names most of them."""
    found: tuple[dict[str, int], int] = ({}, 0)
    for row, cells in enumerate(head[:40]):
        parts: dict[str, int] = {}
        for number, cell in enumerate(cells):
            if cell[:1].isalpha():
                name = plain(re.sub(r"\s*[(\[].*", "", cell))
                for part, pattern in _PARTS.items():
                    if re.fullmatch(pattern, name) and part not in parts:
                        parts[part] = number
                        break
        if "day" in parts and "year" in parts and not {"month", "day_of_year"} & set(parts):
            parts["day_of_year"] = parts.pop("day")
        if "time" in map(plain, cells) and "day_of_year" in parts and "hour" not in parts:
            parts.setdefault("hour", list(map(plain, cells)).index("time"))
        if len(parts) > len(found[0]):
            found = ({part: parts[part] for part in _PARTS if part in parts}, row)
    return found


def unnamed_parts(sheet: Sheet, columns: list[int]) -> tuple[dict[str, int], int] | None:
    """Find the parts, such as day and hhmm, as which `columns` keep a steady step, and their first row."""
    numbers = [_numbers(sheet.columns[number][:_SAMPLE_ROWS]) for number in columns]
    for parts in (parts for parts in _UNNAMED_PARTS if len(parts) == len(columns)):
        limits = (_LIMITS[part] for part in parts)
        fits = np.all(
            [(low <= own) & (own <= high) for own, (low, high) in zip(numbers, limits, strict=True)], 0
        )
        start = int(fits.argmax())
        if fits.sum() < 3 or fits[start:].mean() < 0.9:
            continue
        cells = {
            part: sheet.columns[number][start : len(fits)]
            for part, number in zip(parts, columns, strict=True)
        }
        steps = np.diff((midnights(cells, 2000) + time_of_day(cells))[fits[start:]])
        step = np.median(steps)
        if MINUTE <= step <= HOUR and np.mean(np.abs(steps - step) < step / 10) > 0.8 and (steps > 0).all():
            return dict(zip(parts, columns, strict=True)), start
    return None


def midnights(cells: dict[str, pa.ChunkedArray], first_year: int | None) -> Floats:
    """Return each row's midnight in seconds since 1970. `first_year` serves where no column has the year."""
    by_month = "month" in cells and "day" in cells
    if "year" in cells:
        year = _numbers(cells["year"])
    else:
        new_year = np.diff(_numbers(cells["day_of_year"]), prepend=0) < -300
        year = np.cumsum(new_year) + float(first_year or 0)
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    month, day = (_numbers(cells["month"]), _numbers(cells["day"])) if by_month else (1, 1)
    packed, which = np.unique(np.nan_to_num(year * 10_000 + month * 100 + day), return_inverse=True)
    dates = pd.to_datetime([f"{date:.0f}" for date in packed], format="%Y%m%d", errors="coerce")
    seconds = ((dates - pd.Timestamp(0)) / pd.Timedelta(seconds=1)).to_numpy()[which]
    if by_month:
        return seconds
    days = _numbers(cells["day_of_year"]) - 1
    if set(cells) & {"hour", "hour_minute", "clock"}:
        return seconds + np.floor(days) * DAY
    return seconds + np.round(days * DAY / MINUTE) * MINUTE  # its fraction is the time of day


def time_of_day(cells: dict[str, pa.ChunkedArray]) -> Floats | float:
    """Return the seconds after midnight that the columns of hours, minutes and seconds give."""
    if "hour_minute" in cells and "hour" not in cells:
        packed = _numbers(cells["hour_minute"])
        return packed // 100 * HOUR + packed % 100 * MINUTE
    total: Floats | float = 0.0
    for part, seconds in _SECONDS.items():
        if part in cells:
            numbers = _numbers(cells[part])
            if part == "hour" and np.nanmax(numbers, initial=0) >= 100 and not np.any(numbers % 100 >= 60):
                return time_of_day({"hour_minute": cells[part]})
            total = total + np.where(numbers <= (24 if part == "hour" else 60), numbers * seconds, np.nan)
    return total


def _numbers(cells: pa.ChunkedArray) -> Floats:
    text = pc.if_else(pc.match_substring_regex(cells, r"^\d{1,4}([.,]\d*)?$"), cells, None)
    return pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy()
