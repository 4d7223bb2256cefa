"""The default model's view of the other sensors. All of a sensor's columns are zero while it is absent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.features.columns import (
    Columns,
    highest,
    minutes_ago,
    named,
    prefixed,
    trailing_means,
    variability,
)
from sunahead_agent.features.own_sky import VARIABILITY_FLOOR
from sunahead_agent.features.target import QUARTERS, trailing_index
from sunahead_agent.features.window import Window, blocks, cached_per_window, fill, fill_forward
from sunahead_agent.observations.timeline import DAY_MINUTES

_GLOBAL_LIGHT = ("power", "poa_global", "ghi")
"""The measures of global light, best last."""
_RECENT = np.hstack((blocks(15, QUARTERS), blocks(5, 1)))
"""Each recent quarter hour, and then the last five minutes."""
_DAY_AND_WEEK = np.hstack((blocks(DAY_MINUTES, 1), blocks(7 * DAY_MINUTES, 1)))
_THIS_QUARTER_ON_PAST_DAYS = np.hstack([blocks(15, 1, end=-day * DAY_MINUTES) for day in range(1, 8)])
_PAST_DAYS_COLUMNS = ("day_less_target", "week_less_target", "highest_at_this_time", "best_hour_in_3_days")


class _Scale(NamedTuple):
    """What brings a weather variable to about -1 to 1, in its own unit."""

    usual: float | None
    """The usual level; None where the level tells only the altitude."""
    spread: float
    """How far the level commonly lies from the usual one."""
    change: float
    """How far it commonly moves in a few hours."""


_WEATHER_SCALES = {
    "temp_air": _Scale(usual=15, spread=12, change=2),
    "relative_humidity": _Scale(usual=60, spread=25, change=8),
    "wind_speed": _Scale(usual=3, spread=3, change=1.5),
    "pressure": _Scale(usual=None, spread=1, change=1),
}
_WEATHER_SPANS = np.hstack([blocks(30, 1, end=-60 * hours) for hours in (0, 1, 3)])
"""The last half hour, and the half hours that ended one and three hours ago."""
_WILDEST_WEATHER = 4.0
"""Scaled weather is cut off here, so that a faulty sensor cannot swamp the other inputs."""


def other_light(window: Window) -> Columns:
    """The recent index of the best other measure of global light, of the direct beam and of diffuse light."""
    overall = _absent(window)
    for variable in _others(window, _GLOBAL_LIGHT):
        index = _recent(window, variable)
        overall = np.where(_is_present(index), index, overall)
    beam = _recent(window, "dni") if _others(window, ["dni"]) else _absent(window)
    return {
        **prefixed("global", _summary(overall)),
        **prefixed("beam", _summary(beam)),
        **prefixed("diffuse", _summary(_diffuse(window))),
    }


def other_days(window: Window) -> Columns:
    """The past days by the best other measure of global light, and by the beam.

    Each has its day's and week's index less the target's, and its highs less one, at this time of day and
    at any. They say what the sensor reads under a clear sky, whatever its gain or the haze.
    """
    return {
        **named("global_{}", _PAST_DAYS_COLUMNS, _past_days(window, _GLOBAL_LIGHT)),
        **named("beam_{}", _PAST_DAYS_COLUMNS, _past_days(window, ["dni"])),
    }


def weather(window: Window) -> Columns:
    """Temperature, humidity, wind and pressure, with their changes over one and three hours."""
    columns = {}
    for variable, scale in _WEATHER_SCALES.items():
        now, hour_ago, three_hours_ago = window.mean(variable, _WEATHER_SPANS).T
        if scale.usual is not None:
            columns[variable] = (now - scale.usual) / scale.spread
        columns[f"{variable}_change_in_1h"] = (now - hour_ago) / scale.change
        columns[f"{variable}_change_in_3h"] = (now - three_hours_ago) / scale.change
    direction = np.radians(window.mean("wind_direction", blocks(30, 1))[:, 0])
    columns |= {"wind_from_east": np.sin(direction), "wind_from_north": np.cos(direction)}
    values = fill(np.array([*columns.values()]), 0.0).clip(-_WILDEST_WEATHER, _WILDEST_WEATHER)
    return dict(zip(columns, values, strict=True))


def _others(window: Window, variables: Sequence[str]) -> list[str]:
    """Those of `variables` that the site measures, other than the target."""
    return [variable for variable in variables if variable != window.target and window.has(variable)]


@cached_per_window
def _recent(window: Window, variable: str) -> Floats:
    return window.index(variable, _RECENT)


def _absent(window: Window) -> Floats:
    """What `_recent` gives for a sensor that is not there."""
    return np.full((len(window), QUARTERS + 1), np.nan)


def _newest(recent: Floats) -> Floats:
    """The last quarter hour's index, or else that of the one before, as one column."""
    quarters = recent[:, :QUARTERS]
    return fill(quarters[:, -1:], quarters[:, -2:-1])


def _is_present(recent: Floats) -> Bools:
    """Whether the sensor gave an index in the last half hour, as one column."""
    return ~np.isnan(_newest(recent))


def _diffuse(window: Window) -> Floats:
    """Recent diffuse light over clear-sky GHI: as measured, or else as GHI and DNI imply it."""
    measured = _recent(window, "dhi") if window.has("dhi") else _absent(window)
    if not (window.has("ghi") and window.has("dni")):
        return measured
    clear_beam_on_ground = window.clear("dni", _RECENT) * window.sun_height(_RECENT)
    beam_share = clear_beam_on_ground / (window.clear("ghi", _RECENT) + 1)  # 1 W/m2 keeps the night finite
    return fill(measured, _recent(window, "ghi") - _recent(window, "dni") * beam_share)


def _summary(recent: Floats) -> Columns:
    """One sensor's latest index, how earlier spans depart from it, and its variability."""
    present = _is_present(recent)
    recent = np.where(present, fill_forward(recent, _newest(recent)), 0.0)
    quarters, last_five = recent[:, :QUARTERS], recent[:, QUARTERS:]
    latest, spans, steps = quarters[:, -1:], (4, 12), (3, 8)
    return {
        "present": present,
        "latest": latest,
        **named("departure_{}min_ago", minutes_ago(15, 4)[:-1], quarters[:, -4:-1] - latest),
        **named("departure_over_{}_quarters", spans, trailing_means(quarters, spans) - latest),
        **named(
            "variability_over_{}_steps", steps, variability(quarters, steps, VARIABILITY_FLOOR) * present
        ),
        "departure_of_last_five": last_five - latest,
    }


def _past_days(window: Window, variables: Sequence[str]) -> Floats:
    """The `_PAST_DAYS_COLUMNS` of the last of `variables` that is present."""
    values = np.zeros((len(window), len(_PAST_DAYS_COLUMNS)))
    for variable in _others(window, variables):
        targets = np.hstack((trailing_index(window, 24), trailing_index(window, 7 * 24)))
        less_target = window.index(variable, _DAY_AND_WEEK) - targets
        at_this_time = highest(window.index(variable, _THIS_QUARTER_ON_PAST_DAYS))
        best_hour = highest(window.index(variable, blocks(60, 3 * 24)))
        found = fill(np.column_stack((less_target, at_this_time - 1, best_hour - 1)), 0.0)
        values = np.where(_is_present(_recent(window, variable)), found, values)
    return values
