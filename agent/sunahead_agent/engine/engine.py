"""The engine that the service, `play` and the Python API drive. It hands out values, never its own state."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine import baselines, sensor_fit
from sunahead_agent.engine.conditions import Conditions, conditions
from sunahead_agent.engine.energy import day_energies
from sunahead_agent.engine.issuer import ErrorHandler, Issuer
from sunahead_agent.engine.snapshot import Snapshot, StoredHours, restored, take_snapshot
from sunahead_agent.engine.surroundings import Outside, OwnSky, Surroundings
from sunahead_agent.features.window import Window
from sunahead_agent.forecast import OUTLOOK_HOURS, UNKNOWN_CLUSTER, Forecast, Issue, Outlook
from sunahead_agent.model.model import Model
from sunahead_agent.observations import hours
from sunahead_agent.observations.measured import daylight_hour, measured_slots
from sunahead_agent.observations.neighbours import Neighbour, Sky, saved_skies
from sunahead_agent.observations.reading import DayWeather, Reading
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.weather import WeatherForecast
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import DAY, HOUR, slot_for

_IssueType = TypeVar("_IssueType", bound=Issue)


class Skill(NamedTuple):
    """How the live forecasts have done against a baseline."""

    skill: float | None
    """One minus the ratio of the two RMSEs, or None until there is a score."""
    hours: int
    """The number of scored hours behind it."""


class WeatherUse(NamedTuple):
    """The weather behind the last forecast. Instants are in seconds since 1970."""

    issued: float
    """When the newest weather forecast was issued."""
    until: float
    """How far the forecasts reach."""
    weights: dict[str, float]
    """By target, the share of the way to the weather forecast that tomorrow's outlook goes."""


class NeighbourUse(NamedTuple):
    """The neighbours behind the last forecast."""

    weights: dict[Neighbour, float]
    """The share of each one's departure from the first target's forecast that goes into it."""
    gains: dict[str, float | None]
    """By target, the share of the hour's RMSE that they have lately taken off; None until that is known."""


class Engine:
    """Takes readings and the time, and returns forecasts. Instants are in seconds since 1970."""

    def __init__(
        self,
        site: Site,
        model: Model,
        on_error: ErrorHandler | None = None,
        neighbours: NeighbourSettings | None = None,
    ) -> None:
        """Start cold; the first reading or forecast sets the day. Without `on_error`, a failure raises."""
        self.site = site
        self._model = model
        self._on_error = on_error
        self._state = SiteState(site, 0, model.priors)
        self._issuers = self._new_issuers()
        self._surroundings = Surroundings(site, neighbours or NeighbourSettings())
        self._outside = Outside(None, ())
        """As it was at the last issue time."""
        self._own_sky = OwnSky(site)
        self._forecast_at: int | None = None
        """The issue time of the last forecast, until anything changes that it rested on."""

    @property
    def model(self) -> Model:
        return self._model

    @property
    def outlook_is_outdated(self) -> bool:
        """Whether the outlook should be issued again, as the last forecast found its basis changed.

        That is new weather, another scale of the array, another model, or a fallback's beginning or end.
        """
        return any(issuer.outlook_is_outdated for issuer in self._issuers.values())

    def use(self, model: Model) -> None:
        """Switch models. What was learned of the old model's errors goes, and all else stays."""
        self._model = model
        self._state.set_priors(model.priors)
        before, self._issuers, self._forecast_at = self._issuers, self._new_issuers(), None
        for variable, issuer in self._issuers.items():
            issuer.inherit(before[variable])

    def take(self, readings: Sequence[Reading]) -> int:
        """Take in readings that arrived together, and return how many were used."""
        used, self._forecast_at = self._state.take(readings), None
        for variable, issuer in self._issuers.items():
            issuer.settle(self._state.timeline, self.measured_until(variable))
        return used

    def take_weather(self, weather: DayWeather | WeatherForecast) -> None:
        """Take in a day's ranges, or an hourly forecast, which counts from the time of its issue."""
        self._forecast_at = None
        if isinstance(weather, DayWeather):
            self._state.take_weather(weather)
        else:
            self._surroundings.weather.take(weather)

    def take_sky(self, sky: Sky) -> None:
        """Take in what another site has shared. It counts from its own time on."""
        self._forecast_at = None
        self._surroundings.neighbours.take(sky)

    def new_sky(self) -> Sky | None:
        """Return what this site has to share, if its readings have given anything new."""
        return self._own_sky.newest(self._state)

    def forecast(self, time: int) -> list[Forecast]:
        """Issue each target's next hour at the whole minute `time`."""
        self._forecast_at = time
        return [
            self._issue(variable, time, time, issuer.forecast, self._forecast_from_the_sun)
            for variable, issuer in self._issuers.items()
        ]

    def outlook(self, time: int) -> list[Outlook]:
        """Issue each target's 48 hours from the top of the hour in which `time` lies."""
        if self._forecast_at != time:  # an outlook begins with the forecast of its own issue time
            self.forecast(time)
        return [
            self._issue(variable, time, time - time % HOUR, issuer.outlook, self._outlook_from_the_sun)
            for variable, issuer in self._issuers.items()
        ]

    def trial(self, model: Model, variable: str, time: int) -> float:
        """Return the hour's mean as some other model would forecast it, leaving no trace."""
        window = _window(self._state.with_priors(model.priors), variable, time)
        mean = model.targets[variable].hour.predict(window).mean[0]
        return float(np.mean(np.maximum(mean, 0) * window.clear_ahead(60 // len(mean), len(mean))[0]))

    def slot(self, variable: str) -> int:
        """Return a slot's length in seconds. Under the starter it follows the sensor's cadence."""
        return self._model.slot or slot_for(self._state.sensor(variable).cadence)

    def measured_until(self, variable: str) -> float:
        """Return the time of the variable's last usable reading, or minus infinity."""
        return self._state.sensor(variable).latest_time

    def is_daylight_hour(self, start: int) -> bool:
        return daylight_hour(self._state.timeline, start)

    def measured_hour(self, variable: str, start: int) -> float | None:
        """Return the mean of the hour from `start`, or None unless a forecast can be scored against it."""
        hour = measured_slots(self._state.timeline, variable, start, 1)
        return None if hour is None else hour.item()

    def rejected(self) -> Counter[str]:
        """Count the readings that were left out since the start, by cause."""
        return self._state.rejected + Counter(night=self._state.screening.zeroed.total())

    def hints(self, now: float) -> list[str]:
        """Return a sentence with its remedy for each thing that looks wrong with the readings."""
        hints = [
            *self._state.hints(now),
            *sensor_fit.misnamed_sensors(self._state.timeline, self._state.today),
        ]
        for variable, issuer in self._issuers.items():
            hints += sensor_fit.misleading_sensors(variable, issuer.hour_learner)
        return hints

    def skill(self) -> dict[str, Skill]:
        """Return each target's live skill over smart persistence."""
        cards = {variable: issuer.scorecard for variable, issuer in self._issuers.items()}
        return {variable: Skill(card.skill(), len(card.errors)) for variable, card in cards.items()}

    def outlook_skill(self) -> dict[str, Skill]:
        """Return the live skill of each target's outlook at 6 to 48 hours, over yesterday's same hour."""
        learners = {variable: issuer.outlook_learner for variable, issuer in self._issuers.items()}
        return {variable: Skill(each.skill(), each.scored_hours) for variable, each in learners.items()}

    def weather_use(self) -> WeatherUse | None:
        """Return None until an hourly weather forecast is out."""
        if (weather := self._outside.weather) is None:
            return None
        weights = {
            variable: each.outlook_learner.weather_weight() for variable, each in self._issuers.items()
        }
        return WeatherUse(weather.newest, weather.until, weights)

    def neighbour_use(self) -> NeighbourUse:
        learners = {variable: issuer.hour_learner for variable, issuer in self._issuers.items()}
        first = learners[self.site.targets[0]]
        weights = first.neighbour_weights([neighbour.site for neighbour in self._outside.neighbours])
        return NeighbourUse(
            dict(zip(self._outside.neighbours, weights, strict=True)),
            {variable: learner.neighbours_gain() for variable, learner in learners.items()},
        )

    def snapshot(self) -> Snapshot:
        """Return all that has been learned, less the readings and the weather forecasts."""
        parts = take_snapshot(self._state, self._model.id, self._issuers)
        skies = self._surroundings.neighbours.state()
        return parts | {"neighbours": skies} if skies else parts

    def unsaved_hours(self) -> list[hours.Hour]:
        """Return each hour of readings that has changed since `mark_saved`."""
        return list(hours.changed_hours(self._state.timeline))

    def mark_saved(self, saved: bool = True) -> None:
        """Count every reading in memory as saved, or else as still to be saved."""
        hours.mark_saved(self._state.timeline, saved)

    def restore(self, snapshot: Snapshot, stored: StoredHours, now: float, refer_anew: bool = False) -> None:
        """Go on from a snapshot, with the readings up to `now`. If this raises, nothing has changed.

        `refer_anew` is for readings that were stored under another clear-day curve than the snapshot's.
        """
        issuers = self._new_issuers()
        skies = saved_skies(snapshot.get("neighbours", ()))
        self._state = restored(self._state, self._model, issuers, snapshot, stored, now, refer_anew)
        self._issuers = issuers
        for sky in skies:
            self.take_sky(sky)
        self._forecast_at = None

    def _new_issuers(self) -> dict[str, Issuer]:
        return {variable: Issuer(self._model, variable, self._on_error) for variable in self.site.targets}

    def _issue(
        self,
        variable: str,
        time: int,
        start: int,
        make: Callable[[Window, Conditions, Outside], _IssueType],
        last_resort: Callable[[str, int, str], _IssueType],
    ) -> _IssueType:
        try:
            self._state.advance(time)
            if time < self._state.today - DAY:
                # The timeline has moved on. Whoever turns the clock back restores the engine first.
                return last_resort(variable, time, "clock:behind")
            now = conditions(self._state, variable, self._model.targets[variable].inputs, time)
            self._outside = self._surroundings.at(time)
            self._surroundings.give_days(self._state, self._model, self._outside.weather)
            issue = make(_window(self._state, variable, start), now, self._outside)
            if not np.isfinite(issue.slots).all():
                raise ArithmeticError("the forecast is not finite")
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            return last_resort(variable, time, "error")
        return issue

    def _forecast_from_the_sun(self, variable: str, time: int, cause: str) -> Forecast:
        slot = self.slot(variable)
        slots = self._typical_sky(variable, time, slot, HOUR // slot)
        return Forecast(
            variable, time, time, slot, slots,
            self._model.id, UNKNOWN_CLUSTER, "fallback", (cause, "climatology"), slots.mean(axis=0),
        )  # fmt: skip

    def _outlook_from_the_sun(self, variable: str, time: int, cause: str) -> Outlook:
        start = time - time % HOUR
        slots = self._typical_sky(variable, start, HOUR, OUTLOOK_HOURS)
        return Outlook(
            variable, time, start, HOUR, slots,
            self._model.id, UNKNOWN_CLUSTER, "fallback", (cause, "climatology"),
            *day_energies(slots, time, self.site.zone),
        )  # fmt: skip

    def _typical_sky(self, variable: str, start: int, slot: int, count: int) -> Floats:
        timeline = self._state.timeline
        today = min(max((self._state.today - timeline.origin) // DAY, 0), timeline.days - 1)
        peak = timeline.peak[variable].item(today)
        if variable == "power" and self._state.clear_days[variable].unscaled:
            peak = 0  # with no idea of the array's size, any watts would be invented
        return baselines.typical_sky(
            self.site, variable, peak if math.isfinite(peak) else FULL_SUN, start, slot, count
        )


def _window(state: SiteState, variable: str, time: int) -> Window:
    return Window(state, variable, np.array([state.timeline.position(time)]))
