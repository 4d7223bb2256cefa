"""The measurements against which a forecast may be scored."""

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.times import HOUR

LOWEST_SUN = 5.0
"""Degrees of elevation from which a window counts as daylight."""


def daylight_hour(timeline: Timeline, start: int) -> bool:
    """Whether the hour from `start` is on the timeline, with the sun up at its middle."""
    first = timeline.position(start)
    return first >= 0 and timeline.sky.sun.elevation.item(first + 30) >= LOWEST_SUN


def measured_slots(timeline: Timeline, variable: str, start: int, count: int) -> Floats | None:
    """The hour from `start` in `count` slots; None unless it was daylight, measured and trusted."""
    if variable not in timeline.series or not daylight_hour(timeline, start):
        return None
    first, sums = timeline.position(start), timeline.sums(variable, start, 60 // count, count)
    if (
        sums[:, SECONDS].min() < 0.8 * HOUR / count
        or timeline.series[variable].suspect[first : first + 60].any()
    ):
        return None
    return sums[:, VALUE] / sums[:, SECONDS]
