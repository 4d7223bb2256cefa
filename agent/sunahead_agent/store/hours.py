"""The unit of storage: one hour of one series, as a table with a column for each minute.

Its rows are the mean, the seconds covered, the mean clear-sky reference, the number of readings, and 1
where the minute is suspect. A coarse reading is a run of equal minutes, each with its share of the
reading. That is all that the timeline holds, so it comes back as it was.
"""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.series import CLEAR, READINGS, SECONDS, VALUE, Series
from sunahead_agent.engine.timeline import Timeline
from sunahead_agent.times import HOUR, MINUTE
from sunahead_agent.variables import VARIABLES

SUSPECT = 4
_SHAPE = (5, 60)
_COVERED = 1e-3
"""Seconds. Less is what rounding leaves in a running total."""


def pack(hour: Floats) -> bytes:
    return zlib.compress(hour.astype("<f4").tobytes())


def unpack(data: bytes) -> Floats | None:
    """None where the bytes are damaged."""
    try:
        return np.frombuffer(zlib.decompress(data), "<f4").reshape(_SHAPE)
    except (zlib.error, ValueError, TypeError):
        return None


def changed_hours(timeline: Timeline) -> Iterator[tuple[int, str, Floats]]:
    """The start, series and table of each hour that has changed since `mark_saved`."""
    for name, series in timeline.series.items():
        for first in range(series.changed_from // 60 * 60, series.head, 60):
            totals = series.at(np.arange(first, first + 61))
            sums = (totals[1:] - totals[:-1]).T
            covered = sums[SECONDS] > _COVERED
            if covered.any():
                hour = np.vstack((sums, series.suspect[first : first + 60])) * covered
                hour[[VALUE, CLEAR]] /= np.maximum(sums[SECONDS], _COVERED)
                yield timeline.origin + first * MINUTE, name, hour.astype(np.float32)


def mark_saved(timeline: Timeline, saved: bool = True) -> None:
    for series in timeline.series.values():
        series.changed_from = timeline.minutes if saved else 0


def merged(stored: Floats | None, new: Floats, keep_stored: bool) -> Floats:
    """Minutes that only one of the two has are kept. `keep_stored` says which wins where both have."""
    if stored is None:
        return new
    return np.where(new[SECONDS] > (stored[SECONDS] if keep_stored else 0), new, stored)


def lay_hours(timeline: Timeline, hours: Iterable[tuple[int, str, Floats]], until: float) -> None:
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


def minute_means(start: int, hours: Mapping[str, Floats]) -> Iterator[tuple[int, dict[str, float]]]:
    """The end of each minute of one hour, with its means by variable. Withheld readings are among them."""
    rows: list[dict[str, float]] = [{} for _ in range(HOUR // MINUTE)]
    # Curtailed power comes last, so that it marks every minute that it touches.
    for name in sorted(hours, key=lambda name: (name == "curtailed:power", name in VARIABLES)):
        variable, means = name.rpartition(":")[2], hours[name][VALUE].tolist()
        for minute in np.flatnonzero(hours[name][SECONDS]).tolist():
            mean = round(float(f"{means[minute]:.7g}"), 4) + 0.0  # the digits that float32 holds; never -0
            if variable == "wind_direction":
                mean = round(mean % 360, 3) % 360
            rows[minute][variable] = float(mean > 0) if variable == "curtailed" else mean
            if name == "curtailed:power":
                rows[minute]["curtailed"] = 1.0
    return ((start + MINUTE * (minute + 1), row) for minute, row in enumerate(rows) if row)
