"""The curves that a site's readings are divided by to give a clear-sky index."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.sun import Sun, sun_position

FULL_SUN = 1000.0
"""W/m2."""


class Reference(NamedTuple):
    sun: Sun
    twilight: Floats
    """Zero in the dark, rising to one as the sun clears the horizon."""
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
    else:
        plane = 0.7 * on_plane(sun, sky, min(abs(site.latitude), 35), azimuth) + 0.3 * sky.ghi
    return Reference(sun, twilight, sky.ghi + 20 * twilight, sky.dni + 60 * twilight, plane + 20 * twilight)
