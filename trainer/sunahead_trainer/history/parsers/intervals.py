"""Which interval each value stands for: lengths, labels, and means of values that are logged on change."""

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.errors import InputError
from sunahead_agent.settings.history import Label
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_agent.variables import SOLAR
from sunahead_trainer.history.parsers.files import MOST_ROWS

LONGEST_STEP = 65 * MINUTE
"""The coarsest step that serves an hourly forecast: an hour, with room for a logger that drifts."""
_STEPS = MINUTE * np.array([1, 2, 5, 10, 15, 30, 60])
"""The round steps, in seconds, on which irregular stamps are averaged."""
_LONGEST_HOLD = 4 * HOUR
"""The longest that sunlight or output other than zero is believed to stay unchanged."""


def usual_step(times: Floats) -> float:
    """Return the median seconds between stamps, or zero for a single stamp."""
    return float(np.quantile(np.diff(times), 0.5, method="lower")) if len(times) > 1 else 0.0


def lengths(times: Floats, label: Label) -> Floats:
    """Return the seconds in each row's interval: up to its neighbour, or one step where there is a gap.

    The step is judged from the rows around, since a logger's may change.
    """
    gaps = np.diff(times)
    if gaps.min() < gaps.max():
        around = pd.Series(gaps).rolling(15, center=True, min_periods=1).quantile(0.5, interpolation="lower")
        step = np.where(around > LONGEST_STEP, min(usual_step(times), HOUR), around)
        gaps = np.where(gaps <= 1.5 * step, gaps, step)
    return np.concatenate((gaps[:1], gaps) if label == "end" else (gaps, gaps[-1:]))


def interval_ends(times: Floats, label: Label) -> Floats:
    """Move stamps that mark the start or the middle of their intervals to the ends."""
    if label == "end":
        return times
    return np.round(times + lengths(times, label) * (1 if label == "start" else 0.5), 3)


def is_irregular(times: Floats) -> bool:
    """Tell whether stamps follow no step at all. Drift by seconds, gaps and a changed step are regular."""
    gaps = np.diff(times)
    if len(gaps) < 8:
        return False
    steps = gaps / np.quantile(gaps, 0.25, method="lower")
    on_grid = np.mean(np.abs(steps - np.round(steps)) < 0.05) > 0.9 and gaps.min() > MINUTE
    return not on_grid and bool(np.mean(np.abs(np.diff(gaps)) <= 0.25 * gaps[1:]) < 0.5)


def grid_for(times: Floats, place: str, keep_own: bool) -> Floats:
    """Return evenly spaced edges that enclose `times`.

    With `keep_own`, stamps that have a step keep it. Otherwise the step is a round one near theirs.
    """
    gaps = np.diff(times)
    step = usual_step(times) or MINUTE
    phases, counts = np.unique(np.round(times % step, 3), return_counts=True)
    if keep_own and step <= LONGEST_STEP and counts.max() >= 0.9 * len(times):
        phase = phases[counts.argmax()]
    else:
        # Home Assistant keeps the last days in full and the time before as hourly statistics.
        hourly = gaps[np.abs(gaps - HOUR) < 2 * MINUTE].sum() > 0.5 * gaps[gaps < LONGEST_STEP].sum()
        phase, step = 0, HOUR if hourly else _STEPS[max(np.searchsorted(_STEPS, 1.1 * step, "right") - 1, 0)]
    first, last = np.floor((times[0] - phase) / step), np.ceil((times[-1] - phase) / step)
    if last - first > MOST_ROWS:
        raise InputError(
            f"{place}: too large: a row every {step:g} s from its first stamp to its last passes the limit "
            f"of {MOST_ROWS:,} rows. Export a shorter time."
        )
    return np.round(phase + step * np.arange(first, last + 1), 3)


def held_means(times: Floats, values: Floats, variable: str, place: str) -> tuple[Floats, Floats]:
    """Return interval ends and time-weighted means, where each value holds until the next one."""
    edges = grid_for(np.append(times, times[-1] + 1) if len(times) == 1 else times, place, keep_own=False)
    step = edges[1] - edges[0]
    if edges[-1] == times[-1]:
        edges = np.append(edges, edges[-1] + step)
    gaps = np.diff(times, append=edges[-1])
    longest = np.where(values != 0, _LONGEST_HOLD, DAY) if variable in SOLAR else DAY
    # After a longer silence, it was the logger that stopped and not the value.
    held = gaps if variable == "curtailed" else np.where(gaps <= longest, gaps, step)
    known = ~np.isnan(values)
    if variable == "wind_direction":
        values = values.copy()
        values[known] = np.unwrap(values[known], period=360)
    means = np.round(means_over(edges[:-1], edges[1:], times, held, values), 4)
    if variable == "curtailed":
        means = np.ceil(means)
    return edges[1:], means % 360 if variable == "wind_direction" else means


def means_over(starts: Floats, ends: Floats, times: Floats, held: Floats, values: Floats) -> Floats:
    """Average values, each of which lasts `held` seconds from its time, over other intervals.

    The mean is NaN for an interval of which the values cover less than half.
    """
    corners = np.column_stack((times, times + held)).ravel()

    def integral(rates: Floats | Bools) -> Floats:
        total = np.cumsum(np.column_stack((np.zeros(len(times)), rates * held)).ravel())
        return np.interp(ends, corners, total) - np.interp(starts, corners, total)

    covered = integral(~np.isnan(values))
    return integral(np.nan_to_num(values)) / np.where(covered >= (ends - starts) / 2, covered, np.nan)


def resampled(ends: Floats, values: Floats, new_starts: Floats, new_ends: Floats) -> Floats:
    """Turn the means of the intervals that end at `ends` into means of other intervals."""
    ends, values = ends[~np.isnan(values)], values[~np.isnan(values)]
    if len(ends) < 2:
        return np.full(len(new_ends), np.nan)
    seconds = lengths(ends, "end")
    return means_over(new_starts, new_ends, ends - seconds, seconds, values)
