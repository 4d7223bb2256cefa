"""The default model's view of the target itself: its recent clear-sky index, and the sun.

No feature tells the day of the year, so a season that training never saw is nothing new.
"""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.window import (
    Window,
    blocks,
    cached_per_window,
    fill,
    fill_forward,
    has_gaps,
    index_of,
)
from sunahead_agent.observations.series import READINGS, SECONDS
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.variables import SOLAR

TYPICAL_INDEX = 0.7
STAND_INS = ("poa_global", "ghi", "power", "dni")
"""The sensors whose index can replace the target's, best first."""
RECENT = np.hstack((blocks(15, 16), blocks(5, 1)))
"""Each quarter of the last four hours, and then the last five minutes."""

_ALIKE = 0.12
"""Indices this far apart are still much alike."""
_TRAILING = np.array([[-60, -120, -240, -480, -1440, -3 * 1440, -7 * 1440], [0] * 7])
_AROUND_NOW = blocks(15, 5, 60)
_SAME_TIME = np.hstack([_AROUND_NOW - day * DAY_MINUTES for day in range(1, 8)])
_PARTS = (blocks(15, 16), _TRAILING, blocks(5, 12), blocks(1, 1), _SAME_TIME, blocks(15, 3 * 96))
_SPANS = np.hstack(_PARTS)
_EDGES = np.cumsum([0, *(part.shape[1] for part in _PARTS)]).tolist()
_SLICES = [slice(*_EDGES[number : number + 2]) for number in range(len(_PARTS))]


def trailing_means(count: int, widths: tuple[int, ...]) -> Floats:
    """The matrix that takes a row of `count` values to the mean of its last `width`, for each width."""
    return np.array([[(place >= count - width) / width for width in widths] for place in range(count)])


_OF_CHANGES = trailing_means(15, (1, 2, 4, 8, 15))
_OF_FINE_CHANGES = trailing_means(11, (2, 5, 11))
_OF_QUARTERS = trailing_means(16, (1, 2, 4, 8, 16))
_CHANGES = np.diff(np.eye(16))
_FINE_CHANGES = np.diff(np.eye(12))
_KINDS = {name: np.array([[name == "power", name == "dni"]], float) for name in SOLAR}
_OF_EACH_QUARTER = np.tile(np.eye(5), (7, 1))
_OF_AN_HOUR = np.full(4, 0.25)
_FROM_THE_FIRST = np.eye(5) - np.outer(np.eye(5)[0], [0, 1, 1, 1, 1])
"""Leaves the first of five columns, and takes it from the others."""


def _moves() -> tuple[Ints, Ints, Floats]:
    """The pairs of `_SPANS` that `_roughness` compares, and the matrix that adds up each kind of pair."""
    same_time, three_days = (np.arange(_EDGES[-1])[part] for part in _SLICES[-2:])
    days = same_time.reshape(7, 5)
    earlier = (three_days[:-1], three_days[:-4], days[:, 0].repeat(4))
    later = (three_days[1:], three_days[4:], days[:, 1:].ravel())
    return np.hstack(earlier), np.hstack(later), np.eye(3).repeat([len(kind) for kind in later], axis=0)


_EARLIER, _LATER, _OF_EACH_KIND = _moves()


class _Past(NamedTuple):
    """The target's index over each of `_PARTS`, fetched in one pass."""

    quarters: Floats
    trailing: Floats
    fives: Floats
    minute: Floats
    same_time: Floats
    three_days: Floats
    whole: Floats
    """All of these, side by side."""
    step: Floats
    """Minutes between readings, over the last two hours."""


@cached_per_window
def _past(window: Window) -> _Past:
    sums = window.sums((window.target,), _SPANS)[0]
    index = index_of(sums, window.peak(window.target))
    recent = sums[:, _EDGES[1] + 1 : _EDGES[1] + 2]
    step = (recent[..., SECONDS] / 60 + 0.015) / (recent[..., READINGS] + 0.001)
    quarters, trailing, fives, minute, same_time, three_days = [index[:, part] for part in _SLICES]
    return _Past(quarters, trailing, fives, minute, same_time, three_days, index, step)


@cached_per_window
def other_indices(window: Window) -> dict[str, Floats]:
    """The index over `RECENT` of each solar sensor but the target, NaN where unknown."""
    names = [name for name in SOLAR if name != window.target and window.has(name)]
    if not names:
        return {}
    peaks = np.array([window.peak(name) for name in names])
    return dict(zip(names, index_of(window.sums(names, RECENT), peaks), strict=True))


def index_lately(window: Window, variable: str) -> Floats:
    """As `other_indices`, for the target too."""
    if variable != window.target:
        return other_indices(window)[variable]
    past = _past(window)
    return np.concatenate((past.quarters, past.fives[:, -1:]), axis=1)


@cached_per_window
def _trailing(window: Window) -> Floats:
    """The index over the last 1, 2, 4 and 8 hours and 1, 3 and 7 days; a longer span fills a gap."""
    return fill_forward(_past(window).trailing[:, ::-1], TYPICAL_INDEX)[:, ::-1]


@cached_per_window
def _quarters(window: Window) -> Floats:
    """The target's last four hours without gaps. Other sensors fill them first, then the past does."""
    index = _past(window).quarters
    if not has_gaps(index):
        return index
    others = other_indices(window)
    for variable in STAND_INS:
        if variable in others:
            other = others[variable][:, :-1]
            if variable == "dni":
                other = 0.4 + 0.6 * other
            elif window.target == "dni":
                other = np.maximum(other - 0.4, 0) / 0.6
            index = fill(index, other)
    return fill_forward(index, _trailing(window)[:, 4:5])


@cached_per_window
def _changes(window: Window) -> Floats:
    return np.sqrt(np.abs(_quarters(window).dot(_CHANGES)).dot(_OF_CHANGES))


def latest_index(window: Window) -> Floats:
    """The last quarter hour's index: what smart persistence holds."""
    return _quarters(window)[:, -1:]


def usual_index(window: Window) -> Floats:
    """The past week's index."""
    return _trailing(window)[:, -1:]


def day_and_week_index(window: Window) -> Floats:
    return _trailing(window)[:, 4::2]


@cached_per_window
def sky_state(window: Window) -> Floats:
    """The last hour's mean index and how much it changed from quarter to quarter: what clusters divide."""
    return np.concatenate((_quarters(window).dot(_OF_QUARTERS)[:, 2:3], _changes(window)[:, 2:3]), axis=1)


def sky_history(window: Window) -> Floats:
    """Level, trend and variability of the index, from a quarter hour to a week. The latest comes first."""
    quarters, latest = _quarters(window), latest_index(window)
    ordered = np.sort(quarters[:, -8:])
    columns = (
        latest,
        quarters[:, -8:-1] - latest,
        _trailing(window),
        _changes(window),
        ordered[:, -1:],
        ordered[:, :1],
        np.isnan(_past(window).quarters).dot(_OF_QUARTERS),
    )
    return np.concatenate(columns, axis=1)


def fine_history(window: Window) -> Floats:
    """What readings finer than a slot add. With coarser ones, the departures are zero."""
    past, latest = _past(window), latest_index(window)
    fives = fill_forward(past.fives, latest)
    last = fives[:, -1:]
    fine = past.step < 12.0
    columns = (
        (fives[:, -6:] - latest) * fine,
        np.sqrt(np.abs(fives.dot(_FINE_CHANGES)).dot(_OF_FINE_CHANGES) + 1e-6) * fine,
        fill(past.minute, last) - last,
        np.log(np.minimum(np.maximum(past.step, 5.0), 60.0) / 15.0),
    )
    return np.concatenate(columns, axis=1)


def recent_days(window: Window) -> Floats:
    """The index at this time of day in the past week, and its recent highs: haze, shade and habit."""
    past = _past(window)
    top = fill_forward(np.fmax.reduce(past.same_time.reshape(-1, 7, 5), axis=1), 1.0)
    totals, counts = _sums_of_known(past.same_time, _OF_EACH_QUARTER)
    hours = past.three_days.reshape(-1, 4).dot(_OF_AN_HOUR).reshape(-1, 3, 24)
    columns = (
        top.dot(_FROM_THE_FIRST),
        ((totals + usual_index(window)) / (counts + 1.0)).dot(_FROM_THE_FIRST),
        fill_forward(np.fmax.reduce(hours, axis=2), 1.0),
        *_roughness(past),
    )
    return np.concatenate(columns, axis=1)


def like_days(window: Window) -> Floats:
    """How the index went on from this time of day, on those of the past week when it stood as it does now."""
    days = _past(window).same_time.reshape(-1, 7, 5)
    then = days[:, :, :1]
    moves = np.minimum(np.maximum(days - then, -0.25), 0.25)
    known = moves == moves
    weights = np.where(known, np.exp(np.square(then - latest_index(window)[:, None]) / -(_ALIKE**2)), 0.0)
    totals = np.add.reduce(weights, axis=1)
    means = np.add.reduce(np.where(known, moves, 0.0) * weights, axis=1) / (totals + 0.5)
    return np.concatenate((np.sqrt(totals[:, :1]), means[:, 1:]), axis=1)


def _roughness(past: _Past) -> tuple[Floats, Floats]:
    """How far the index moves in a quarter hour and in an hour here, and at this time of day.

    It tells a large plant from a small roof, and a spot sample from a mean.
    """
    moves = np.abs(past.whole.take(_LATER, axis=1) - past.whole.take(_EARLIER, axis=1))
    totals, counts = _sums_of_known(moves, _OF_EACH_KIND)
    roughness = np.sqrt((totals + 0.1) / (counts + 1.0))
    return roughness, roughness[:, :1] / roughness[:, 1:2]


def _sums_of_known(values: Floats, groups: Floats) -> tuple[Floats, Floats]:
    """For each column of `groups`, the sum and the number of its values that are not NaN."""
    known = values == values
    return np.where(known, values, 0.0).dot(groups), known.dot(groups)


def sun_path(window: Window) -> Floats:
    """The sun and the target's reference, in the last quarter hour and the next four.

    An array that faces away from the sun loses little to a cloud, which its reference beside GHI's tells.
    """
    angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends))[:, None]
    clear = window.clear_around(15, 4) / window.peak(window.target)
    height, level = window.sun_height(_AROUND_NOW), window.clear("ghi", _AROUND_NOW) / FULL_SUN
    columns = (
        np.sin(angle),
        np.cos(angle),
        height[:, ::2],
        np.exp(-8.0 * np.abs(height)),
        np.sqrt(clear),
        np.log((level + 0.02) / (clear + 0.02)).dot(_FROM_THE_FIRST),
        _KINDS[window.target].repeat(len(window), axis=0),
    )
    return np.concatenate(columns, axis=1)


def outlook_history(window: Window) -> Floats:
    """The few things that still matter a day ahead. The past week's index comes first."""
    angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends))[:, None]
    trailing = fill_forward(window.index(window.target, _TRAILING[:, ::-1]), TYPICAL_INDEX)
    return np.concatenate((trailing, np.sin(angle), np.cos(angle)), axis=1)
