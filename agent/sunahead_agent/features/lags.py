"""Plain series for methods that choose their own inputs. Blocks are `width` minutes, oldest first."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.target import TYPICAL_INDEX, latest_index, usual_index
from sunahead_agent.features.window import Window, blocks, cached_per_window, fill, fill_forward
from sunahead_agent.sky.clearsky import air_mass
from sunahead_agent.variables import VARIABLES


def index(window: Window, variable: str, width: int, count: int) -> Floats:
    """The clear-sky index. Nights and gaps hold the value before them, or else the last day's."""
    last_day = fill(window.index(variable, blocks(1440, 1)), TYPICAL_INDEX)
    return fill_forward(window.index(variable, blocks(width, count)), last_day)


def lags(window: Window, width: int, count: int) -> Floats:
    """The target's index. A night or gap holds the value after it, and another sensor can give the last."""
    newest_first = window.index(window.target, blocks(width, count))[:, ::-1]
    return fill_forward(newest_first, latest_index(window))[:, ::-1]


def hourly_lags(window: Window, count: int) -> Floats:
    """The target's index by the hour. Nights and gaps hold the last day's."""
    return fill(window.index(window.target, blocks(60, count)), recent_index(window, 1440))


def embedding(window: Window, width: int, delay: int, dimension: int) -> Floats:
    """The present point in phase space: `dimension` lags, `delay` blocks apart."""
    return lags(window, width, (dimension - 1) * delay + 1)[:, ::delay]


def persisted(window: Window, minutes: int, longer: int) -> Floats:
    """The target's index over the last `minutes`, the last `longer` minutes and the last week."""
    recent = recent_index(window, minutes)
    earlier = fill(window.index(window.target, blocks(longer, 1)), recent)
    return np.concatenate((recent, earlier, usual_index(window)), axis=1)


@cached_per_window
def recent_index(window: Window, minutes: int) -> Floats:
    """The target's index over the last `minutes`, without a gap."""
    default = latest_index(window) if minutes <= 60 else usual_index(window)
    return fill(window.index(window.target, blocks(minutes, 1)), default)


def other_index(window: Window, variable: str, width: int) -> Floats:
    """Another sensor's index in the last block. While it is silent, the target's stands in."""
    return fill(window.index(variable, blocks(width, 1)), recent_index(window, width))


def mean(window: Window, variable: str, width: int, count: int) -> Floats:
    """Means in the variable's unit. A gap holds the value before it, or else the last day's mean."""
    last_day = fill(window.mean(variable, blocks(1440, 1)), VARIABLES[variable].typical)
    means = fill_forward(window.mean(variable, blocks(width, count)), last_day)
    return means % 360 if variable == "wind_direction" else means


def clear_ahead(window: Window, width: int, count: int) -> Floats:
    """The target's coming reference, as a share of full sun."""
    return window.clear_ahead(width, count) / window.peak(window.target)


def slots_ahead(window: Window, width: int, count: int) -> Floats:
    """For each coming block in turn: the root of the hours to its middle, and `clear_ahead`."""
    columns = np.empty((len(window), count, 2))
    columns[..., 0] = np.sqrt((np.arange(count) + 0.5) * width / 60)
    columns[..., 1] = clear_ahead(window, width, count)
    return columns.reshape(len(window), 2 * count)


def extraterrestrial_ahead(window: Window, width: int, count: int) -> Floats:
    """The coming irradiance on a horizontal plane above the atmosphere, W/m2."""
    normal = window.timeline.sky.sun.extraterrestrial.take(window.ends)[:, None]
    return normal * np.maximum(window.sun_height(blocks(width, count, width * count)), 0)


def sun_angles(window: Window, lead: int) -> Floats:
    """Zenith and azimuth in degrees, and air mass, `lead` minutes after the issue time."""
    sun = window.timeline.sky.sun
    elevation = sun.elevation.take(window.ends + lead)
    return np.stack((90 - elevation, sun.azimuth.take(window.ends + lead), air_mass(elevation)), axis=1)
