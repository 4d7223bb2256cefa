"""Carries the clear-day curve through the hours in which the array is always held back.

A simple model of the array is fitted to what is known: the free readings, the lower bounds, and the site
file. Every orientation that the site file leaves open is tried, and the curves are averaged by how well
each fits, so that thin evidence gives a moderate curve and not a wild one.
"""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.sky.sun import Sun

_TILTS, _AZIMUTHS = np.arange(5.0, 90, 10), np.arange(0.0, 360, 15)
"""Degrees."""
_USUAL_TILTS = (10.0, 35.0)
"""Most arrays face the equator, tilted by their latitude but within these degrees."""
_TILT_SPREAD = 25.0
"""The degrees by which arrays usually depart from that, in any direction."""
_REFLECTION = 0.05
"""The ASHRAE coefficient for the light that glass reflects at a glancing angle."""
_HEAT_LOSS = 0.1
"""The share of output that hot cells lose in full sun."""
_USUAL_YIELD, _YIELD_SPREAD = 0.9, 0.15
"""Output over `capacity_w` in full sun before the loss to heat, and how much of that arrays differ by."""
_MISFIT = 0.06
"""The share of the highest output by which one quarter hour usually misses the right model."""
_FAIR_SUN = 0.15
"""The share of full sun from which a reading says something of the array's size."""


def fitted_curve(site: Site, sun: Sun, seen: Floats, weights: Floats, bounds: Floats) -> Floats:
    """Return the clear-day output in watts at each of the sun's positions.

    `seen` is the output of the brightest free readings, and `weights`, from 0 to 1, say how surely each
    was taken under a clear sky. `bounds` is the output of the brightest limited ones. Neither has a NaN.
    """
    tilts, azimuths = _orientations(site)
    shapes = _shapes(site, sun, tilts, azimuths)
    # `capacity_w` counts as one quarter hour of full sun.
    stated = float(site.capacity_w is not None)
    usual_level = _USUAL_YIELD * (site.capacity_w or 0)
    levels = ((weights * shapes * seen).sum(axis=1) + stated * usual_level) / (
        (weights * shapes**2).sum(axis=1) + stated + 1e-9
    )
    reached = np.maximum(seen, bounds)
    implied = np.where(shapes > _FAIR_SUN, reached / np.maximum(shapes, _FAIR_SUN), 0)
    levels = np.maximum(levels, np.quantile(implied, 0.95, axis=1))
    curves = levels[:, None] * shapes

    # Any reading above a curve counts against it. One below it counts only as far as the sky was clear.
    misses = np.where(reached > curves, (reached - curves) ** 2, weights * (seen - curves) ** 2)
    costs = misses.sum(axis=1) / (_MISFIT * reached.max() + 1e-9) ** 2 + _oddness(site, tilts, azimuths)
    if stated:
        costs += ((levels / usual_level - 1) / _YIELD_SPREAD) ** 2
    return np.average(curves, axis=0, weights=np.exp((costs.min() - costs) / 2))


def _orientations(site: Site) -> tuple[Floats, Floats]:
    tilts = _TILTS if site.tilt is None else [site.tilt]
    azimuths = _AZIMUTHS if site.azimuth is None else [site.azimuth]
    grid = np.meshgrid(tilts, azimuths)
    return grid[0].ravel(), grid[1].ravel()


def _shapes(site: Site, sun: Sun, tilts: Floats, azimuths: Floats) -> Floats:
    """Return a row for each orientation: the light that counts, as a share of full sun."""
    sky = clear_sky(sun, site.altitude)
    beam_alone = sky._replace(ghi=0 * sky.ghi, dhi=0 * sky.dhi)
    shapes = []
    for tilt, azimuth in zip(tilts, azimuths, strict=True):
        beam = on_plane(sun, beam_alone, tilt, azimuth)
        reflected = np.minimum(_REFLECTION * (sky.dni - beam), beam)
        light = (on_plane(sun, sky, tilt, azimuth) - reflected) / FULL_SUN
        shapes.append(light * (1 - _HEAT_LOSS * light))
    return np.array(shapes)


def _oddness(site: Site, tilts: Floats, azimuths: Floats) -> Floats:
    """Return each orientation's squared distance from the usual one, in units of `_TILT_SPREAD`."""
    turn = np.radians(azimuths - (180 if site.latitude >= 0 else 0))
    usual = np.clip(abs(site.latitude), *_USUAL_TILTS)
    return ((tilts * np.cos(turn) - usual) ** 2 + (tilts * np.sin(turn)) ** 2) / _TILT_SPREAD**2
