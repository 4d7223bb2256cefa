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
_WEATHER = (("temp_air", 15, 12, 2), ("relative_humidity", 60, 25, 8), ("wind_speed", 3, 3, 1.5))
"""Each variable's usual level, the spread of that level and the spread of its changes."""


def other_light(window: Window) -> Floats:
    """The best other measure of global light, then the direct beam, then diffuse light."""
    names = [name for name in ("ghi", "poa_global", "power") if name != window.target and window.has(name)]
    overall = np.zeros((len(window), _SOLAR_COLUMNS))
    for name in reversed(names):
        summary = _measured(window, name)
        overall = np.where(summary[:, :1] > 0, summary, overall)
    has_beam = window.target != "dni" and window.has("dni")
    beam = _measured(window, "dni") if has_beam else np.zeros_like(overall)
    return np.concatenate((overall, beam, _diffuse(window)), axis=1)


def weather(window: Window) -> Floats:
    """Temperature, humidity, wind and pressure, with their changes over one and three hours."""
    columns = np.zeros((len(window), 13))
    for number, (name, usual, spread, change) in enumerate(_WEATHER):
        if window.has(name):
            means = window.mean(name, _NOW_AND_BEFORE)
            columns[:, 3 * number] = (means[:, 0] - usual) / spread
            columns[:, 3 * number + 1 : 3 * number + 3] = (means[:, :1] - means[:, 1:]) / change
    if window.has("pressure"):
        means = window.mean("pressure", _NOW_AND_BEFORE)
        columns[:, 9:11] = means[:, :1] - means[:, 1:]
    if window.has("wind_direction"):
        angle = np.radians(window.mean("wind_direction", _NOW_AND_BEFORE[:, :1]))
        columns[:, 11:] = np.concatenate((np.sin(angle), np.cos(angle)), axis=1)
    return np.minimum(np.maximum(fill(columns, 0), -4), 4)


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
    present = ~(np.isnan(index[:, -1:]) & np.isnan(index[:, -2:-1]))
    index = fill_forward(index, fill(index[:, -1:], fill(index[:, -2:-1], 0)))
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
