"""The forecasts that stand in when the model cannot be used, as clear-sky indices."""

import math

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.forecast import slot_figures
from sunahead_agent.engine.timeline import day_start
from sunahead_agent.features.sky import TYPICAL_INDEX, latest_index, usual_index
from sunahead_agent.features.window import Window
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN, reference
from sunahead_agent.times import DAY, HOUR, MINUTE

_FRESH_WEIGHT, _FADING = 0.77, 7.5 * HOUR
"""What the last index says of an hour that comes so much later: a fit to four stations' GHI in 2023."""


def persistence(window: Window, slots: int, rows: int) -> tuple[Floats, Floats]:
    """The latest index, held. Returns `slots` means and `rows` rows of quantiles, as a graph does."""
    index = latest_index(window).item()
    return np.full(slots, index), np.tile([index - 0.25, index, index + 0.2], (rows, 1))


def climatology(window: Window, slots: int, rows: int) -> tuple[Floats, Floats]:
    """The past week's index, with a band from overcast to clear."""
    index = usual_index(window).item()
    return np.full(slots, index), np.tile([0.3 * index, index, max(index, 1.0)], (rows, 1))


def fading(window: Window, heard: float, time: int, slots: int, rows: int) -> tuple[Floats, Floats]:
    """For sensors that fell silent at `heard`: persistence of their last index, fading into climatology."""
    usual = climatology(window, slots, rows)
    if heard < day_start(window.timeline.site, time) - DAY:
        return usual
    then = window.back_to(np.array([window.timeline.position(heard)]))
    held, weight = persistence(then, slots, rows), _FRESH_WEIGHT * math.exp((heard - time) / _FADING)
    return usual[0] + weight * (held[0] - usual[0]), usual[1] + weight * (held[1] - usual[1])


def typical_sky(site: Site, variable: str, peak: float, start: int, slot: int, count: int) -> Floats:
    """Figures for `count` slots from the sun alone, for when nothing that was measured can be used.

    `peak` is what the variable reads in full sun.
    """
    sky = reference(site, start + MINUTE * (np.arange(count * slot // MINUTE) + 0.5))
    modelled = {"power": sky.plane, "ghi": sky.ghi, "dni": sky.dni}[variable]
    clear = modelled.reshape(count, -1).mean(axis=1) * peak / FULL_SUN
    return slot_figures(np.full(count, TYPICAL_INDEX), np.tile([0.1, TYPICAL_INDEX, 1.0], (count, 1)), clear)
