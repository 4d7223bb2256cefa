"""Puts what the array could have given on the timeline, in place of a reading that was held back.

Features, models and baselines then see a history without the limit's dents. The estimate is marked
suspect, so nothing learns from it or is scored against it. The reading itself is kept beside it.
"""

import math
from collections.abc import Mapping

import numpy as np

from sunahead_agent.observations import hidden_sky
from sunahead_agent.observations.hidden_sky import BOUNDS
from sunahead_agent.observations.intervals import Intervals
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE
from sunahead_agent.observations.timeline import Timeline, day_start
from sunahead_agent.times import DAY, HOUR, QUARTER

_LIGHT_SENSORS = ("poa_global", "ghi")
"""Those whose clear-sky index can stand for the array's, best first."""
_HIGHEST_INDEX = 1.3
"""A light sensor's index is capped here, as its reference is unsure at a low sun."""
_GAIN_DAYS = 7
_FAIR_LIGHT = 250.0
"""W/m2 of clear sky from which an array and a light sensor see much the same index."""


def light_sensor(sensors: Mapping[str, Intervals], time: float) -> Intervals | None:
    """Return the best light sensor that has a reading for that time, if one has."""
    candidates = (sensors[name] for name in _LIGHT_SENSORS)
    return next(
        (each for each in candidates if each.value_at(time, each.cadence + QUARTER) is not None), None
    )


def available_power(
    timeline: Timeline, sensors: Mapping[str, Intervals], start: float, end: float, bound: float
) -> float:
    """Return the expected output in watts over an interval in which the array gave `bound` under a limit."""
    clear = timeline.clear_mean("power", start, end)
    if sensor := light_sensor(sensors, end):
        index = _light_index(timeline, sensor, end) * _gain(timeline, sensor.variable, end)
    else:
        chances = hidden_sky.at_least(hidden_sky.chances_at(timeline, start), bound / max(clear, 1e-9))
        index = float(chances @ hidden_sky.INDICES)
    return max(index * clear, bound)


def _light_index(timeline: Timeline, sensor: Intervals, time: float) -> float:
    end = min(sensor.latest_time, time)
    clear = timeline.clear_mean(sensor.variable, end - sensor.cadence, end)
    return min((sensor.value_at(end, math.inf) or 0) / max(clear, 1), _HIGHEST_INDEX)


def _gain(timeline: Timeline, light: str, time: float) -> float:
    """Return the array's index, by today's curve, over the light sensor's, in the past week's free hours.

    It is not 1 where the sensor is off, or where the curve had few bright readings to go by.
    """
    today = day_start(timeline.site, time)
    start, hours = today - _GAIN_DAYS * DAY, (_GAIN_DAYS + 1) * 24
    power = timeline.means("power", start, 60, hours, least=0.9)
    bounds, lit = (timeline.sums(name, start, 60, hours) for name in (BOUNDS, light))
    free = np.isfinite(power) & (bounds[:, SECONDS] < 1) & (lit[:, CLEAR] > _FAIR_LIGHT * HOUR)
    curve = np.diff(timeline.clear["power"][timeline.position(today) :: 60][:25]) / 60
    expected = (np.tile(curve, _GAIN_DAYS + 1)[free] * lit[free, VALUE] / lit[free, CLEAR]).sum()
    doubt = timeline.peak_on("power", time)  # an hour of full sun at a gain of 1, for a start
    return float((power[free].sum() + doubt) / (expected + doubt))
