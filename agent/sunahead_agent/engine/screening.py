"""Decides which readings can be believed."""

from sunahead_agent.engine.reading import Reading
from sunahead_agent.engine.timeline import Timeline
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR
from sunahead_agent.variables import SOLAR, VARIABLES


class Screening:
    def __init__(self, site: Site) -> None:
        self._capacity = site.capacity_w
        self._curtailed_at = float("-inf")

    def screen(self, reading: Reading, timeline: Timeline) -> float | str:
        """The value to use, or the cause for which the reading is left out."""
        time, variable, value, _ = reading
        limits = VARIABLES[variable]
        if not limits.lowest <= value <= limits.highest:
            return "impossible"
        if variable == "curtailed":
            self._curtailed_at = time if value > 0 else float("-inf")
        elif variable == "power":
            if self._capacity and value > 2 * self._capacity:
                return "impossible"
            if 0 <= time - self._curtailed_at < HOUR:
                return "curtailed"
        return max(value, 0.0) if variable in SOLAR else value
