"""Plain series for methods that choose their own inputs. Blocks are `width` minutes long, oldest first."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.columns import Columns, minutes_ago, minutes_ahead, named
from sunahead_agent.features.target import last_day_index, latest_index, recent_index, usual_index
from sunahead_agent.features.window import Window, blocks, fill, fill_forward
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.sky.clearsky import air_mass
from sunahead_agent.variables import VARIABLES


def index(window: Window, variable: str, width: int, count: int) -> Columns:
    """A sensor's clear-sky index. Nights and gaps hold the value before them, or else the last day's."""
    measured = window.index(variable, blocks(width, count))
    return _past(width, fill_forward(measured, last_day_index(window, variable)))


def lags(window: Window, width: int, count: int) -> Columns:
    """The target's index. A night or gap holds the value after it, and another sensor can give the last."""
    return _past(width, _filled_backwards(window, width, count))


def hourly_lags(window: Window, count: int) -> Columns:
    """The target's index by the hour. Nights and gaps hold the last day's."""
    return _past(60, fill(window.index(window.target, blocks(60, count)), recent_index(window, DAY_MINUTES)))


def embedding(window: Window, width: int, delay: int, dimension: int) -> Columns:
    """The present point in phase space: `dimension` lags, `delay` blocks apart."""
    series = _filled_backwards(window, width, (dimension - 1) * delay + 1)
    return _past(width * delay, series[:, ::delay])


def persisted(window: Window, minutes: int, longer: int) -> Columns:
    """The target's index over the last `minutes`, the last `longer` minutes and the last week."""
    recent = recent_index(window, minutes)
    earlier = fill(window.index(window.target, blocks(longer, 1)), recent)
    return {"recent": recent, "longer": earlier, "week": usual_index(window)}


def other_index(window: Window, variable: str, width: int) -> Columns:
    """Another sensor's index in the last block. While it is silent, the target's stands in."""
    return {"latest": fill(window.index(variable, blocks(width, 1)), recent_index(window, width))}


def mean(window: Window, variable: str, width: int, count: int) -> Columns:
    """Means in the variable's unit. A gap holds the value before it, or else the last day's mean."""
    last_day = fill(window.mean(variable, blocks(DAY_MINUTES, 1)), VARIABLES[variable].typical)
    means = fill_forward(window.mean(variable, blocks(width, count)), last_day)
    return _past(width, means % 360 if variable == "wind_direction" else means)


def clear_ahead(window: Window, width: int, count: int) -> Columns:
    """The target's coming reference, as a share of full sun."""
    return _ahead(width, share_of_full_sun(window, width, count))


def slots_ahead(window: Window, width: int, count: int) -> Columns:
    """For each coming block in turn: the root of the hours to its middle, and its `clear_ahead`."""
    references, columns = share_of_full_sun(window, width, count), {}
    for end, reference in zip(minutes_ahead(width, count), references.T, strict=True):
        columns[f"root_of_lead_in_{end}min"] = np.full(len(window), np.sqrt((end - width / 2) / 60))
        columns[f"reference_in_{end}min"] = reference
    return columns


def extraterrestrial_ahead(window: Window, width: int, count: int) -> Columns:
    """The coming irradiance on a horizontal plane above the atmosphere, in W/m2."""
    normal = window.timeline.sky.sun.extraterrestrial.take(window.ends)[:, None]
    return _ahead(width, normal * np.maximum(window.sun_height(blocks(width, count, width * count)), 0))


def sun_angles(window: Window, lead: int) -> Columns:
    """The sun's zenith and azimuth in degrees, and the air mass, `lead` minutes after the issue time."""
    sun, then = window.timeline.sky.sun, window.ends + lead
    elevation = sun.elevation.take(then)
    return {"zenith": 90 - elevation, "azimuth": sun.azimuth.take(then), "air_mass": air_mass(elevation)}


def share_of_full_sun(window: Window, width: int, count: int) -> Floats:
    """The target's reference in each of the next `count` blocks, over what it would read in full sun."""
    return window.clear_ahead(width, count) / window.peak(window.target)


def _filled_backwards(window: Window, width: int, count: int) -> Floats:
    newest_first = window.index(window.target, blocks(width, count))[:, ::-1]
    return fill_forward(newest_first, latest_index(window))[:, ::-1]


def _past(width: int, values: Floats) -> Columns:
    return named("{}min_ago", minutes_ago(width, values.shape[1]), values)


def _ahead(width: int, values: Floats) -> Columns:
    return named("in_{}min", minutes_ahead(width, values.shape[1]), values)
