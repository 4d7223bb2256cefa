"""The timeline's readings cut into hours, which is how they are saved and brought back."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.series import CLEAR, READINGS, SECONDS, VALUE, Series
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.times import MINUTE

SUSPECT = 4
"""The row of `Hour.minutes` that follows the four of a series."""
_COVERED = 1e-3
"""The fewest seconds of a minute that count as measured. Less is what rounding leaves in a running total."""


class Hour(NamedTuple):
    """One hour of one series. That is all that the timeline holds of it, so it comes back as it was."""

    start: int
    series: str
    minutes: Floats
    """A column for each minute. The rows are the mean, the seconds covered, the mean clear-sky reference,
    the number of readings, and 1 where the minute is suspect. A coarse reading is a run of equal minutes."""


def changed_hours(timeline: Timeline) -> Iterator[Hour]:
    """Yield each hour that has changed since `mark_saved`."""
    for name, series in timeline.series.items():
        for first in range(series.changed_from // 60 * 60, series.head, 60):
            totals = series.at(np.arange(first, first + 61))
            sums = (totals[1:] - totals[:-1]).T
            covered = sums[SECONDS] > _COVERED
            if covered.any():
                hour = np.vstack((sums, series.suspect[first : first + 60])) * covered
                hour[[VALUE, CLEAR]] /= np.maximum(sums[SECONDS], _COVERED)
                yield Hour(timeline.origin + first * MINUTE, name, hour.astype(np.float32))


def mark_saved(timeline: Timeline, saved: bool = True) -> None:
    for series in timeline.series.values():
        series.changed_from = timeline.minutes if saved else 0


def load_hours(timeline: Timeline, hours: Iterable[Hour], until: float) -> None:
    """Make the timeline hold these hours, as far as `until`, and nothing else."""
    timeline.series.clear()
    last = math.ceil((until - timeline.origin) / MINUTE)
    for start, name, hour in hours:
        first = timeline.position(start)
        minutes = hour[:, : max(last - first, 0)]
        if np.count_nonzero(minutes[SECONDS]):
            series = timeline.series.get(name) or timeline.series.setdefault(name, Series(timeline.minutes))
            series.totals[first + 1 : first + 1 + minutes.shape[1]] = minutes[: READINGS + 1].T
            series.suspect[first : first + minutes.shape[1]] = minutes[SUSPECT]
    for series in timeline.series.values():  # from each minute's means to running totals
        series.head = int(np.flatnonzero(series.totals[:, SECONDS])[-1])
        totals = series.totals[: series.head + 1]
        for column in (VALUE, CLEAR):
            totals[:, column] *= totals[:, SECONDS]
        np.cumsum(totals, axis=0, out=totals)


def refer_anew(timeline: Timeline) -> None:
    """Set the readings against the timeline's own sky, in place of the one that they were stored with."""
    for name, series in timeline.series.items():
        if name in timeline.clear:
            totals = series.totals[: series.head + 1]
            clear = np.diff(timeline.clear[name][: series.head + 1])
            totals[1:, CLEAR] = np.cumsum(np.diff(totals[:, SECONDS]) * clear)
    mark_saved(timeline, saved=False)
