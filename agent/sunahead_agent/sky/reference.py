"""The curves that a site's readings are divided by to give a clear-sky index."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.sun import Sun, sun_position

FULL_SUN = 1000.0
"""The irradiance at which modules are rated, in W/m2."""
_FLOOR, _BEAM_FLOOR = 20, 60
"""W/m2 that are added to global light and to the beam while the sun is up."""
_STEEPEST_GUESS = 35
"""Degrees. An array of unknown tilt is taken to be tilted by its latitude, up to this."""


class Reference(NamedTuple):
    """The sun, and the references in W/m2, at each of some instants."""

    sun: Sun
    twilight: Floats
    """Zero in the dark, rising to one between elevations of -1 and 2 degrees."""
    ghi: Floats
    dni: Floats
    plane: Floats
    """Irradiance on the array as far as the site file describes it."""


def reference(site: Site, times: Floats) -> Reference:
    """Clear sky plus a small floor, without which the index of a low sun would be mostly noise."""
    sun = sun_position(times, site.latitude, site.longitude)
    sky = clear_sky(sun, site.altitude)
    twilight = np.clip((sun.elevation + 1) / 3, 0, 1)
    azimuth = site.azimuth if site.azimuth is not None else 180 if site.latitude >= 0 else 0
    if site.tilt is not None:
        plane = on_plane(sun, sky, site.tilt, azimuth)
    else:  # some of the flat sky is mixed in, as a hedge against a wrong guess
        plane = 0.7 * on_plane(sun, sky, min(abs(site.latitude), _STEEPEST_GUESS), azimuth) + 0.3 * sky.ghi
    floor = _FLOOR * twilight
    return Reference(sun, twilight, sky.ghi + floor, sky.dni + _BEAM_FLOOR * twilight, plane + floor)
