"""Sets each day's first and last light beside sunrise and sunset.

The hour of peak output depends on where an array faces. First and last light do not, since the whole sky
lights any array. Shade and a late inverter can shorten the day, but nothing lengthens it: light while the
sun is well below the horizon proves that the clock or the coordinates are wrong.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_trainer.history.quality.faults import SECONDS_PER_DEGREE

_DIMMEST = 0.004
"""The share of the peak from which a value counts as light."""
_BRIGHT_DAY = 0.15
"""The share of the peak that a day must reach. On a duller one, first light comes late."""
_HIGHEST_OFFSET = 0.02
"""The share of the peak up to which a steady night value is taken as the sensor's offset."""
_CLEAR_DAWN = 4
"""Degrees by which the sun must rise above the horizon and sink below it for a day to have a dawn."""
_USUAL_HALF_DAY = 5 * HOUR
"""Where only one end of a day was seen, this is near enough to find its noon."""


class Days(NamedTuple):
    """How each measured day lies against the sun's. Each series is indexed by the instant of solar noon."""

    shift: pd.Series
    """Seconds by which the measured day is later than the sun's."""
    depth: pd.Series
    """Degrees that the sun is below the horizon when there is light at the end that sticks out."""
    excess: pd.Series
    """Seconds by which the measured day is longer than the sun's. NaN where only one end was seen."""


def daily_shifts(ends: Floats, values: Floats, step: float, site: Site) -> Days:
    """Compare each day's light with the sun. `ends` are those of the intervals, and `step` is in seconds."""
    first, last = _first_and_last_light(ends[~np.isnan(values)], values[~np.isnan(values)], step)
    middles = np.where(
        np.isnan(first),
        last - _USUAL_HALF_DAY,
        np.where(np.isnan(last), first + _USUAL_HALF_DAY, (first + last) / 2),
    )
    noons = middles - sun_position(middles, site.latitude, site.longitude).hour_angle * SECONDS_PER_DEGREE
    half = _half_day(noons, site)
    late_start, late_end = first - (noons - half), last - (noons + half)
    shift = np.where(
        np.isnan(first), late_end, np.where(np.isnan(last), late_start, (late_start + late_end) / 2)
    )
    outer = np.where(shift > 0, last, first)
    depth = -sun_position(outer, site.latitude, site.longitude).elevation
    # So far out, the sun may be up again.
    depth = np.where(np.where(shift > 0, late_end, -late_start) > 3 * HOUR, 90, depth)
    return Days(
        *(pd.Series(column, noons)[~np.isnan(half)] for column in (shift, depth, late_end - late_start))
    )


def _half_day(noons: Floats, site: Site) -> Floats:
    """Return the seconds from noon to sunset, or NaN near the polar day and night, which have no dawn."""
    after = np.arange(0, DAY / 2 + 1, 10 * MINUTE)
    elevation = sun_position(noons[:, None] + after, site.latitude, site.longitude).elevation
    usable = (elevation[:, 0] > _CLEAR_DAWN) & (elevation[:, -1] < -_CLEAR_DAWN)
    halves = [np.interp(0, -day, after) for day in elevation]
    return np.where(usable, halves, np.nan)


def _first_and_last_light(ends: Floats, values: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the instants of each day's first and last light. An end that the file does not show is NaN."""
    nothing = (np.empty(0), np.empty(0))
    if len(values) < 6 or not step:
        return nothing
    # A sensor may read a little above zero all night.
    floor, peak = np.quantile(values, [0.1, 0.99])
    floor = floor if 0 < floor < _HIGHEST_OFFSET * peak and np.mean(values < 2 * floor) > 0.25 else 0.0
    light = np.clip(values - floor, 0, max(peak, 0))
    follows = np.append(False, np.diff(ends) <= 1.5 * step)
    lit = light > _DIMMEST * peak + floor
    lit &= (np.roll(lit, 1) & follows) | (np.roll(lit & follows, -1))
    if peak <= 0 or not lit.any():
        return nothing
    # Days are cut at the data's own midnight, wherever a wrong clock has put it.
    angles = 2 * np.pi * ends / DAY
    midday = np.arctan2(light @ np.sin(angles), light @ np.cos(angles)) / (2 * np.pi) * DAY
    rows = np.flatnonzero(lit)
    starts = np.flatnonzero(np.diff((ends[rows] - midday + DAY / 2) // DAY, prepend=-np.inf))
    firsts, lasts = rows[starts], rows[np.append(starts[1:], len(rows)) - 1]
    bright = np.maximum.reduceat(light[rows], starts) > _BRIGHT_DAY * peak
    # Where the night is not logged, an outermost value this dim is taken as the day's true end.
    dim = (0.05 + 0.3 * step / HOUR) * peak
    leads = np.append(follows[1:], False)

    def lit_part(edge: np.ndarray, inner: np.ndarray) -> Floats:
        """Estimate the lit seconds of the outermost interval, for light that grows evenly from nothing."""
        ratio = light[edge] / np.maximum(light[np.clip(inner, 0, len(light) - 1)], 1e-9)
        return np.minimum(ratio + np.sqrt(ratio**2 + ratio), 1) * step

    first = np.where(
        follows[firsts] | (light[firsts] < dim), ends[firsts] - lit_part(firsts, firsts + 1), np.nan
    )
    last = np.where(
        leads[lasts] | (light[lasts] < dim), ends[lasts] - step + lit_part(lasts, lasts - 1), np.nan
    )
    both = bright & ~np.isnan(first + last)
    kept = both if both.any() else bright & ~(np.isnan(first) & np.isnan(last))
    return first[kept], last[kept]
