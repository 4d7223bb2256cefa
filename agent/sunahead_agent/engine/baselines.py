"""The forecasts that stand in when the model cannot be used, as clear-sky indices."""

import math

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.conditions import CLIMATOLOGY_AFTER, PERSISTENCE_AFTER, Conditions
from sunahead_agent.engine.figures import Indices, slot_figures
from sunahead_agent.features.target import TYPICAL_INDEX, latest_index, usual_index
from sunahead_agent.features.window import Window
from sunahead_agent.forecast import OUTLOOK_HOURS
from sunahead_agent.observations.timeline import day_start
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN, reference
from sunahead_agent.times import DAY, HOUR, MINUTE

_FRESH_WEIGHT, _FADING = 0.77, 7.5 * HOUR
"""The last index's weight in a later hour is the first of these, decaying with the second as its time
constant. Both were fitted to four stations' GHI in 2023."""
_PERSISTENCE_BAND = np.array([-0.25, 0.0, 0.2])
"""How far p10, p50 and p90 lie from a held index."""
_OVERCAST_SHARE = 0.3
"""The index of an overcast hour, as a share of the past week's."""


def hour_stand_in(window: Window, now: Conditions, flags: list[str]) -> Indices:
    """Choose the baseline for the next hour, and add its name to `flags`."""
    flags.append("persistence" if now.silence <= CLIMATOLOGY_AFTER else "climatology")
    if now.silence <= PERSISTENCE_AFTER:  # the readings are there, and it is the model that cannot be used
        return persistence(window, 4, 5)
    return fading(window, now.heard, now.time, 4, 5)


def outlook_stand_in(window: Window, flags: list[str]) -> Indices:
    """Choose the baseline for the outlook, and add its name to `flags`. Snow is expected to stay."""
    snowed = "snow" in flags
    flags.append("persistence" if snowed else "climatology")
    return (persistence if snowed else climatology)(window, OUTLOOK_HOURS, OUTLOOK_HOURS)


def with_blind_spots(indices: Indices, window: Window, now: Conditions) -> Indices:
    """Return the model's hour, allowing for what the readings cannot show."""
    return indices


def persistence(window: Window, slots: int, rows: int) -> Indices:
    """Hold the latest index for `slots` slots, with `rows` rows of quantiles."""
    index = latest_index(window).item()
    return Indices(np.full(slots, index), np.tile(index + _PERSISTENCE_BAND, (rows, 1)))


def climatology(window: Window, slots: int, rows: int) -> Indices:
    """Expect the past week's index, in a band from overcast to clear."""
    index = usual_index(window).item()
    band = [_OVERCAST_SHARE * index, index, max(index, 1.0)]
    return Indices(np.full(slots, index), np.tile(band, (rows, 1)))


def fading(window: Window, heard: float, time: int, slots: int, rows: int) -> Indices:
    """For sensors that fell silent at `heard`: hold their last index, fading into climatology by `time`."""
    usual = climatology(window, slots, rows)
    if heard < day_start(window.timeline.site, time) - DAY:
        return usual
    then = window.back_to(np.array([window.timeline.position(heard)]))
    held, weight = persistence(then, slots, rows), _FRESH_WEIGHT * math.exp((heard - time) / _FADING)
    return Indices(*(far + weight * (near - far) for near, far in zip(held, usual, strict=True)))


def typical_sky(site: Site, variable: str, peak: float, start: int, slot: int, count: int) -> Floats:
    """Return figures for `count` slots from the sun alone, for when nothing that was measured can be used.

    `peak` is what the variable reads in full sun.
    """
    sky = reference(site, start + MINUTE * (np.arange(count * slot // MINUTE) + 0.5))
    modelled = {"power": sky.plane, "ghi": sky.ghi, "dni": sky.dni}[variable]
    clear = modelled.reshape(count, -1).mean(axis=1) * peak / FULL_SUN
    indices = Indices(np.full(count, TYPICAL_INDEX), np.tile([0.1, TYPICAL_INDEX, 1.0], (count, 1)))
    return slot_figures(indices, clear)
