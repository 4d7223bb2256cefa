"""The measurements against which a forecast may be scored."""

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.timeline import LOWEST_SUN, Timeline
from sunahead_agent.times import HOUR

__all__ = ["LOWEST_SUN", "daylight_hour", "measured_slots"]

_LEAST_COVERED = 0.8
"""The share of each slot that must have been measured."""


def daylight_hour(timeline: Timeline, start: int) -> bool:
    """Tell whether the hour from `start` is on the timeline, with the sun up at its middle."""
    first = timeline.position(start)
    return first >= 0 and timeline.sky.sun.elevation.item(first + 30) >= LOWEST_SUN


def measured_slots(timeline: Timeline, variable: str, start: int, count: int) -> Floats | None:
    """Return the hour from `start` in `count` slots, or None unless it was daylight, measured and trusted."""
    if variable not in timeline.series or not daylight_hour(timeline, start):
        return None
    first, sums = timeline.position(start), timeline.sums(variable, start, 60 // count, count)
    if (
        sums[:, SECONDS].min() < _LEAST_COVERED * HOUR / count
        or timeline.series[variable].suspect[first : first + 60].any()
    ):
        return None
    return sums[:, VALUE] / sums[:, SECONDS]
