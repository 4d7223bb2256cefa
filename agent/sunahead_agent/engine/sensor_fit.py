"""Hints at a light sensor that does not read what its name says."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.hour_learning import SENSORS, HourLearner
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE
from sunahead_agent.observations.timeline import DAYS_BACK, Timeline
from sunahead_agent.times import DAY, HOUR

_LOWEST_SUN = 15.0
"""Degrees. Under a lower sun, sound sensors stray far from the clear-sky model."""
_FEWEST_HOURS = 20
_TOO_BRIGHT = 1.3
"""A level sensor's clear-sky index passes this for minutes at a cloud's edge, and hardly ever for an hour."""
_OFTEN = 0.15
"""The share of hours in which a sensor must be out of bounds to get a hint."""
_DIFFUSE_MARGIN = 1.15
_LEAST_GAIN, _LEAST_SET_ASIDE = 0.05, 0.6


def misnamed_sensors(timeline: Timeline, today: int) -> list[str]:
    """Return a hint for each sensor whose last days are at odds with what it is said to measure."""
    first, hints = today - DAYS_BACK * DAY, []
    ghi, dhi = _hourly_index(timeline, "ghi", first), _hourly_index(timeline, "dhi", first)
    if _often(ghi - _TOO_BRIGHT):
        hints.append(
            "The `ghi` sensor often reads far more than a clear sky gives on level ground. If it is tilted "
            "like the array, call it `poa_global`. If it is level, check its `unit` and the site's position."
        )
    if _often(dhi - _DIFFUSE_MARGIN * ghi):
        hints.append(
            "The `dhi` sensor often reads more than the `ghi` sensor, though diffuse light is only a part of "
            "global light. Check whether the two are swapped, and each one's `unit`."
        )
    return hints


def misleading_sensors(target: str, learner: HourLearner) -> list[str]:
    """Return a hint if a target's forecast has proved clearly better without the other sensors."""
    gain = 1 - (learner.corrections[SENSORS].error_ratio or 1)
    if gain < _LEAST_GAIN or learner.without_sensors_weight() < _LEAST_SET_ASIDE:
        return []
    return [
        f"The other sensors mislead the forecast of {target}, so they have lost their weight. Check that "
        "each is clean, unshaded and what its `variable` says: `ghi` is level, and `poa_global` is tilted "
        "like the array."
    ]


def _hourly_index(timeline: Timeline, variable: str, first: int) -> Floats:
    """Return the index of each hour of the past days; NaN unless it was measured under a high enough sun."""
    hours = DAYS_BACK * DAY // HOUR
    sums = timeline.sums(variable, first, 60, hours)
    elevation = timeline.sky.sun.elevation.take(timeline.position(first) + 60 * np.arange(hours) + 30)
    usable = (elevation > _LOWEST_SUN) & (sums[:, SECONDS] > HOUR / 2)
    return sums[:, VALUE] / np.where(usable, sums[:, CLEAR], np.nan)


def _often(excess: Floats) -> bool:
    known = excess[~np.isnan(excess)]
    return len(known) >= _FEWEST_HOURS and float(np.mean(known > 0)) > _OFTEN
