"""The default model's view of the other sensors. All of a sensor's columns are zero while it is absent."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.sky import QUARTERS, quarter_index, trailing_means
from sunahead_agent.features.window import Window, blocks, fill, fill_forward

_SOLAR_COLUMNS = 10
_OF_QUARTERS = trailing_means(16, (4, 12))
_OF_CHANGES = trailing_means(15, (3, 8))
_LAST_FIVE = blocks(5, 1)
_NOW_AND_BEFORE = np.array([[-30, -90, -210], [0, -60, -180]])
_WEATHER = ("temp_air", "relative_humidity", "wind_speed", "pressure", "wind_direction")
_USUAL, _SPREAD = np.array([[15, 60, 3], [12, 25, 3]])
"""Of the first three variables' levels."""
_CHANGE = np.array([[2], [8], [1.5], [1]])
"""The spread of the first four variables' changes."""
_WEATHER_COLUMNS = [0, 3, 4, 1, 5, 6, 2, 7, 8, 9, 10, 11, 12]
"""Each level is followed by its changes."""


def other_light(window: Window) -> Floats:
    """The best other measure of global light, then the direct beam, then diffuse light."""
    names = [name for name in ("ghi", "poa_global", "power") if name != window.target and window.has(name)]
    absent = np.zeros((len(window), _SOLAR_COLUMNS))
    overall = _measured(window, names.pop()) if names else absent
    for name in reversed(names):
        summary = _measured(window, name)
        overall = np.where(summary[:, :1] > 0, summary, overall)
    beam = _measured(window, "dni") if window.target != "dni" and window.has("dni") else absent
    return np.concatenate((overall, beam, _diffuse(window)), axis=1)


def weather(window: Window) -> Floats:
    """Temperature, humidity, wind and pressure, with their changes over one and three hours."""
    if not any(map(window.has, _WEATHER)):
        return np.zeros((len(window), len(_WEATHER_COLUMNS)))
    means = window.means(_WEATHER, _NOW_AND_BEFORE).swapaxes(0, 1)
    levels = (means[:, :3, 0] - _USUAL) / _SPREAD
    changes = (means[:, :4, :1] - means[:, :4, 1:]) / _CHANGE
    angle = np.radians(means[:, 4, :1])
    columns = np.concatenate((levels, changes.reshape(-1, 8), np.sin(angle), np.cos(angle)), axis=1)
    return np.minimum(np.maximum(fill(columns.take(_WEATHER_COLUMNS, axis=1), 0), -4), 4)


def _measured(window: Window, variable: str) -> Floats:
    return _summary(quarter_index(window, variable), window.index(variable, _LAST_FIVE))


def _diffuse(window: Window) -> Floats:
    """Diffuse light over clear-sky GHI: measured, or else what GHI and DNI imply."""
    index = quarter_index(window, "dhi") if window.has("dhi") else None
    if window.has("ghi") and window.has("dni"):
        beam_share = (
            window.clear("dni", QUARTERS) * window.sun_height(QUARTERS) / (window.clear("ghi", QUARTERS) + 1)
        )
        implied = quarter_index(window, "ghi") - quarter_index(window, "dni") * beam_share
        index = implied if index is None else fill(index, implied)
    if index is None:
        return np.zeros((len(window), _SOLAR_COLUMNS))
    return _summary(index, index[:, -1:])


def _summary(index: Floats, last_five: Floats) -> Floats:
    newest = fill(index[:, -1:], index[:, -2:-1])
    present = newest == newest
    index = fill_forward(index, np.where(present, newest, 0))
    latest = index[:, -1:]
    columns = (
        present,
        latest,
        index[:, -4:-1] - latest,
        index @ _OF_QUARTERS - latest,
        np.sqrt(np.abs(index[:, 1:] - index[:, :-1]) @ _OF_CHANGES + 1e-6),
        fill(last_five, latest) - latest,
    )
    return np.concatenate(columns, axis=1) * present
