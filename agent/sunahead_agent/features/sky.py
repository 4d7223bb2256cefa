"""The default model's view of the target itself: its recent clear-sky index, and the sun.

No feature tells the day of the year, so a season that training never saw is nothing new.
"""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.series import READINGS, SECONDS
from sunahead_agent.engine.timeline import DAY_MINUTES
from sunahead_agent.features.window import Window, blocks, fill, fill_forward, remembered

TYPICAL_INDEX = 0.7
STAND_INS = ("poa_global", "ghi", "power", "dni")
"""The sensors whose index can replace the target's, best first."""
QUARTERS = blocks(15, 16)

_TRAILING = np.array([[-60, -120, -240, -480, -1440, -3 * 1440, -7 * 1440], [0] * 7])
_AROUND_NOW = blocks(15, 5, 60)
_SAME_TIME = np.hstack([_AROUND_NOW - day * DAY_MINUTES for day in range(1, 8)])
_PARTS = (QUARTERS, _TRAILING, blocks(5, 12), blocks(1, 1), _SAME_TIME, blocks(15, 3 * 96))
_SPANS = np.hstack(_PARTS)
_EDGES = np.cumsum([0, *(part.shape[1] for part in _PARTS)]).tolist()
_SLICES = [slice(*_EDGES[number : number + 2]) for number in range(len(_PARTS))]


def trailing_means(count: int, widths: tuple[int, ...]) -> Floats:
    """The matrix that takes a row of `count` values to the mean of its last `width`, for each width."""
    return np.array([[(place >= count - width) / width for width in widths] for place in range(count)])


_OF_CHANGES = trailing_means(15, (1, 2, 4, 8, 15))
_OF_FINE_CHANGES = trailing_means(11, (2, 5, 11))
_OF_QUARTERS = trailing_means(16, (1, 2, 4, 8, 16))
_OF_AN_HOUR = np.full(4, 0.25)
_OF_EACH_PART = np.repeat(np.eye(3), (3 * 96 - 1, 3 * 96 - 4, 7 * 4), axis=0)


class _Past(NamedTuple):
    """The target's index over each of `_PARTS`, fetched in one pass."""

    quarters: Floats
    trailing: Floats
    fives: Floats
    minute: Floats
    same_time: Floats
    three_days: Floats
    step: Floats
    """Minutes between readings, over the last two hours."""


@remembered
def _past(window: Window) -> _Past:
    sums = window.sums(window.target, _SPANS)
    index = window.index_of(window.target, sums)
    recent = sums[:, _EDGES[1] + 1 : _EDGES[1] + 2]
    step = (recent[..., SECONDS] / 60 + 0.015) / (recent[..., READINGS] + 0.001)
    quarters, trailing, fives, minute, same_time, three_days = (index[:, part] for part in _SLICES)
    return _Past(quarters, trailing, fives, minute, same_time, three_days, step)


@remembered
def quarter_index(window: Window, variable: str) -> Floats:
    """A solar variable's index over the last four hours, NaN where unknown."""
    return _past(window).quarters if variable == window.target else window.index(variable, QUARTERS)


@remembered
def _trailing(window: Window) -> Floats:
    """The index over the last 1, 2, 4 and 8 hours and 1, 3 and 7 days; a longer span fills a gap."""
    return fill_forward(_past(window).trailing[:, ::-1], TYPICAL_INDEX)[:, ::-1]


@remembered
def _quarters(window: Window) -> Floats:
    """The target's last four hours without gaps. Other sensors fill them first, then the past does."""
    index = _past(window).quarters
    for variable in STAND_INS:
        if variable != window.target and window.has(variable):
            other = quarter_index(window, variable)
            if variable == "dni":
                other = 0.4 + 0.6 * other
            elif window.target == "dni":
                other = np.maximum(other - 0.4, 0) / 0.6
            index = fill(index, other)
    return fill_forward(index, _trailing(window)[:, 4:5])


@remembered
def _changes(window: Window) -> Floats:
    quarters = _quarters(window)
    return np.abs(quarters[:, 1:] - quarters[:, :-1]) @ _OF_CHANGES


def latest_index(window: Window) -> Floats:
    """The last quarter hour's index: what smart persistence holds."""
    return _quarters(window)[:, -1:]


def usual_index(window: Window) -> Floats:
    """The past week's index."""
    return _trailing(window)[:, -1:]


def sky_state(window: Window) -> Floats:
    """The last hour's mean index and how much it changed from quarter to quarter: what clusters divide."""
    return np.concatenate(
        (_quarters(window) @ _OF_QUARTERS[:, 2:3], np.sqrt(_changes(window)[:, 2:3])), axis=1
    )


def sky_history(window: Window) -> Floats:
    """Level, trend and variability of the index, from a quarter hour to a week. The latest comes first."""
    quarters, latest = _quarters(window), latest_index(window)
    recent = quarters[:, -8:]
    columns = (
        latest,
        recent[:, :-1] - latest,
        _trailing(window),
        np.sqrt(_changes(window)),
        recent.max(axis=1, keepdims=True),
        recent.min(axis=1, keepdims=True),
        np.isnan(_past(window).quarters) @ _OF_QUARTERS,
    )
    return np.concatenate(columns, axis=1)


def fine_history(window: Window) -> Floats:
    """What readings finer than a slot add. With coarser ones, the departures are zero."""
    past, latest = _past(window), latest_index(window)
    fives = fill_forward(past.fives, latest)
    last = fives[:, -1:]
    fine = past.step < 12
    columns = (
        (fives[:, -6:] - latest) * fine,
        np.sqrt(np.abs(fives[:, 1:] - fives[:, :-1]) @ _OF_FINE_CHANGES + 1e-6) * fine,
        fill(past.minute, last) - last,
        np.log(np.minimum(np.maximum(past.step, 5), 60) / 15),
    )
    return np.concatenate(columns, axis=1)


def recent_days(window: Window) -> Floats:
    """The index at this time of day in the past week, and its recent highs: haze, shade and habit."""
    past = _past(window)
    days = past.same_time.reshape(-1, 7, 5)
    known = ~np.isnan(days)
    usual = usual_index(window)
    hours = past.three_days.reshape(-1, 3, 24, 4) @ _OF_AN_HOUR
    highs = np.fmax.reduce(hours, axis=2)
    top = fill_forward(np.fmax.reduce(days, axis=1), 1.0)
    mean = (np.where(known, days, 0).sum(axis=1) + usual) / (known.sum(axis=1) + 1)
    columns = (
        top[:, :1],
        top[:, 1:] - top[:, :1],
        mean[:, :1],
        mean[:, 1:] - mean[:, :1],
        fill_forward(highs, 1.0),
        _roughness(past),
    )
    return np.concatenate(columns, axis=1)


def _roughness(past: _Past) -> Floats:
    """How far the index moves in a quarter hour and in an hour here, and at this time of day.

    It tells a large plant from a small roof, and a spot sample from a mean.
    """
    index = past.three_days
    days = past.same_time.reshape(-1, 7, 5)
    across_the_hour = (days[..., 1:] - days[..., :1]).reshape(-1, 28)
    parts = (index[:, 1:] - index[:, :-1], index[:, 4:] - index[:, :-4], across_the_hour)
    changes = np.abs(np.concatenate(parts, axis=1))
    totals, counts = np.fmax(changes, 0) @ _OF_EACH_PART, (changes == changes) @ _OF_EACH_PART  # NaN is none
    roughness = np.sqrt((totals + 0.1) / (counts + 1))
    return np.concatenate((roughness, roughness[:, :1] / roughness[:, 1:2]), axis=1)


def sun_path(window: Window) -> Floats:
    """The sun and the target's reference, in the last quarter hour and the next four."""
    angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends))[:, None]
    clear = window.clear_around(15, 4) / window.peak(window.target)
    height = window.sun_height(_AROUND_NOW)
    kind = np.full((len(window), 2), (window.target == "power", window.target == "dni"))
    columns = (
        np.sin(angle),
        np.cos(angle),
        height[:, ::2],
        np.exp(-8 * np.abs(height)),
        np.sqrt(clear),
        kind,
    )
    return np.concatenate(columns, axis=1)


def outlook_history(window: Window) -> Floats:
    """The few things that still matter a day ahead. The past week's index comes first."""
    angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends))[:, None]
    trailing = fill_forward(window.index(window.target, _TRAILING[:, ::-1]), TYPICAL_INDEX)
    return np.concatenate((trailing, np.sin(angle), np.cos(angle)), axis=1)
