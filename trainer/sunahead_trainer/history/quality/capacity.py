"""Finds lasting changes of an array's output, as when a string fails or modules are added."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.sky.reference import reference
from sunahead_agent.times import DAY, HOUR
from sunahead_trainer.history.quality.faults import SECONDS_PER_DEGREE, Track

_DAYS = 21
"""The days compared on each side of a change: enough to hold a clear one in most climates."""
_SMALLEST = np.log(1.35)
"""The logarithm of the smallest ratio that counts. Weather and soiling explain less."""
_DIMMEST = 3000
"""Wh/m2 on a clear day. A shorter day says more of the array's tilt than of its size."""


class Change(NamedTuple):
    """A lasting change at `time`, after which clear days give `ratio` times what they gave before."""

    time: float
    ratio: float


def capacity_changes(track: Track) -> list[Change]:
    """Compares the best days before and after each day, by their output per unit of clear sky.

    A day counts by its better half, since the sun can climb out of one side's shade within a week.
    """
    clear = reference(track.site, track.times - track.step / 2).plane
    morning = track.sun.hour_angle < 0
    output, sunlight = (
        np.add.reduceat([values * morning, values * ~morning], track.day_starts, axis=1)
        for values in (track.values, clear)
    )
    usable = (sunlight.min(axis=0) * track.step / HOUR > _DIMMEST / 2) & (output.max(axis=0) > 0)
    if usable.sum() < 2 * _DAYS:
        return []
    midnight = -SECONDS_PER_DEGREE * track.site.longitude
    days = ((track.times[track.day_starts] - track.step / 2 - midnight) // DAY).astype(int)
    levels = pd.Series(np.log((output[:, usable] / sunlight[:, usable]).max(axis=0)), days[usable])
    levels = levels.reindex(range(days[0], days[-1] + 1))

    before = levels.rolling(_DAYS, min_periods=_DAYS // 2).max().shift(1)
    after = levels[::-1].rolling(_DAYS, min_periods=_DAYS // 2).max()[::-1]
    jump = after - before
    # A season changes the level in the weeks around as well, and dull weeks end.
    around = np.fmax(jump.shift(_DAYS).abs(), jump.shift(-_DAYS).abs())
    lasts = jump.shift(-_DAYS).notna() & jump.shift(_DAYS).notna()
    size = jump.abs().where(lasts & (around < jump.abs() / 3), 0)
    changes = []
    while size.max() >= _SMALLEST:
        day = size.idxmax()
        near = levels.loc[day - _DAYS : day + _DAYS]
        high = near.index[near > (before[day] + after[day]) / 2]
        edge = high[-1] + 1 if jump[day] < 0 else high[0]
        changes.append(Change(float((edge + 0.5) * DAY + midnight), float(np.exp(jump[day]))))
        size.loc[day - 2 * _DAYS : day + 2 * _DAYS] = 0
    return sorted(changes)
