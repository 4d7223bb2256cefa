"""Decides which readings can be believed. It looks at the past only, and at little of it."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from sunahead_agent.observations.clear_day import ClearDay
from sunahead_agent.observations.intervals import Intervals
from sunahead_agent.observations.outage import FREEZING, OutageDetector
from sunahead_agent.observations.stuck import StuckDetector
from sunahead_agent.observations.timeline import DAY_MINUTES, Timeline
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import HOUR, MINUTE, QUARTER
from sunahead_agent.variables import SOLAR, VARIABLES

WITHHELD = ("curtailed:power", *(f"stuck:{variable}" for variable in SOLAR))
OUTAGES = ("snow", "no_output")
_NIGHT = -6.0
"""Degrees of the sun's elevation."""
_GOOD_LIGHT = 100.0
"""W/m2."""
_SMALLEST_ARRAY = 0.3
"""W per W/m2: what is expected of an array whose size is not yet known."""
_SPIKES_DOUBTED = 3


class Screening:
    def __init__(
        self, site: Site, timeline: Timeline, sensors: Mapping[str, Intervals], clear_day: ClearDay
    ) -> None:
        """`clear_day` is that of power."""
        self.zeroed: Counter[str] = Counter()
        """By variable, the readings of light in the night that were taken as zero."""
        self._capacity = site.capacity_w
        self._timeline = timeline
        self._sensors = sensors
        self._clear_day = clear_day
        self._plateaus = {variable: StuckDetector() for variable in SOLAR}
        self._cover = OutageDetector()
        self._spikes = 0
        self._refused: dict[str, tuple[str, float]] = {}
        """The cause and the time, for each variable whose last reading was left out."""

    def screen(self, time: float, variable: str, value: float) -> float | str:
        """The value to use, or the cause for which the reading is left out."""
        limits = VARIABLES[variable]
        verdict: float | str = value
        if not limits.lowest <= value <= limits.highest:
            verdict = "impossible"
        elif variable == "power":
            verdict = self._power(time, value)
        elif variable in SOLAR:
            verdict = self._light(time, variable, value if value > 0 else 0.0)
        elif variable == "curtailed" and value > 0 and self._sensors["power"].latest_time >= time:
            self._timeline.distrust("power", time - self._sensors["power"].cadence, time)  # power came first
        if isinstance(verdict, str):
            self._refused[variable] = verdict, time
        elif self._refused:
            self._refused.pop(variable, None)
        return verdict

    def flags(self, variables: Collection[str], time: float) -> list[str]:
        """What is wrong with these sensors now."""
        flags = [
            cause if cause == "curtailed" else f"{cause}:{variable}"
            for variable, (cause, seen) in self._refused.items()
            if variable in variables and time - seen <= HOUR
        ]
        if self._cover.cause and "power" in variables:
            flags.append(self._cover.cause)
        return flags

    def state(self) -> dict[str, Any]:
        return {
            "plateaus": {name: vars(run).copy() for name, run in self._plateaus.items() if run.count},
            "cover": vars(self._cover).copy(),
            "refused": {variable: list(entry) for variable, entry in self._refused.items()},
        }

    def restore(self, state: dict[str, Any], until: float) -> None:
        """What the state tells of times after `until` is left out."""
        for variable, values in state["plateaus"].items():
            plateau = self._plateaus[variable] = StuckDetector(**values)
            if plateau.until > until:
                plateau.value, plateau.since, plateau.until, plateau.stuck = -1.0, 0.0, 0.0, False
        if state["cover"]["last_seen"] <= until:
            self._cover = OutageDetector(**state["cover"])
        self._refused = {name: (why, time) for name, (why, time) in state["refused"].items() if time <= until}

    def _power(self, time: float, value: float) -> float | str:
        timeline = self._timeline
        position = timeline.position(time)
        peak = timeline.peak["power"].item(position // DAY_MINUTES)
        if value < 0:
            # Standby draw is small. More than that, in daylight, is a meter that counts output as negative.
            if value < -max(0.03 * peak, 100) and timeline.sky.sun.elevation.item(position) > 5:
                return "negative"
            value = 0.0
        if self._too_high(value, peak):
            return "impossible"
        if self._sensors["curtailed"].value_at(time, HOUR):
            return "curtailed"
        verdict = self._light(time, "power", value)
        if not isinstance(verdict, str) and time > self._sensors["power"].latest_time:
            self._look_for_cover(time, verdict, peak)
        return verdict

    def _too_high(self, value: float, peak: float) -> bool:
        if self._capacity:
            return value > 2 * self._capacity
        # A level that lasts is believed in the end: the array may have grown.
        plateau = self._plateaus["power"]
        spike = value > 10_000 and plateau.changes >= 20 and value > 5 * max(peak, plateau.highest)
        self._spikes = self._spikes + 1 if spike else 0
        return 0 < self._spikes <= _SPIKES_DOUBTED

    def _light(self, time: float, variable: str, value: float) -> float | str:
        """Screen any solar variable."""
        plateau = self._plateaus[variable]
        newest = time > plateau.until
        repeated = newest and plateau.follow(time, value)
        if not value:
            return value
        timeline, cadence = self._timeline, self._sensors[variable].cadence
        position, elevation = timeline.position(time), timeline.sky.sun.elevation
        dark = elevation.item(position) < _NIGHT
        if dark and elevation.item(position - int(max(cadence, QUARTER) // MINUTE)) < _NIGHT:
            if newest and not plateau.negligible(timeline, variable, position):
                self.zeroed[variable] += 1
                plateau.stuck = True  # so that it is not believed at dawn either
            return 0.0
        if repeated and not plateau.stuck and plateau.frozen(timeline, variable, cadence, self._capacity):
            plateau.stuck = True
            timeline.distrust(variable, plateau.since - cadence, time)
        return "stuck" if plateau.stuck and value == plateau.value else value

    def _look_for_cover(self, time: float, value: float, peak: float) -> None:
        cover, timeline = self._cover, self._timeline
        name = self._good_light(time)
        if name is None and cover.cause is None:
            return
        start = time - self._sensors["power"].cadence
        clear = timeline.clear_mean("power", start, time)
        if name and clear > 0.15 * peak:
            light = self._plateaus[name].value
            expected = clear * min(light / max(timeline.clear_mean(name, start, time), _GOOD_LIGHT), 1)
            if self._clear_day.learning and not self._capacity:
                expected = _SMALLEST_ARRAY * light
            elif self._clear_day.borrowed:  # a seed that is far too high must not pass for a dead array
                size = self._capacity / FULL_SUN if self._capacity else _SMALLEST_ARRAY
                expected = min(expected, size * light)
            air = self._sensors["temp_air"].value_at(time, 3 * HOUR)
            known = cover.cause
            cover.compare(start, time, value / expected, cold=air is not None and air <= FREEZING)
            if cover.cause and not known and cover.since is not None:
                start = cover.since
        elif clear > 0.15 * peak and not self._clear_day.learning:
            cover.compare_to_clear_sky(time, value / clear)
        if cover.cause:
            timeline.distrust("power", start, time)

    def _good_light(self, time: float) -> str | None:
        """The irradiance sensor that shows good light now, if one does."""
        for name in ("poa_global", "ghi"):
            latest = self._plateaus[name]
            if latest.value >= _GOOD_LIGHT and time - latest.until <= max(
                self._sensors[name].cadence, QUARTER
            ):
                return name
        return None
