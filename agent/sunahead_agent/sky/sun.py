"""Sun position from the Astronomical Almanac's low-precision formulas (Michalsky 1988)."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.times import DAY

_J2000 = 946_728_000
"""Noon on 1 January 2000, from which the formulas count days, in seconds since 1970."""
SOLAR_CONSTANT = 1366.1
"""Irradiance above the atmosphere at the Earth's mean distance from the sun, in W/m2."""


class Sun(NamedTuple):
    """Where the sun is at each of some instants."""

    elevation: Floats
    """Degrees, refraction included."""
    azimuth: Floats
    """Degrees clockwise from north."""
    hour_angle: Floats
    """Degrees from -180 to 180; zero at solar noon."""
    extraterrestrial: Floats
    """Normal irradiance above the atmosphere, W/m2."""


def sun_position(times: Floats, latitude: float, longitude: float) -> Sun:
    """The sun at `times`, in seconds since 1970, as seen from a place in degrees north and east."""
    days = (times - _J2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.degrees(np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic)))
    hour_angle = (280.46061837 + 360.98564736629 * days + longitude - ascension + 180) % 360 - 180

    angle, place = np.radians(hour_angle), np.radians(latitude)
    along_meridian = np.cos(declination) * np.cos(angle)
    up = np.sin(place) * np.sin(declination) + np.cos(place) * along_meridian
    north = np.cos(place) * np.sin(declination) - np.sin(place) * along_meridian
    east = -np.cos(declination) * np.sin(angle)
    elevation = np.degrees(np.arcsin(np.clip(up, -1, 1)))
    distance = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return Sun(
        elevation + _refraction(elevation),
        np.degrees(np.arctan2(east, north)) % 360,
        hour_angle,
        SOLAR_CONSTANT / distance**2,
    )


def _refraction(elevation: Floats) -> Floats:
    """Saemundsson's formula in degrees, while any of the sun's disc shows."""
    visible = np.maximum(elevation, -1)
    lift = 1.02 / 60 / np.tan(np.radians(visible + 10.3 / (visible + 5.11)))
    return np.where(elevation > -0.833, lift, 0)
