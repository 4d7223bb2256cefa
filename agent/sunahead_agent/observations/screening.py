"""Decides which readings can be believed. It looks at the past only, and at little of it."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sunahead_agent.observations.clear_day import ClearDay
from sunahead_agent.observations.intervals import Intervals
from sunahead_agent.observations.limits import LimitDetector
from sunahead_agent.observations.outage import FREEZING, OutageDetector
from sunahead_agent.observations.reading import Basis, Reading
from sunahead_agent.observations.registers import is_sentinel, may_be_wrapped
from sunahead_agent.observations.stuck import StuckDetector
from sunahead_agent.observations.symptoms import Symptoms
from sunahead_agent.observations.timeline import LOWEST_SUN, Timeline
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import HOUR, QUARTER
from sunahead_agent.variables import SOLAR, VARIABLES

OUTAGES = ("snow", "no_output")
"""The flags of an array that gives next to nothing in good light."""
_NIGHT = -6.0
"""Degrees of the sun's elevation under which no array or light sensor shows anything."""
_GOOD_LIGHT = 100.0
"""W/m2 in which any working array gives a clear output."""
_FAIR_SUN = 0.15
"""The share of full sun from which the clear-day curve is sure enough to show an outage."""
_SMALLEST_ARRAY = 0.3
"""W per W/m2: what is expected of an array whose size is not yet known."""
_STANDBY_W, _STANDBY_SHARE = 100.0, 0.03
"""An inverter draws no more than the larger of these: in watts, and as a share of full sun."""
_OVER_CAPACITY = 2.0
_SPIKE, _SMALLEST_SPIKE = 5.0, 10_000.0
"""With no `capacity_w`, power is doubted from this many times the array's peak, and from so many watts."""
_CHANGES_TO_KNOW_PEAK = 20
_SPIKES_DOUBTED = 3
"""A level that outlasts so many readings, moving as sunshine does, is believed: the array has grown."""
_SUNSHINE_MOVES = 0.002
"""The share by which output changes from one reading to the next, at least now and then."""
_SMOOTH = 0.25
"""A reading within this share of the one before follows on from it."""
_BRIGHTEST = 1.5
"""The most that the edge of a cloud makes of the clear-day curve."""
_LARGEST_HOME = 60_000.0
"""Watts. Before the array's size is known, a wrapped register is likelier than so large a plant."""


class Verdict(NamedTuple):
    """What screening makes of one reading."""

    value: float
    """The value to use or to set aside. Standby draw and light in the night have become zero."""
    cause: str | None = None
    """Why it is no measurement of the sky, or None if it is one."""


class Screening:
    """Judges each reading by its range, by the sun, and by the readings before it."""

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
        self._runs = {variable: StuckDetector() for variable in SOLAR}
        self._outage = OutageDetector()
        self._limits = LimitDetector(site, timeline, sensors)
        self._symptoms = Symptoms()
        self._spikes: list[float] = []
        """The different values of power that have been doubted in a row."""
        self._refused: dict[str, tuple[str, float]] = {}
        """The cause and the time, for each variable whose last reading was no measurement."""

    def screen(self, reading: Reading) -> Verdict:
        time, variable, value = reading.time, reading.variable, reading.value
        limits = VARIABLES.get(variable)
        if limits and not limits.lowest <= value <= limits.highest:
            verdict = Verdict(value, "impossible")
        elif variable == "power":
            verdict = self._power(reading)
        elif variable in SOLAR:
            verdict = self._light(time, variable, max(value, 0.0))
        else:
            verdict = Verdict(value)
        if verdict.cause:
            self._refused[variable] = verdict.cause, time
        else:
            self._refused.pop(variable, None)
        return verdict

    def latest_proves_limited(self, time: float) -> bool:
        """Judge the newest power reading again, by a signal of the same moment that came just after it."""
        sensor = self._sensors["power"]
        if "power" in self._refused or sensor.latest_value is None:
            return False
        start, end = sensor.interval_of(sensor.latest_time)
        if limited := self._limits.holds_back(start, max(end, time), sensor.latest_value, self._highest):
            self._refused["power"] = "curtailed", end
        return limited

    def end_day(self, today: int) -> None:
        """Look back on the days before the one that begins at instant `today`."""
        self._symptoms.look_for_load(self._timeline, today, self._runs["power"].step)

    def flags(self, variables: Collection[str], time: float) -> list[str]:
        """Return what is wrong with these sensors now."""
        flags = [
            cause if cause == "curtailed" else f"{cause}:{variable}"
            for variable, (cause, seen) in self._refused.items()
            if variable in variables and time - seen <= HOUR
        ]
        if self._outage.cause and "power" in variables:
            flags.append(self._outage.cause)
        return flags

    def symptoms(self, time: float) -> list[str]:
        """Return the flags for power that is believed, but does not look like an array's output."""
        flags = self._symptoms.flags(time)
        return [flag for flag in flags if not (flag == "zero_by_day" and self._outage.cause)]

    @property
    def stopped_for(self) -> float:
        """The hours of full sun for which the array has given nothing, or zero while it works."""
        return self._symptoms.stopped_for

    def state(self) -> dict[str, Any]:
        """The keys are those of the store's format, which is older than the names of the detectors."""
        return {
            "plateaus": {name: vars(run).copy() for name, run in self._runs.items() if run.count},
            "cover": vars(self._outage).copy(),
            "refused": {variable: list(entry) for variable, entry in self._refused.items()},
            "symptoms": vars(self._symptoms).copy(),
        }

    def restore(self, state: dict[str, Any], until: float) -> None:
        """Go on from `state`, leaving out what it tells of times after `until`."""
        for variable, values in state["plateaus"].items():
            run = self._runs[variable] = StuckDetector(**values)
            if run.until > until:
                run.value, run.since, run.until, run.stuck = -1.0, 0.0, 0.0, False
        if state["cover"]["last_seen"] <= until:
            self._outage = OutageDetector(**state["cover"])
        self._refused = {name: (why, time) for name, (why, time) in state["refused"].items() if time <= until}
        self._symptoms = Symptoms(**state.get("symptoms", {}))

    @property
    def _highest(self) -> float:
        return self._runs["power"].highest

    def _power(self, reading: Reading) -> Verdict:
        time, value, sensor = reading.time, reading.value, self._sensors["power"]
        start = time - sensor.cadence if reading.start is None else min(time, max(reading.start, time - HOUR))
        peak = self._timeline.peak_on("power", time)
        if self._from_a_register(time, value):
            return Verdict(value, "impossible")
        # More than standby draw, in daylight, is a meter that counts output as negative, or a battery.
        if value < -max(_STANDBY_SHARE * peak, _STANDBY_W) and self._timeline.elevation(time) > LOWEST_SUN:
            return Verdict(value, "negative")
        value = max(value, 0.0)
        if self._too_high(time, value, peak):
            return Verdict(value, "impossible")
        if reading.basis is Basis.LOWER_BOUND or self._limits.holds_back(start, time, value, self._highest):
            return Verdict(value, "curtailed")
        before, newest = self._runs["power"].value, time > sensor.latest_time
        verdict = self._light(time, "power", value)
        if newest and not self._clear_day.unscaled:
            if not self._is_night(time, "power"):
                self._symptoms.see_by_day(self._timeline, start, time, value, before)
            elif value != before and self._runs["power"].stuck:
                self._symptoms.see_night_output(time, time - start)
        if newest and not verdict.cause:
            self._look_for_outage(time, verdict.value, peak)
        return verdict

    def _from_a_register(self, time: float, value: float) -> bool:
        """Tell a sentinel or a wrapped register from real output that happens to have such a value."""
        sentinel = is_sentinel(value)
        if not sentinel and not may_be_wrapped(value):
            return False
        if self._is_night(time, "power"):
            # A battery's output passes through the narrow ranges too, but is no larger than the array's.
            return sentinel or value > self._highest
        if abs(value - (self._sensors["power"].latest_value or 0)) <= _SMOOTH * value:
            return False
        if sentinel:  # unless the inverter clips at just that
            return not math.isclose(value, self._highest, rel_tol=0.02)
        if self._clear_day.learning and not self._capacity:
            return value > _LARGEST_HOME or self._timeline.elevation(time) < 2 * LOWEST_SUN
        clear = self._timeline.clear_mean("power", time - self._sensors["power"].cadence, time)
        return value > _BRIGHTEST * clear + _FAIR_SUN * self._timeline.peak_on("power", time)

    def _too_high(self, time: float, value: float, peak: float) -> bool:
        if self._capacity:
            return value > _OVER_CAPACITY * self._capacity
        known = self._runs["power"].changes >= _CHANGES_TO_KNOW_PEAK or not self._clear_day.learning
        if not (known and value > max(_SMALLEST_SPIKE, _SPIKE * peak, _SPIKE * self._highest)):
            self._spikes.clear()
            return False
        moved = all(abs(value - other) > _SUNSHINE_MOVES * value for other in self._spikes[-1:])
        if moved and len(self._spikes) <= _SPIKES_DOUBTED and not self._is_night(time, "power"):
            self._spikes.append(value)
        return len(self._spikes) <= _SPIKES_DOUBTED

    def _is_night(self, time: float, variable: str) -> bool:
        """Tell whether it was dark throughout the interval of a reading, and for a quarter hour at least."""
        earlier = time - max(self._sensors[variable].cadence, QUARTER)
        return self._timeline.elevation(time) < _NIGHT and self._timeline.elevation(earlier) < _NIGHT

    def _light(self, time: float, variable: str, value: float) -> Verdict:
        """Screen any solar variable."""
        run, timeline, cadence = self._runs[variable], self._timeline, self._sensors[variable].cadence
        newest = time > run.until
        repeated = newest and run.follow(time, value)
        if not value:
            return Verdict(0.0)
        if self._is_night(time, variable):
            if newest and not run.negligible(timeline, variable, timeline.position(time)):
                self.zeroed[variable] += 1
                run.stuck = True  # so that it is not believed at dawn either
            return Verdict(0.0)
        if repeated and not run.stuck and run.frozen(timeline, variable, cadence, self._capacity):
            run.stuck = True
            timeline.distrust(variable, run.since - cadence, time)
        return Verdict(value, "stuck" if run.stuck and value == run.value else None)

    def _look_for_outage(self, time: float, value: float, peak: float) -> None:
        outage, timeline = self._outage, self._timeline
        name = self._good_light(time)
        if name is None and outage.cause is None:
            return
        start = time - self._sensors["power"].cadence
        clear = timeline.clear_mean("power", start, time)
        if name and clear > _FAIR_SUN * peak:
            light = self._runs[name].value
            expected = clear * min(light / max(timeline.clear_mean(name, start, time), _GOOD_LIGHT), 1)
            if self._clear_day.learning and not self._capacity:
                expected = _SMALLEST_ARRAY * light
            elif self._clear_day.borrowed:  # a prior that is far too high must not pass for a dead array
                size = self._capacity / FULL_SUN if self._capacity else _SMALLEST_ARRAY
                expected = min(expected, size * light)
            air = self._sensors["temp_air"].value_at(time, 3 * HOUR)
            known = outage.cause
            outage.compare(start, time, value / expected, cold=air is not None and air <= FREEZING)
            if outage.cause and not known and outage.since is not None:
                start = outage.since
        elif clear > _FAIR_SUN * peak and not self._clear_day.learning:
            outage.compare_to_clear_sky(time, value / clear)
        if outage.cause:
            timeline.distrust("power", start, time)

    def _good_light(self, time: float) -> str | None:
        """Return the irradiance sensor that shows good light now, if one does."""
        for name in ("poa_global", "ghi"):
            latest = self._runs[name]
            fresh = time - latest.until <= max(self._sensors[name].cadence, QUARTER)
            if fresh and latest.value >= _GOOD_LIGHT:
                return name
        return None
