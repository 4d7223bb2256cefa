"""Plain series for methods that choose their own inputs. Blocks are `width` minutes, oldest first."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.sky import TYPICAL_INDEX
from sunahead_agent.features.window import Window, blocks, fill, fill_forward
from sunahead_agent.sky.clearsky import air_mass
from sunahead_agent.variables import VARIABLES


def index(window: Window, variable: str, width: int, count: int) -> Floats:
    """The clear-sky index. Nights and gaps hold the value before them, or else the last day's."""
    last_day = fill(window.index(variable, blocks(1440, 1)), TYPICAL_INDEX)
    return fill_forward(window.index(variable, blocks(width, count)), last_day)


def mean(window: Window, variable: str, width: int, count: int) -> Floats:
    """Means in the variable's unit. A gap holds the value before it, or else the last day's mean."""
    last_day = fill(window.mean(variable, blocks(1440, 1)), VARIABLES[variable].typical)
    means = fill_forward(window.mean(variable, blocks(width, count)), last_day)
    return means % 360 if variable == "wind_direction" else means


def clear_ahead(window: Window, width: int, count: int) -> Floats:
    """The target's coming reference, as a share of full sun."""
    return window.clear_ahead(width, count) / window.peak(window.target)


def extraterrestrial_ahead(window: Window, width: int, count: int) -> Floats:
    """The coming irradiance on a horizontal plane above the atmosphere, W/m2."""
    normal = window.timeline.sky.sun.extraterrestrial.take(window.ends)[:, None]
    return normal * np.maximum(window.sun_height(blocks(width, count, width * count)), 0)


def sun_angles(window: Window, lead: int) -> Floats:
    """Zenith and azimuth in degrees, and air mass, `lead` minutes after the issue time."""
    sun = window.timeline.sky.sun
    elevation = sun.elevation.take(window.ends + lead)
    return np.stack((90 - elevation, sun.azimuth.take(window.ends + lead), air_mass(elevation)), axis=1)
