"""The default model's view of the other sensors. All of a sensor's columns are zero while it is absent."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.target import (
    RECENT,
    day_and_week_index,
    index_lately,
    other_indices,
    trailing_means,
)
from sunahead_agent.features.window import Window, blocks, fill, fill_forward
from sunahead_agent.observations.timeline import DAY_MINUTES

_GLOBAL = ("power", "poa_global", "ghi")
"""The measures of global light, best last."""
_SUMMARY_COLUMNS = 10
_SPANS = np.eye(RECENT.shape[1])
_QUARTERS, _LATEST = _SPANS[:, :-1], _SPANS[:, -2:-1]
_COMPARED = np.hstack((_QUARTERS[:, -4:-1], _QUARTERS @ trailing_means(16, (4, 12)), _SPANS[:, -1:]))
_LEVELS = np.hstack((_LATEST, _COMPARED - _LATEST))
"""Gives the last quarter hour, then how the three before, two means and the last five minutes differ."""
_CHANGES, _OF_CHANGES = np.diff(_QUARTERS), trailing_means(15, (3, 8))
_PAST_DAYS = np.hstack(
    (
        blocks(DAY_MINUTES, 1),
        blocks(7 * DAY_MINUTES, 1),
        *(blocks(15, 1, -day * DAY_MINUTES) for day in range(1, 8)),
        blocks(60, 72),
    )
)
"""The last day and week, this quarter hour on each day of that week, and every hour of three days."""

_NOW_AND_BEFORE = np.array([[-30, -90, -210], [0, -60, -180]])
_WEATHER = ("temp_air", "relative_humidity", "wind_speed", "pressure", "wind_direction")
_USUAL = np.array([[15.0, 0, 0, 60, 0, 0, 3, 0, 0, 0, 0]])
_SPREAD = np.array([[12.0, 2, 2, 25, 8, 8, 3, 1.5, 1.5, 1, 1]])
"""Of each variable's level and its two changes. The level of pressure tells only the altitude."""
_NOW, _BEFORE = np.array([[0, 0, 0, 3, 3, 3, 6, 6, 6, 9, 9], [0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 11]])
_IS_CHANGE = (_NOW != _BEFORE)[None] * 1.0


def other_light(window: Window) -> Floats:
    """The best other measure of global light, then the direct beam, then diffuse light."""
    others = other_indices(window)
    if not others:
        return np.zeros((len(window), 3 * _SUMMARY_COLUMNS))
    absent = np.full((len(window), len(_SPANS)), np.nan)
    overall = absent
    for name in _GLOBAL:
        if (index := others.get(name)) is not None:
            overall = index if overall is absent else np.where(np.isnan(_newest(index)), overall, index)
    indices = np.concatenate(
        (overall, others.get("dni", absent), _diffuse(window, others.get("dhi", absent))), axis=1
    )
    return _summary(indices.reshape(-1, len(_SPANS))).reshape(len(window), 3 * _SUMMARY_COLUMNS)


def other_days(window: Window) -> Floats:
    """The past days by the best other measure of global light, then by the beam.

    Each has its day's and week's index less the target's, and its highs at this time of day and at any.
    They say what the sensor reads under a clear sky, whatever its gain or the haze.
    """
    others, columns = other_indices(window), np.zeros((len(window), 2, 4))
    for name in (*_GLOBAL, "dni"):
        if name in others:
            index, newest = window.index(name, _PAST_DAYS), _newest(others[name])
            parts = (index[:, :2] - day_and_week_index(window), np.fmax.reduceat(index, (2, 9), axis=1) - 1.0)
            found = fill(np.concatenate(parts, axis=1), 0.0)
            np.copyto(columns[:, int(name == "dni")], found, where=newest == newest)
    return columns.reshape(len(window), 8)


def weather(window: Window) -> Floats:
    """Temperature, humidity, wind and pressure, with their changes over one and three hours."""
    if not any(map(window.has, _WEATHER)):
        return np.zeros((len(window), len(_NOW) + 2))
    means = window.means(_WEATHER, _NOW_AND_BEFORE).swapaxes(0, 1).reshape(len(window), 15)
    scaled = (means.take(_NOW, axis=1) - means.take(_BEFORE, axis=1) * _IS_CHANGE - _USUAL) / _SPREAD
    angle = np.radians(means[:, 12:13])
    columns = np.concatenate((scaled, np.sin(angle), np.cos(angle)), axis=1)
    return np.minimum(np.maximum(fill(columns, 0.0), -4.0), 4.0)


def _diffuse(window: Window, measured: Floats) -> Floats:
    """Diffuse light over clear-sky GHI: measured, or else what GHI and DNI imply."""
    if not (window.has("ghi") and window.has("dni")):
        return measured
    beam_share = window.clear("dni", RECENT) * window.sun_height(RECENT) / (window.clear("ghi", RECENT) + 1)
    return fill(measured, index_lately(window, "ghi") - index_lately(window, "dni") * beam_share)


def _newest(index: Floats) -> Floats:
    """The last quarter hour, or else the one before. A sensor without either counts as absent."""
    return fill(index[:, -2:-1], index[:, -3:-2])


def _summary(index: Floats) -> Floats:
    newest = _newest(index)
    present = newest == newest
    index = np.where(present, fill_forward(index, newest), 0.0)
    levels, changes = index.dot(_LEVELS), np.sqrt(np.abs(index.dot(_CHANGES)).dot(_OF_CHANGES) + 1e-6)
    return np.concatenate((present, levels[:, :-1], changes * present, levels[:, -1:]), axis=1)
