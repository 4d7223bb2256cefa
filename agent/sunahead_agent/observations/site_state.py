"""What is known of a site: its readings, screened and laid on a timeline beside their references.

The trainer runs this same class over a history, so a model is fitted to what the agent will see.
"""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from sunahead_agent.observations.clear_day import ClearDay, ClearDayPrior
from sunahead_agent.observations.intervals import Intervals
from sunahead_agent.observations.reading import DayWeather, Reading
from sunahead_agent.observations.screening import WITHHELD, Screening
from sunahead_agent.observations.timeline import Timeline, day_start
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import IN_PLANE, SOLAR, VARIABLES

LAST_INSTANT = 7_258_118_400
"""The year 2200. A later stamp is no time at all."""
_WEATHER_DAYS = 16
_ORDER = {"curtailed": 0, "power": 2}
"""Power is judged by the other readings of its instant, so it comes last."""


class SiteState:
    def __init__(self, site: Site, time: float, priors: Mapping[str, ClearDayPrior], days: int = 1) -> None:
        self.site = site
        self.timeline = Timeline(site, time, days)
        self.today = day_start(site, time)
        self.sensors = {variable: Intervals(variable) for variable in VARIABLES}
        """By the name of their series. Any other name gets its entry with its first reading."""
        self.clear_days = {variable: ClearDay(site, variable) for variable in IN_PLANE}
        self.weather: dict[str, DayWeather] = {}
        self.rejected: Counter[str] = Counter()
        self.screening = Screening(site, self.timeline, self.sensors, self.clear_days["power"])
        self._priors = priors
        for variable, clear_day in self.clear_days.items():
            clear_day.set_prior(priors.get(variable))
        self.write_clear_days(self.timeline.origin)

    def sensor(self, name: str) -> Intervals:
        if name not in self.sensors:
            self.sensors[name] = Intervals(name)
        return self.sensors[name]

    def set_priors(self, priors: Mapping[str, ClearDayPrior]) -> None:
        """Let another model's clear-day curves stand in for the days that were not seen here.

        At a young site the seed sets the scale of every forecast, so the old one must go without a trace.
        """
        for variable in IN_PLANE:
            if priors.get(variable) != self._priors.get(variable):
                self._exchange_prior(variable, priors.get(variable))
        self._priors = priors

    def with_priors(self, priors: Mapping[str, ClearDayPrior]) -> "SiteState":
        """What `set_priors` would make of this observer, to be read and not fed."""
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
        for name in WITHHELD:
            self.timeline.drop_if_empty(name)
        self.write_clear_days(max(ended + DAY, self.timeline.origin))

    def write_clear_days(self, first: int) -> None:
        """Put the learned curves on the timeline, from the day that begins at instant `first` to today."""
        for clear_day in self.clear_days.values():
            for day in range(first, self.today + 1, DAY):
                clear_day.write_curve(self.timeline, day)

    def take(self, readings: Sequence[Reading]) -> int:
        """Take in readings that arrived together, and return how many were used."""
        used = 0
        for reading in sorted(readings, key=_order):
            cause = self._take(reading)
            if cause:
                self.rejected[cause] += 1
            else:
                used += 1
        return used

    def take_weather(self, weather: DayWeather) -> None:
        self.weather[weather.date] = weather
        if len(self.weather) > _WEATHER_DAYS:
            del self.weather[next(iter(self.weather))]

    def hints(self, now: float) -> list[str]:
        """Return a sentence with its remedy for each thing that looks wrong with the readings."""
        return []

    def silence(self, variable: str, time: float) -> float:
        """Seconds for which a reading is overdue. For a solar variable only daylight counts."""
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
        time, variable, measured, start, _ = reading
        if not self.timeline.origin + HOUR < time < LAST_INSTANT:
            return "late" if time < LAST_INSTANT else "future"
        self.advance(time)
        value, sensor = self.screening.screen(time, variable, measured), self.sensor(variable)
        if isinstance(value, str):
            if (name := f"{value}:{variable}") in WITHHELD:
                aside = self.sensor(name)
                if aside.latest_value is None:
                    aside.cadence = sensor.cadence
                aside.enter(self.timeline, time, max(measured, 0), start)
            return value
        if variable in IN_PLANE:
            self.clear_days[variable].notice(self.timeline, time, value)
        elif variable == "wind_direction" and sensor.latest_value is not None:
            # Unwound, so that the mean of 350 and 10 degrees is north. Whoever reads it takes it modulo 360.
            value = sensor.latest_value + (value - sensor.latest_value + 180) % 360 - 180
        return sensor.enter(self.timeline, time, value, start)


def _order(reading: Reading) -> tuple[float, int]:
    return reading.time, _ORDER.get(reading.variable, 1)
