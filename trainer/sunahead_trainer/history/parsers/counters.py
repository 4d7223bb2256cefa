"""From an energy counter's readings to mean power, without spikes at its resets and glitches."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR
from sunahead_trainer.history.parsers.intervals import grid_for, usual_step

_LONGEST_GLITCH = 3 * DAY
"""A counter that has not come back to its old course by then was reset or replaced."""
_IMPLAUSIBLE = 10
"""A rise is a jump at this many times the rate that nine in ten rises stay under."""


class Rates(NamedTuple):
    """A counter's mean rate over even intervals, and what had to be mended to get it."""

    ends: Floats
    values: Floats
    """What was counted per second, in the interval that ends at each of `ends`."""
    resets: int
    glitches: int
    """The number of readings that were left out, and of jumps that were not counted."""
    unplaced: float
    """What was counted during gaps too long to tell when."""


def looks_like_counter(times: Floats, values: Floats) -> bool:
    """Tell a running total from a rate.

    Output falls about as often as it rises. A counter falls once a day at most, and rests at night.
    """
    changes = np.diff(values)
    rises, falls = changes[changes > 0], (changes < 0).sum()
    if len(rises) < 6 or falls > len(rises) / 5:
        return False
    span = times[-1] - times[0]
    far_from_zero = values.min() > 0.9 * values.max()
    if far_from_zero and (span >= 3 * HOUR or values.min() > 0.99 * values.max()) and not falls:
        return True
    resting = ((changes == 0) & (values[1:] > 0)).sum() >= 2
    a_ramp = np.ptp(rises) <= 1e-6 * rises.max()
    return bool(span >= 7 * HOUR and falls <= 2 * span / DAY + len(rises) / 100 and (resting or not a_ramp))


def cannot_be_counter(values: Floats) -> bool:
    """Tell whether the values fall too often for any running total, however many glitches it has."""
    changes = np.diff(values)
    return bool((changes < 0).sum() > max(10, 0.5 * (changes > 0).sum()))


def counter_rates(times: Floats, values: Floats, site: Site, place: str) -> Rates:
    """Turn a counter's readings into mean rates. `times` are sorted, and no value is missing."""
    step = usual_step(times)
    rates = np.diff(values) / np.maximum(np.diff(times), step)
    rising = rates[(rates > 0) & (values[:-1] != 0)]
    high = (
        float(np.quantile(rising, 0.9, method="higher" if len(rising) < 4 else "lower"))
        if len(rising)
        else rates.max()
    )
    mended = _without_glitches(times, values, high, step)
    glitches = int((mended != values).sum())
    edges = grid_for(times, place, keep_own=True)
    times, values = times[~np.isnan(mended)], mended[~np.isnan(mended)]

    rises, gaps = np.diff(values), np.diff(times)
    plausible = _IMPLAUSIBLE * high * np.maximum(gaps, step)
    fell = rises < 0
    # What was counted between the last reading and a reset is lost, unless the counter was at rest.
    at_rest = np.append(True, rises[:-1] == 0) | (gaps > 4 * HOUR)
    from_zero = fell & at_rest & (values[1:] >= 0) & (values[1:] <= 0.5 * values[:-1])
    rises = np.where(from_zero, values[1:], rises)
    jumped = rises > plausible
    known = (rises >= 0) & ~jumped

    # Within a gap, a rise is shared out as the sun would: none of it falls in the night.
    width = edges[1] - edges[0]
    corners = np.union1d(times, edges[(edges > times[0]) & (edges < times[-1])])
    seconds = np.diff(corners)
    within = np.searchsorted(times, corners[:-1], "right") - 1
    weights, lit = seconds.copy(), np.zeros(len(seconds))
    long = (gaps > 1.5 * width)[within]
    elevation = sun_position(corners[:-1][long] + seconds[long] / 2, site.latitude, site.longitude).elevation
    weights[long] *= np.maximum(np.sin(np.radians(elevation + 1)), 1e-9)
    lit[long] = seconds[long] * (elevation > 0)
    largest = max(rises[known & (gaps <= 1.5 * width)].max(initial=0), high * width)
    too_long = known & (np.bincount(within, lit) > max(HOUR, 2 * width) + 1) & (rises > largest)
    known &= ~too_long
    amounts = np.where(known, rises, 0)[within] * weights / np.bincount(within, weights)[within]

    cells = np.searchsorted(edges, corners[:-1], "right") - 1
    covered = np.bincount(cells, seconds * known[within], len(edges) - 1)
    means = np.bincount(cells, amounts, len(edges) - 1) / np.where(covered >= width / 2, covered, np.nan)
    return Rates(edges[1:], means, int(fell.sum()), glitches + int(jumped.sum()), rises[too_long].sum())


def _without_glitches(times: Floats, values: Floats, high: float, step: float) -> Floats:
    """Blank the dips that recover, as when a sleeping inverter reports zero, and the peaks that drop.

    `high` is a high but usual rate per second, and `step` the usual seconds between readings.
    """
    mended = values.copy()
    starts_daily = np.quantile(values, 0.9) <= high * DAY
    changes = np.diff(values)
    odd = (changes < 0) | (changes > _IMPLAUSIBLE * high * np.maximum(np.diff(times), step))
    done = 0
    for row in (np.flatnonzero(odd) + 1).tolist():
        if row <= done:
            continue
        before = values[row - 1]
        depth = before - values[row]
        ahead = slice(row, min(np.searchsorted(times, times[row] + _LONGEST_GLITCH), row + 20_000))
        if depth > 0:
            back = values[ahead] >= before
        else:
            most = before + _IMPLAUSIBLE * high * np.maximum(times[ahead] - times[row - 1], step)
            back = values[ahead] <= min(values[row] + depth / 2, most.max())
            # Up from zero and down again hours later is an inverter's day, not a peak.
            back &= (values[ahead] >= before) & (
                (before > 0) | (times[ahead] <= times[row] + max(HOUR, 2 * step))
            )
        if not back.any():
            continue
        end = row + int(back.argmax())
        leaps_back = values[end] - values[end - 1] >= 0.5 * depth
        a_new_day = starts_daily and times[end] - times[row - 1] > 4 * HOUR
        slight = values[row] > 0.5 * before and depth <= high * max(step, HOUR)
        if slight and 0 < depth <= 0.1 * high * step:
            mended[row:end], done = before, end  # a rounding step back: the counter stood still
        elif depth > 0 and not leaps_back and row > 1 and values[row] >= values[row - 2] > 0:
            mended[row - 1] = np.nan  # it was the reading before that stood out
        elif depth < 0 or slight or (leaps_back and not a_new_day):
            mended[row:end], done = np.nan, end
    return mended
