"""The default model's view of the target itself: its recent clear-sky index, and the sun.

No feature tells the day of the year, so a season that training never saw is nothing new. Most series are
given as one level and the others' departures from it, which a small network learns from more easily.
"""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.columns import (
    Columns,
    highest,
    minutes_ago,
    minutes_ahead,
    named,
    prefixed,
    sum_and_count,
    trailing_means,
    variability,
)
from sunahead_agent.features.target import (
    TRAILING_HOURS,
    filled_quarters,
    latest_index,
    measured_quarters,
    trailing_indices,
    usual_index,
)
from sunahead_agent.features.window import Window, blocks, cached_per_window, fill, fill_forward
from sunahead_agent.observations.series import READINGS, SECONDS
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import MINUTE

VARIABILITY_FLOOR = 1e-6
"""Keeps rounding noise in a level series from being magnified by the root in `variability`."""

_WEEK = 7
_AROUND_NOW = blocks(15, 5, end=60)
"""The last quarter hour and the next four."""
_AROUND_NOW_LABELS = range(0, 61, 15)
_SAME_TIME = np.hstack([_AROUND_NOW - day * DAY_MINUTES for day in range(1, _WEEK + 1)])
"""Those five quarter hours on each day of the past week, yesterday first."""

_COARSEST_FINE_STEP = 12.0
"""Minutes. Readings that are further apart say nothing of what went on within a quarter hour."""
_ALIKE = 0.12
"""Indices this far apart are still much alike: such a day counts 1/e as much as an equal one."""
_LARGEST_HABIT = 0.25
"""A larger move of the index is taken for a passing cloud, and counts as no more than this."""
_HORIZON_FALL_OFF = 8.0
"""Makes `near_horizon` fall from 1 at sunrise to 1/e at an elevation of 7 degrees."""
_DIM = 0.02
"""A share of full sun that is added to both sides of a ratio, to keep it finite in the dark."""


def sky_state(window: Window) -> Columns:
    """The last hour's mean index, and how much it changed from quarter to quarter. Clusters divide these."""
    quarters = filled_quarters(window)
    return {"mean": trailing_means(quarters, (4,)), "variability": variability(quarters, (4,))}


def sky_history(window: Window) -> Columns:
    """The level, trend and variability of the index, from a quarter hour to a week, and its gaps."""
    quarters, latest = filled_quarters(window), latest_index(window)
    two_hours = quarters[:, -8:]
    missing = np.isnan(measured_quarters(window, window.target))
    steps, spans = (1, 2, 4, 8, 15), (1, 2, 4, 8, 16)
    return {
        "latest": latest,
        **named("departure_{}min_ago", minutes_ago(15, 8)[:-1], two_hours[:, :-1] - latest),
        **named("index_over_{}h", TRAILING_HOURS, trailing_indices(window)),
        **named("variability_over_{}_steps", steps, variability(quarters, steps)),
        "highest_in_2h": two_hours.max(axis=1),
        "lowest_in_2h": two_hours.min(axis=1),
        **named("share_missing_of_{}_quarters", spans, trailing_means(missing, spans)),
    }


def fine_history(window: Window) -> Columns:
    """What the last hour's 5-minute means add to its quarters. With coarser readings that is zero."""
    latest, step = latest_index(window), reading_step(window)
    fives = fill_forward(window.index(window.target, blocks(5, 12)), latest)
    last_five = fives[:, -1:]
    last_minute = fill(window.index(window.target, blocks(1, 1)), last_five)
    is_fine, steps = step < _COARSEST_FINE_STEP, (2, 5, 11)
    return {
        **named("departure_{}min_ago", minutes_ago(5, 6), (fives[:, -6:] - latest) * is_fine),
        **named("variability_over_{}_steps", steps, variability(fives, steps, VARIABILITY_FLOOR) * is_fine),
        "last_minute_less_last_five": last_minute - last_five,
        "log_step_in_quarters": np.log(step.clip(5, 60) / 15),
    }


@cached_per_window
def reading_step(window: Window) -> Floats:
    """The minutes between the target's readings in the last two hours, as one column; 15 if it had none."""
    sums = window.sums(window.target, blocks(120, 1))
    token = 0.001  # of a 15-minute reading, which decides only where there is no other
    return (sums[..., SECONDS] / MINUTE + 15 * token) / (sums[..., READINGS] + token)


def recent_days(window: Window) -> Columns:
    """The index at this time of day in the past week, and its recent highs: haze, shade and habit."""
    same_time = _same_time(window)
    total, days_known = sum_and_count(same_time)
    mean = (total + usual_index(window)) / (days_known + 1)  # the week's index counts as one more day
    three_days = window.index(window.target, blocks(15, 3 * 24 * 4))
    by_day_and_hour = three_days.reshape(len(window), 3, 24, 4).mean(axis=3)
    best_hours = fill_forward(highest(by_day_and_hour, axis=2), 1.0)

    # How far the index moves here tells a large plant from a small roof, and a spot sample from a mean.
    in_a_quarter = _roughness(three_days[:, 1:] - three_days[:, :-1])
    in_an_hour = _roughness(three_days[:, 4:] - three_days[:, :-4])
    from_this_time = _roughness(_moves_since_now(same_time).reshape(len(window), _WEEK * 4))
    return {
        **prefixed("highest", _now_and_changes(fill_forward(highest(same_time), 1.0))),
        **prefixed("mean", _now_and_changes(mean)),
        **named("best_hour_{}_days_ago", (2, 1, 0), best_hours),
        "roughness_in_a_quarter": in_a_quarter,
        "roughness_in_an_hour": in_an_hour,
        "roughness_from_this_time": from_this_time,
        "roughness_ratio": in_a_quarter / in_an_hour,
    }


def like_days(window: Window) -> Columns:
    """How the index went on from this time of day, on those of the past week when it stood as it does now."""
    same_time = _same_time(window)
    index_then = same_time[:, :, 0]
    likeness = fill(np.exp(-np.square((index_then - latest_index(window)) / _ALIKE)), 0.0)
    moves = _moves_since_now(same_time).clip(-_LARGEST_HABIT, _LARGEST_HABIT)
    weights = np.where(np.isnan(moves), 0.0, likeness[..., None])
    # Half a day on which nothing moved joins the mean, so that one barely similar day counts for little.
    mean_moves = (fill(moves, 0.0) * weights).sum(axis=1) / (weights.sum(axis=1) + 0.5)
    return {
        "root_of_days_alike": np.sqrt(likeness.sum(axis=1)),
        **named("move_in_{}min", minutes_ahead(15, 4), mean_moves),
    }


def sun_path(window: Window) -> Columns:
    """The sun and the target's reference, in the last quarter hour and the next four.

    An array that faces away from the sun loses little to a cloud, which its reference beside GHI's tells.
    """
    height = window.sun_height(_AROUND_NOW)
    reference = window.clear_around(15, 4) / window.peak(window.target)
    clear_ghi = window.clear("ghi", _AROUND_NOW) / FULL_SUN
    return {
        **_hour_angle(window),
        **named("sun_height_in_{}min", _AROUND_NOW_LABELS[::2], height[:, ::2]),
        **named("near_horizon_in_{}min", _AROUND_NOW_LABELS, np.exp(-_HORIZON_FALL_OFF * np.abs(height))),
        **named("root_of_reference_in_{}min", _AROUND_NOW_LABELS, np.sqrt(reference)),
        **prefixed(
            "log_ghi_over_reference", _now_and_changes(np.log((clear_ghi + _DIM) / (reference + _DIM)))
        ),
        "is_power": np.full(len(window), float(window.target == "power")),
        "is_dni": np.full(len(window), float(window.target == "dni")),
    }


def outlook_history(window: Window) -> Columns:
    """The few things that still matter a day ahead. The past week's index comes first."""
    return {
        **named("index_over_{}h", TRAILING_HOURS[::-1], trailing_indices(window)[:, ::-1]),
        **_hour_angle(window),
    }


@cached_per_window
def _same_time(window: Window) -> Floats:
    """The index over `_SAME_TIME`, as (rows, days, quarter hours)."""
    return window.index(window.target, _SAME_TIME).reshape(len(window), _WEEK, len(_AROUND_NOW_LABELS))


def _moves_since_now(around_now: Floats) -> Floats:
    """How each of the next four quarter hours differs from the last one, along the last axis."""
    return around_now[..., 1:] - around_now[..., :1]


def _now_and_changes(around_now: Floats) -> Columns:
    changes = named("change_in_{}min", minutes_ahead(15, 4), _moves_since_now(around_now))
    return {"now": around_now[:, 0], **changes}


def _roughness(moves: Floats) -> Floats:
    """The root of the mean size of the known moves. One typical move of 0.1 joins them, in case none is."""
    total, count = sum_and_count(np.abs(moves))
    return np.sqrt((total + 0.1) / (count + 1))


def _hour_angle(window: Window) -> Columns:
    """The solar time of day, as a point on a circle."""
    angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends))
    return {"hour_angle_sine": np.sin(angle), "hour_angle_cosine": np.cos(angle)}
