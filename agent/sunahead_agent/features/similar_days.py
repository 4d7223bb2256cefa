"""The weather of a day or of a trailing window, and the most similar of the last seven days.

Weather is the minimum, mean and maximum of each named variable. The first variable measures light.
Light is relative to clear sky, so that a site's own output can stand in for GHI. Each feature holds its
columns once for every slot.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.columns import Columns, named
from sunahead_agent.features.lags import share_of_full_sun
from sunahead_agent.features.target import recent_index
from sunahead_agent.features.window import HIGHEST_INDEX, Window, blocks, cached_per_window, fill
from sunahead_agent.forecast import OUTLOOK_HOURS
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import DAY, MINUTE
from sunahead_agent.variables import SOLAR, VARIABLES

RESOLUTION = 0.5
"""The distinguishing coefficient of grey relational analysis, rho, at its customary value."""
WINDOW_SLOTS = 4
"""How many slots the trailing window has."""
_PAST_DAYS = 7
_COMING_DAYS = 3
"""An outlook of 48 hours touches today and the next two days."""
_YEAR = 365.2425 * DAY
_USUAL_DIFFUSE = 0.25
"""Diffuse light over clear-sky GHI, which is assumed where a second light sensor is silent."""
_STATISTICS = ("min", "mean", "max")
"""What `ranges` gives, in its order."""
_MIN, _MEAN, _MAX = range(len(_STATISTICS))


def grey_grades(reference: Floats, others: Floats) -> Floats:
    """How like `reference` (..., values) each of `others` (..., rows, values) is, from a third to one."""
    reference = reference[..., None, :]
    highest = np.maximum(others.max(axis=-2, keepdims=True), reference)
    lowest = np.minimum(others.min(axis=-2, keepdims=True), reference)
    # The small terms keep rounding noise in a constant column from counting as a difference.
    gaps = np.abs(others - reference) / (highest - lowest + 1e-6)
    slack = RESOLUTION * gaps.max(axis=(-2, -1), keepdims=True) + 1e-9
    return ((gaps.min(axis=(-2, -1), keepdims=True) + slack) / (gaps + slack)).mean(axis=-1)


def hour_weather(window: Window, width: int, *variables: str) -> Columns:
    """For each of the hour's slots alike: the time of year, then the weather of the trailing window."""
    today = _windows(window, width, *variables)[:, -1]
    values = np.concatenate((_time_of_year(window, window.ends), today), axis=1)
    return _by_slot(_weather_names(variables), np.repeat(values[:, None], 60 // width, axis=1))


def nearest_hour(window: Window, width: int, *variables: str) -> Columns:
    """For each slot: the latest index, what followed the most similar window, the reference, the slot."""
    slots, weather = 60 // width, _windows(window, width, *variables)
    today, past_days = weather[:, -1], weather[:, :-1]
    nearest = grey_grades(today, past_days).argmax(axis=1)
    followed = window.index(window.target, _on_past_days(width, slots, 60, today=False))
    curve = followed.reshape(len(window), _PAST_DAYS, slots)[np.arange(len(window)), nearest]
    reference = share_of_full_sun(window, width, slots)
    return _beside_similar_day(recent_index(window, width), curve, reference, np.arange(slots))


def day_weather(window: Window, *variables: str) -> Columns:
    """For each of the outlook's hours: the time of year, then its day's weather."""
    days = _days(window, *variables)
    if days.known.any():
        window.flags.append("weather:forecast")
    if not _of_each_hour(window, days.known).all():
        window.flags.append("weather:trailing_day")
    by_day = np.concatenate((_time_of_year(window, _coming_days(window)), days.weather), axis=2)
    return _by_slot(_weather_names(variables), _of_each_hour(window, by_day))


def nearest_day(window: Window, *variables: str) -> Columns:
    """For each hour: its day's mean light, the most similar day's index then, the reference, the hour."""
    weather = _days(window, *variables).weather
    at_midnight = window.back_to(_coming_days(window)[:, 0])
    nearest = grey_grades(weather, _day_ranges(at_midnight, _PAST_DAYS, variables)[:, None]).argmax(axis=2)
    hours = _hours_from_midnight(window) % 24
    past_hours = at_midnight.index(window.target, blocks(60, 24 * _PAST_DAYS))
    curve = np.take_along_axis(past_hours, 24 * _of_each_hour(window, nearest) + hours, axis=1)
    mean_light = _of_each_hour(window, weather[..., _MEAN])
    return _beside_similar_day(mean_light, curve, share_of_full_sun(window, 60, OUTLOOK_HOURS), hours)


def weather_known(window: Window, *variables: str) -> Columns:
    """For each hour: 1 where the `weather` topic gave its day's light, and else 0."""
    return named("slot_{}", range(OUTLOOK_HOURS), _of_each_hour(window, _days(window, *variables).known))


def local_date(window: Window, day: int) -> str:
    """The date by which the `weather` topic names the day that begins at position `day`."""
    noon = window.timeline.origin + day * MINUTE + DAY // 2
    return datetime.fromtimestamp(noon, window.timeline.site.zone).date().isoformat()


def ranges(values: Floats) -> Floats:
    """The minimum, mean and maximum of what is known along the last axis; NaN where nothing is."""
    counts = np.isfinite(values).sum(axis=-1)
    mean = fill(values, 0).sum(axis=-1) / np.where(counts, counts, np.nan)
    return np.stack((np.fmin.reduce(values, axis=-1), mean, np.fmax.reduce(values, axis=-1)), axis=-1)


class _Days(NamedTuple):
    """Today and the next two days, along the second axis."""

    weather: Floats
    """The `_STATISTICS` of each variable in turn."""
    known: Floats
    """1 where the `weather` topic gave the day's light, and else 0."""


@cached_per_window
def _days(window: Window, *variables: str) -> _Days:
    """The coming days' weather: as the `weather` topic gave it, or else that of the last 24 hours."""
    weather = np.repeat(_day_ranges(window, 1, variables), _COMING_DAYS, axis=1)
    known = np.zeros(weather.shape[:2])
    if not window.site_state.weather:
        return _Days(weather, known)
    starts = _coming_days(window)
    for start in np.unique(starts).tolist():
        told = window.site_state.weather.get(local_date(window, start))
        if told is None:
            continue
        clear = np.diff(window.timeline.clear["ghi"][start : start + DAY_MINUTES + 1 : 60]) / 60
        for place, variable in enumerate(variables):
            is_light = place == 0
            values = np.array(told.ranges.get("ghi" if is_light else variable, np.nan))
            if np.isfinite(values).all():
                values = _relative(values, clear, 1.0) if variable in SOLAR else values
                first = place * len(_STATISTICS)
                weather[starts == start, first : first + len(_STATISTICS)] = values
                known[starts == start] += is_light
    return _Days(weather, known)


def _day_ranges(window: Window, days: int, variables: tuple[str, ...]) -> Floats:
    """(rows, days, values): the weather of the last `days` times 24 hours, from hourly means."""
    spans = blocks(60, 24 * days)
    parts: list[Floats] = []
    for variable in variables:
        hourly = window.mean(variable, spans).reshape(len(window), days, 24)
        if variable in SOLAR:
            clear = window.clear(variable, spans).reshape(hourly.shape)
            # An inverter is silent at night. A gap by day must not read as cloud.
            hourly = np.where(clear > 0, hourly, 0)
            clear = np.where(np.isnan(hourly), np.nan, clear)
            values = _relative(ranges(hourly), clear, window.peak(variable)[..., None] / FULL_SUN)
            level = _USUAL_DIFFUSE if parts else recent_index(window, DAY_MINUTES)[..., None]
            measured = np.fmax.reduce(clear, axis=2, keepdims=True) > 0
            assumed = np.where(np.arange(len(_STATISTICS)) == _MIN, 0, level)  # every day has a night
            parts.append(np.where(measured, values, assumed))
        else:
            parts.append(fill(ranges(hourly), VARIABLES[variable].typical))
    return np.concatenate(parts, axis=2)


def _relative(light: Floats, clear: Floats, least: Floats | float) -> Floats:
    """A day's range of light, over the mean and the peak of its hourly reference."""
    return np.clip(light / np.fmax(ranges(clear)[..., [_MAX, _MEAN, _MAX]], least), 0, HIGHEST_INDEX)


@cached_per_window
def _windows(window: Window, width: int, *variables: str) -> Floats:
    """(rows, days, values): the weather of the trailing window on each of the past days, then today."""
    spans = _on_past_days(width, WINDOW_SLOTS, 0, today=True)
    parts: list[Floats] = []
    for variable in variables:
        default: Floats | float
        if variable in SOLAR:
            values = window.index(variable, spans)
            default = _USUAL_DIFFUSE if parts else recent_index(window, width)[..., None]
        else:
            values, default = window.mean(variable, spans), VARIABLES[variable].typical
        parts.append(fill(ranges(values.reshape(len(window), _PAST_DAYS + 1, WINDOW_SLOTS)), default))
    return np.concatenate(parts, axis=2)


def _on_past_days(width: int, count: int, end: int, today: bool) -> Ints:
    """The same blocks on each of the past days, oldest first, and today's too if asked."""
    return np.hstack([blocks(width, count, end + day * DAY_MINUTES) for day in range(-_PAST_DAYS, today)])


def _time_of_year(window: Window, positions: Ints) -> Floats:
    """A point on the unit circle for the day of each position; 1 January is at (1, 0)."""
    noon = window.timeline.origin + (positions // DAY_MINUTES + 0.5) * DAY
    angle = 2 * np.pi * noon / _YEAR
    return np.stack((np.cos(angle), np.sin(angle)), axis=-1)


def _coming_days(window: Window) -> Ints:
    """The positions at which today and the next two days begin."""
    return (window.ends[:, None] // DAY_MINUTES + np.arange(_COMING_DAYS)) * DAY_MINUTES


def _hours_from_midnight(window: Window) -> Ints:
    """For each of the outlook's hours, how many hours after the start of today it begins."""
    return window.ends[:, None] % DAY_MINUTES // 60 + np.arange(OUTLOOK_HOURS)


def _of_each_hour(window: Window, by_day: np.ndarray) -> np.ndarray:
    """Spread values for the coming days, along the second axis, over the outlook's hours."""
    return by_day[np.arange(len(window))[:, None], _hours_from_midnight(window) // 24]


def _weather_names(variables: Sequence[str]) -> list[str]:
    """The names of the time of year and of the weather. Variables go by number, as one may come twice."""
    weather = (f"variable_{number}_{each}" for number in range(len(variables)) for each in _STATISTICS)
    return ["year_cosine", "year_sine", *weather]


def _beside_similar_day(level: Floats, curve: Floats, reference: Floats, place: Ints) -> Columns:
    """Each slot's inputs for a regression. Where the similar day has a gap, the level stands in."""
    values = np.stack(np.broadcast_arrays(level, fill(curve, level), reference, place), axis=2)
    return _by_slot(("level", "similar_day", "reference", "place"), values)


def _by_slot(names: Sequence[str], values: Floats) -> Columns:
    """Lay out (rows, slots, names) as all of the first slot's columns, then all of the second's."""
    rows, slots, _ = values.shape
    labels = [f"slot_{slot}_{name}" for slot in range(slots) for name in names]
    return dict(zip(labels, values.reshape(rows, len(labels)).T, strict=True))
