"""Clear-sky irradiance in W/m2, by Ineichen and Perez (2002)."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.sky.sun import Sun

LINKE_TURBIDITY = 3.0
"""One value for every site: a map would cost memory, and the models see recent days' haze anyway."""
_ALBEDO = 0.2
"""The share of light that the ground reflects, as for grass."""


class ClearSky(NamedTuple):
    """Global horizontal, direct normal and diffuse horizontal irradiance under a cloudless sky."""

    ghi: Floats
    dni: Floats
    dhi: Floats


def air_mass(elevation: Floats) -> Floats:
    """Relative air mass (Kasten and Young 1989); the horizon's value while the sun is down."""
    above = np.maximum(elevation, 0)
    return 1 / (np.sin(np.radians(above)) + 0.50572 * (above + 6.07995) ** -1.6364)


def clear_sky(sun: Sun, altitude: float) -> ClearSky:
    """The clear sky at `altitude` metres. The coefficients are those of the paper."""
    height = np.maximum(np.sin(np.radians(sun.elevation)), 0)
    relative_pressure = (1 - altitude / 44331.514) ** 5.25588  # in the standard atmosphere
    mass = air_mass(sun.elevation) * relative_pressure
    rayleigh, aerosol = np.exp(-altitude / 8000), np.exp(-altitude / 1250)
    haze = LINKE_TURBIDITY - 1
    depth = (0.0387 + 3.92e-5 * altitude) * (rayleigh + aerosol * haze)
    normal = (0.868 + 5.09e-5 * altitude) * sun.extraterrestrial * np.exp(-depth * mass)
    beam = (0.664 + 0.163 / rayleigh) * sun.extraterrestrial * np.exp(-0.09 * mass * haze)
    beam_share = 1 - (0.1 - 0.2 * np.exp(-LINKE_TURBIDITY)) / (0.1 + 0.882 / rayleigh)
    dni = np.where(height > 0, np.minimum(beam, normal * beam_share), 0)
    return ClearSky(normal * height, dni, (normal - dni) * height)


def on_plane(sun: Sun, sky: ClearSky, tilt: float, azimuth: float) -> Floats:
    """Irradiance on a tilted plane, with an evenly bright sky."""
    elevation, slope = np.radians(sun.elevation), np.radians(tilt)
    facing = np.cos(np.radians(sun.azimuth - azimuth))
    incidence = np.sin(elevation) * np.cos(slope) + np.cos(elevation) * np.sin(slope) * facing
    sky_view = (1 + np.cos(slope)) / 2
    return sky.dni * np.maximum(incidence, 0) + sky.dhi * sky_view + sky.ghi * _ALBEDO * (1 - sky_view)
