"""The forecasts that stand in when the model cannot be used or the sky is hidden, as clear-sky indices."""

import math

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.conditions import CLIMATOLOGY_AFTER, PERSISTENCE_AFTER, Conditions
from sunahead_agent.engine.figures import Indices, slot_figures
from sunahead_agent.features.target import TYPICAL_INDEX, latest_index, usual_index
from sunahead_agent.features.window import Window
from sunahead_agent.forecast import LEVELS, OUTLOOK_HOURS
from sunahead_agent.observations import hidden_sky
from sunahead_agent.observations.timeline import day_start
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN, reference
from sunahead_agent.times import DAY, HOUR, MINUTE

_FRESH_WEIGHT, _FADING = 0.77, 7.5 * HOUR
"""The last index's weight in a later hour is the first of these, decaying with the second as its time
constant. Both were fitted to four stations' GHI in 2023."""
_PERSISTENCE_BAND = np.array([-0.25, 0.0, 0.2])
"""How far p10, p50 and p90 lie from a held index."""
_FIRST_MINUTES, _FIRST_DAYS, _ESTIMATED = 2.0, 1.3, 1.25
"""The least factor between the median and either end of the band: until the sky is known, until the
array's size is, and while the readings are estimates."""
_OVERCAST_SHARE = 0.3
"""The index of an overcast hour, as a share of the past week's."""


def hour_stand_in(window: Window, now: Conditions, flags: list[str]) -> Indices:
    """Choose the baseline for the next hour, and add its name to `flags`."""
    if "no_scale" in flags:
        return _nothing(4, 5)
    flags.append("persistence" if now.silence <= CLIMATOLOGY_AFTER else "climatology")
    if now.silence <= PERSISTENCE_AFTER:  # the readings are there, and it is the model that cannot be used
        return persistence(window, 4, 5)
    return fading(window, now.heard, now.time, 4, 5)


def outlook_stand_in(window: Window, now: Conditions, flags: list[str]) -> Indices:
    """Choose the baseline for the outlook, and add its name to `flags`. Snow is expected to stay."""
    if "no_scale" in flags:
        return _nothing(OUTLOOK_HOURS, OUTLOOK_HOURS)
    snowed = "snow" in flags
    flags.append("persistence" if snowed else "climatology")
    if now.stopped_for:  # the past week's index would tell of the array, and not of the sky
        return _typical(OUTLOOK_HOURS)
    return (persistence if snowed else climatology)(window, OUTLOOK_HOURS, OUTLOOK_HOURS)


def with_blind_spots(indices: Indices, window: Window, now: Conditions) -> Indices:
    """Return the model's hour, allowing for what the readings cannot show."""
    if now.hidden_sky is not None:
        indices = _usual_sky(now.hidden_sky, len(indices.mean))
        if not window.timeline.site.capacity_w:  # the curve itself may be too low
            indices.quantiles[:, -1] *= _ESTIMATED
    return with_first_doubts(_widened(indices, _ESTIMATED) if now.blind else indices, now)


def with_first_doubts(indices: Indices, now: Conditions) -> Indices:
    """Keep the band of an hour or an outlook wide until the sky and the array's size are known."""
    if "warming_up" in now.flags:
        return _widened(indices, _FIRST_MINUTES)
    return _widened(indices, _FIRST_DAYS) if now.size_unknown else indices


def _usual_sky(chances: Floats, slots: int) -> Indices:
    """Return how the hour goes on, given the chance of each state of the sky now."""
    quarters = hidden_sky.drifted(chances, 4)
    rows = np.vstack((quarters.reshape(slots, 4 // slots, -1).mean(axis=1), quarters.mean(axis=0)))
    quantiles = [np.interp(LEVELS, row.cumsum() - row / 2, hidden_sky.INDICES) for row in rows]
    return Indices(rows[:-1] @ hidden_sky.INDICES, np.array(quantiles))


def _widened(indices: Indices, factor: float) -> Indices:
    """Keep p10 and p90 at least `factor` times from the median."""
    low, median, high = np.sort(indices.quantiles, axis=1).T
    band = np.minimum(low, median / factor), median, np.maximum(high, median * factor)
    return Indices(indices.mean, np.column_stack(band))


def _typical(slots: int) -> Indices:
    return Indices(np.full(slots, TYPICAL_INDEX), np.tile([0.1, TYPICAL_INDEX, 1.0], (slots, 1)))


def _nothing(slots: int, rows: int) -> Indices:
    """With no idea of the array's size, any watts would be invented."""
    return Indices(np.zeros(slots), np.zeros((rows, len(LEVELS))))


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
    return slot_figures(_typical(count), clear)
