"""Reads a time of day that is written as a plain number beside the date.

`1015` may be a clock time or a minute of the day, and `10` an hour or the number of a half hour. The heading
seldom tells, but in only one form do the numbers run through each day at a steady step.
"""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.history import Label
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_trainer.history.parsers.zones import offsets_at, to_utc

_INTERVALS = {f"interval of {minutes} min": minutes * MINUTE for minutes in (60, 30, 15, 10, 5)}
"""The forms that number a day's intervals, with the seconds in each."""
_SCALES = {"fraction of a day": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": 1}
_PACKED = {"hh.mm": 10_000, "hhmm": 100, "hhmmss": 1}
"""The forms that are a clock time without its colons, with the factor that makes each one hhmmss."""
FORMS = (*_INTERVALS, *_PACKED, *_SCALES)
_SAMPLE_ROWS = 3000
_SHORTEST_DAY = 6 * HOUR
"""The least that the times must span. Less would make the numbers of 48 half hours as many minutes."""


def day_count_form(cells: pa.ChunkedArray, dates: pa.ChunkedArray) -> tuple[str, Label | None] | None:
    """Return the form in which `cells` are times of day, and what they mark if the form tells."""
    numbers, days = _numbers(cells[:_SAMPLE_ROWS]), np.array(dates[:_SAMPLE_ROWS].to_pylist())
    timed = ~np.isnan(numbers) & pd.Series(days).duplicated(keep=False).to_numpy()  # not a row of totals
    numbers, days = numbers[timed], days[timed]
    same_day = days[1:] == days[:-1]
    if not same_day.any():
        return None
    for form in FORMS:
        seconds = _seconds(form, numbers)
        steps = np.abs(np.diff(seconds))[same_day]
        steps = steps[steps != 0]
        if np.isnan(seconds).any() or seconds.max() > DAY + HOUR or np.ptp(seconds) < _SHORTEST_DAY:
            continue
        step = np.median(steps) if len(steps) else 0
        if not 0 < step <= HOUR or np.mean(np.abs(steps - step) <= step / 10) < 0.9:
            continue
        if form not in _INTERVALS:
            return form, None
        if step == _INTERVALS[form] and (seconds.max() >= DAY - step or step == HOUR):
            return form, "start" if numbers.min() == 0 and step < HOUR else None
    return None


def seconds_into_day(form: str, cells: pa.ChunkedArray, midnights: Floats, zone: ZoneInfo) -> Floats:
    """Return what the clock showed in each row, in seconds after its date's midnight."""
    seconds = _seconds(form, _numbers(cells))
    if form not in _INTERVALS:
        return seconds
    # Where daylight saving changes, a day has an hour's intervals more or fewer, and the clock skips.
    by_day = pd.Series(seconds).groupby(midnights)
    spans = (by_day.max() - by_day.min() + _INTERVALS[form])[lambda spans: (spans - DAY).abs() == HOUR]
    for midnight, span in spans.items():
        start, end = to_utc(np.array([midnight, midnight + DAY]), zone)
        if end - start == span:
            rows = midnights == midnight
            offsets = offsets_at(start + np.nan_to_num(seconds[rows]), zone)
            seconds[rows] += offsets - (midnight - start)
    return seconds


def _seconds(form: str, numbers: Floats) -> Floats:
    """Read numbers in one form. One that the form cannot have becomes NaN."""
    if form in _INTERVALS:
        return np.where(numbers % 1 == 0, numbers * _INTERVALS[form], np.nan)
    if form in _SCALES:
        seconds = numbers * _SCALES[form]
        return np.round(seconds / MINUTE) * MINUTE if _SCALES[form] >= HOUR else seconds
    packed = np.round(numbers * _PACKED[form], 3)
    hour, minute, second = packed // 10_000, packed // 100 % 100, packed % 100
    possible = (minute < 60) & (second < 60)
    return np.where(possible, hour * HOUR + minute * MINUTE + second, np.nan)


def _numbers(cells: pa.ChunkedArray) -> Floats:
    found = pc.extract_regex(cells, r"^(?P<number>\d{1,6}(?:[.,h]\d+)?)(?: ?(?:UTC|h))?$")
    text = pc.replace_substring_regex(pc.struct_field(found, "number"), "[,h]", ".")
    return text.cast(pa.float64()).to_numpy()
