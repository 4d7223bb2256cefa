"""Finds lasting changes of an array's output, as when a string fails or modules are added."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.checking.faults import Track

_DAYS = 21
_DIMMEST = 500
"""W/m2. Under a lower sun, the ratio says more of the array's tilt than of its size."""
_SMALLEST = 1.35
"""The ratio of the best days on either side. Seasons and dull weeks stay under it."""


class Change(NamedTuple):
    time: float
    ratio: float


def capacity_changes(track: Track) -> list[Change]:
    """Compares the best days before and after each day, by their output per unit of clear sky."""
    clear = reference(track.site, track.times - track.step / 2).plane
    bright = clear > np.maximum(0.5 * np.maximum.reduceat(clear, track.day_starts)[track.day], _DIMMEST)
    levels = pd.Series(track.values[bright] / clear[bright]).groupby(track.day[bright]).quantile(0.8)
    levels = levels[levels > 0.03 * levels.quantile(0.9)]
    if len(levels) < 2 * _DAYS:
        return []
    logs = np.log(levels.reset_index(drop=True))

    def jump(days: int) -> pd.Series:
        before = logs.rolling(days, min_periods=_DAYS).quantile(0.95).shift(1)
        return logs[::-1].rolling(days, min_periods=_DAYS).quantile(0.95)[::-1] - before

    near, far = jump(_DAYS), jump(3 * _DAYS)
    size = np.fmin(near.abs(), far.abs()).where(near * far > 0, 0).to_numpy(copy=True)
    changes = []
    while size.max() >= np.log(_SMALLEST):
        day = int(size.argmax())
        first = max(day - _DAYS, 0)
        window = logs[first : day + _DAYS]
        # The change lies right after the last day on the higher level, or at the first.
        high = np.flatnonzero(window > window.quantile(0.95) - size[day] / 2) + first
        edge = min(high[-1] + 1 if far[day] < 0 else high[0], len(levels) - 1)
        noon = float(np.median(track.times[track.day == levels.index[edge]]))
        changes.append(Change(noon, float(np.exp(far[day]))))
        size[max(day - 2 * _DAYS, 0) : day + 2 * _DAYS] = 0
    return sorted(changes)
