"""What is known of a site: its readings, screened and put on a timeline beside their references.

The trainer runs this same class over a history, so a model is fitted to what the agent will see.
"""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from sunahead_agent.arrays import Bools
from sunahead_agent.observations.available import available_power
from sunahead_agent.observations.clear_day import ClearDay, ClearDayPrior
from sunahead_agent.observations.hidden_sky import BOUNDS
from sunahead_agent.observations.intervals import Intervals
from sunahead_agent.observations.limits import usually_limited
from sunahead_agent.observations.reading import Basis, DayWeather, Reading
from sunahead_agent.observations.screening import Screening
from sunahead_agent.observations.symptoms import HINTS
from sunahead_agent.observations.timeline import Timeline, day_start
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR, QUARTER
from sunahead_agent.variables import IN_PLANE, LIMIT_SIGNALS, SOLAR, VARIABLES

LAST_INSTANT = 7_258_118_400
"""The year 2200. A later stamp is no time at all."""
_WEATHER_DAYS = 16
"""The most days of outside forecasts that are kept, which is as far as providers look."""
_SAME_MOMENT = 10.0
"""Seconds within which a device's messages on several topics tell of one moment."""
_SIZE_HINT = (
    "The array is held back at noon on most days, so its size is hard to learn. "
    "Set `capacity_w`, `tilt` and `azimuth` under [site]."
)


class SiteState:
    """A site's recent readings and its clear-day curves. `take` feeds it, and a `Window` reads it."""

    def __init__(self, site: Site, time: float, priors: Mapping[str, ClearDayPrior], days: int = 1) -> None:
        """Start on the day of `time`, with the curves that a model brings, and room for `days` days."""
        self.site = site
        self.timeline = Timeline(site, time, days)
        self.today = day_start(site, time)
        self.sensors = {variable: Intervals(variable) for variable in VARIABLES}
        """By the name of their series. Any other name gets its entry with its first reading."""
        self.clear_days = {variable: ClearDay(site, variable) for variable in IN_PLANE}
        self.weather: dict[str, DayWeather] = {}
        self.rejected: Counter[str] = Counter()
        self.estimated_at = float("-inf")
        """The time of the newest power reading that was not wholly measured."""
        self.screening = Screening(site, self.timeline, self.sensors, self.clear_days["power"])
        self._priors = priors
        self._usually_limited: tuple[int, Bools] | None = None
        for variable, clear_day in self.clear_days.items():
            clear_day.set_prior(priors.get(variable))
        self.write_clear_days(self.timeline.origin)

    def sensor(self, name: str) -> Intervals:
        if name not in self.sensors:
            self.sensors[name] = Intervals(name)
        return self.sensors[name]

    def set_priors(self, priors: Mapping[str, ClearDayPrior]) -> None:
        """Let another model's clear-day curves stand in for the days that were not seen here.

        At a young site the prior sets the scale of every forecast, so the old one must go without a trace.
        """
        for variable in IN_PLANE:
            if priors.get(variable) != self._priors.get(variable):
                self._exchange_prior(variable, priors.get(variable))
        self._priors = priors

    def with_priors(self, priors: Mapping[str, ClearDayPrior]) -> "SiteState":
        """Return what `set_priors` would make of this state, to be read and not fed."""
        if priors == self._priors:
            return self
        twin = copy.copy(self)
        twin.timeline = self.timeline.fork()
        twin.clear_days = {variable: copy.copy(curve) for variable, curve in self.clear_days.items()}
        twin.set_priors(priors)
        return twin

    def advance(self, time: float) -> None:
        """Move on to the day of `time`, learning from the one that ended."""
        if time < self.today + DAY:
            return
        ended, self.today = self.today, day_start(self.site, time)
        for clear_day in self.clear_days.values():
            clear_day.learn(self.timeline, ended)
        self.timeline.make_room(time)
        for name in self.timeline.series.keys() - VARIABLES.keys():
            self.timeline.drop_if_empty(name)
        self.screening.end_day(self.today)
        self.write_clear_days(max(ended + DAY, self.timeline.origin))

    def write_clear_days(self, first: int) -> None:
        """Put the learned curves on the timeline, from the day that begins at instant `first` to today."""
        for clear_day in self.clear_days.values():
            for day in range(first, self.today + 1, DAY):
                clear_day.write_curve(self.timeline, day)

    def take(self, readings: Sequence[Reading]) -> int:
        """Take in readings that arrived together, and return how many were used."""
        # Power is judged by the other readings of its instant, so it comes last.
        ordered = sorted(readings, key=lambda reading: (reading.time, reading.variable == "power"))
        causes = [cause for reading in ordered if (cause := self._take(reading))]
        self.rejected.update(causes)
        return len(readings) - len(causes)

    def take_weather(self, weather: DayWeather) -> None:
        self.weather[weather.date] = weather
        if len(self.weather) > _WEATHER_DAYS:
            del self.weather[next(iter(self.weather))]

    def hints(self, now: float) -> list[str]:
        """Return a sentence with its remedy for each thing that looks wrong with the readings."""
        hints = [HINTS[flag] for flag in self.screening.symptoms(now) if flag in HINTS]
        mornings, noon = (self._is_usually_limited(self.today + hours * HOUR) for hours in (10, 12))
        return [*hints, _SIZE_HINT] if mornings and noon and not self.site.capacity_w else hints

    def silence(self, variable: str, time: float) -> float:
        """Return the seconds for which a reading is overdue. For a solar variable only daylight counts."""
        sensor = self.sensors[variable]
        due = sensor.latest_time + sensor.cadence
        if variable in SOLAR and sensor.latest_value is not None and due < time:
            return self.timeline.daylight_seconds(due, time)
        return max(time - due, 0)

    def _exchange_prior(self, variable: str, prior: ClearDayPrior | None) -> None:
        timeline, clear_day = self.timeline, self.clear_days[variable]
        before = timeline.clear_curve(variable)
        today = slice(timeline.position(self.today), timeline.position(self.today + DAY))
        clear_day.set_prior(prior)
        clear_day.write_curve(timeline, self.today)
        if np.allclose(timeline.clear_curve(variable)[today], before[today]):
            return  # the site's own days have taken over
        for day in range(timeline.origin, self.today + 1, DAY):
            clear_day.write_curve(timeline, day)
        timeline.follow_clear(variable, before)
        clear_day.notice_past(timeline)

    def _take(self, reading: Reading) -> str | None:
        """Take in one reading, and return why it is no measurement, if it is none."""
        time, variable, start = reading.time, reading.variable, reading.start
        if not self.timeline.origin + HOUR < time < LAST_INSTANT:
            return "late" if time < LAST_INSTANT else "future"
        self.advance(time)
        (value, cause), sensor = self.screening.screen(reading), self.sensor(variable)
        if cause == "stuck":  # no forecast may see it, but the store keeps it
            aside = self.sensor(f"stuck:{variable}")
            if aside.latest_value is None:
                aside.cadence = sensor.cadence
            aside.enter(self.timeline, time, value, start)
        if cause not in (None, "curtailed"):
            return cause
        if variable in IN_PLANE:
            self.clear_days[variable].notice(self.timeline, time, value)
        elif variable == "wind_direction" and sensor.latest_value is not None:
            # Unwound, so that the mean of 350 and 10 degrees is north. Whoever reads it takes it modulo 360.
            value = sensor.latest_value + (value - sensor.latest_value + 180) % 360 - 180
        if cause:
            return self._enter_bound(time, value, start) or cause
        if refusal := sensor.enter(self.timeline, time, value, start):
            return refusal
        if variable == "power":
            self._mark_power(reading)
        elif variable in LIMIT_SIGNALS:
            self._judge_power_again(time)
        return None

    def _mark_power(self, reading: Reading) -> None:
        sensor = self.sensors["power"]
        if reading.basis is Basis.ESTIMATED:
            self.estimated_at = max(self.estimated_at, reading.time)
        if self._is_usually_limited(reading.time - 1):
            self.timeline.distrust(
                "power", *sensor.interval_of(reading.time), reading.time == sensor.latest_time
            )

    def _enter_bound(self, time: float, bound: float, start: float | None) -> str | None:
        sensor = self.sensors["power"]
        estimate = available_power(self.timeline, self.sensors, time - sensor.cadence, time, bound)
        if refusal := sensor.enter(self.timeline, time, estimate, start):
            return refusal
        self._keep_bound(*sensor.interval_of(time), bound)
        return None

    def _judge_power_again(self, time: float) -> None:
        """A device sends its topics in any order, so a limit may be told just after its power."""
        sensor = self.sensors["power"]
        if 0 <= time - sensor.latest_time <= _SAME_MOMENT and self.screening.latest_proves_limited(time):
            (start, end), bound = sensor.interval_of(sensor.latest_time), sensor.latest_value or 0.0
            sensor.revise_latest(
                self.timeline, available_power(self.timeline, self.sensors, start, end, bound)
            )
            self._keep_bound(start, end, bound)

    def _keep_bound(self, start: float, end: float, bound: float) -> None:
        # In this order, since a new series lets a backtest catch up, which must not score the estimate.
        self.timeline.distrust("power", start, end, end == self.sensors["power"].latest_time)
        self.timeline.add(BOUNDS, start, end, bound)
        self.estimated_at = max(self.estimated_at, end)

    def _is_usually_limited(self, time: float) -> bool:
        if BOUNDS not in self.timeline.series:
            return False
        if self._usually_limited is None or self._usually_limited[0] != self.today:
            self._usually_limited = self.today, usually_limited(self.timeline, self.today)
        return bool(self._usually_limited[1][int((time - self.today) % DAY // QUARTER)])
