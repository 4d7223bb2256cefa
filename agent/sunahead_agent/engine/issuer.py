"""Makes one target's forecasts and outlooks: the model's where it can be used, and else a baseline's.

Either is then corrected by what has been learned on the device, and its band is calibrated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine import baselines
from sunahead_agent.engine.conditions import Conditions
from sunahead_agent.engine.energy import day_energies
from sunahead_agent.engine.figures import Indices, hour_figures, slot_figures
from sunahead_agent.engine.hour_learning import HourLearner
from sunahead_agent.engine.learner import shows_sky, teaches
from sunahead_agent.engine.outlook_learning import TEACHING_PERIOD, OutlookLearner
from sunahead_agent.engine.scoring import Pending, Scorecard
from sunahead_agent.engine.surroundings import Outside
from sunahead_agent.features.target import latest_index
from sunahead_agent.features.window import DIMMEST, Window, cached_per_window
from sunahead_agent.forecast import FIGURES, OUTLOOK_HOURS, UNKNOWN_CLUSTER, Cluster, Forecast, Outlook
from sunahead_agent.model.model import HorizonModel, Model, Prediction
from sunahead_agent.model.present_sky import present_sky
from sunahead_agent.observations.screening import OUTAGES
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.observations.weather import ExpectedSky
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import LIMIT_SIGNALS, VARIABLES

ErrorHandler = Callable[[Exception], None]
"""Hears of a failure in a forecast, for which a fallback then goes out."""

_STALE_WEATHER = DAY + HOUR
"""Seconds. A provider that issues once a day is not yet late at this age."""
_MOST_RESCALING = 1.1
"""The outlook is renewed once the target's full-sun value has changed by this factor."""
_UNCORRECTED = (*OUTAGES, "no_scale", "model_error")
"""With these flags a baseline stands in for a reason that no news of the sky can mend."""
_NEGLIGIBLE_WEIGHT = 0.02
_SENSORS = tuple(name for name in VARIABLES if name not in LIMIT_SIGNALS)


class _Basis(NamedTuple):
    """What an outlook rests on, beside the passing of time."""

    fallback: bool
    peak: float
    """What the target would read in full sun."""
    weather: ExpectedSky | None

    def is_like(self, other: "_Basis") -> bool:
        same_scale = max(self.peak, other.peak) <= _MOST_RESCALING * min(self.peak, other.peak)
        return same_scale and self.fallback == other.fallback and self.weather is other.weather


class Issuer:
    """One target under one model. It keeps what has been learned of that model's errors."""

    def __init__(self, model: Model, variable: str, on_error: ErrorHandler | None = None) -> None:
        """Without `on_error`, a failure of the model raises."""
        self.scorecard = Scorecard(variable)
        self.hour_learner = HourLearner(variable)
        self.outlook_learner = OutlookLearner(variable)
        self._model = model
        self._variable = variable
        self._target = model.targets[variable]
        self._on_error = on_error
        self._cluster: Cluster | None = None
        self._next_hour: Floats | None = None
        """The last forecast's whole hour as clear-sky indices, if it had daylight."""
        self._forecast_basis: _Basis | None = None
        self._outlook_basis: _Basis | None = None

    @property
    def outlook_is_outdated(self) -> bool:
        """Whether the last forecast rested on other weather, another scale or a fallback than the outlook."""
        forecast, outlook = self._forecast_basis, self._outlook_basis
        return outlook is None or (forecast is not None and not forecast.is_like(outlook))

    def inherit(self, other: "Issuer") -> None:
        """Take over what another model's issuer has learned of the weather and the neighbours."""
        self.hour_learner.inherit(other.hour_learner)
        self.outlook_learner.inherit(other.outlook_learner)

    def settle(self, timeline: Timeline, measured_until: float) -> None:
        """Score, and learn from, all that was forecast for the time up to `measured_until`."""
        self.scorecard.settle(timeline, measured_until)
        self.hour_learner.settle(timeline, measured_until)
        self.outlook_learner.settle(timeline, measured_until)

    def forecast(self, window: Window, now: Conditions, outside: Outside) -> Forecast:
        """Issue the next hour. `window` ends at the issue time."""
        slot = self._model.slot or now.slot
        quality, flags = now.quality, list(now.flags)
        self._forecast_basis, self._next_hour = self._basis(window, now, outside), None
        if self._cluster is not None and _dark_ahead(window):
            figures = np.zeros((HOUR // slot + 1, len(FIGURES)))
        else:
            prediction = self._predict(self._target.hour, window, flags)
            self._cluster = (
                present_sky(prediction, window) if prediction else self._cluster or UNKNOWN_CLUSTER
            )
            if prediction is None or quality == "fallback":
                quality, indices = "fallback", baselines.hour_stand_in(window, now, flags)
            else:
                indices = baselines.with_blind_spots(
                    Indices(prediction.mean[0], prediction.quantiles[0]), window, now
                )
            count = len(indices.mean)
            clear = window.clear_ahead(60 // count, count)[0]
            figures = hour_figures(indices, clear, slot)
            hour_clear = sum(clear.tolist()) / count
            if hour_clear:
                figures = self._learned(
                    figures, window, now._replace(quality=quality, flags=tuple(flags)), outside
                )
            if hour_clear > DIMMEST * self._forecast_basis.peak:
                self._next_hour = figures[-1] / hour_clear
        return Forecast(
            self._variable, now.time, now.time, slot, figures[:-1],
            self._model.id, self._sky(now), quality, (*flags, *window.flags), figures[-1],
        )  # fmt: skip

    def outlook(self, window: Window, now: Conditions, outside: Outside) -> Outlook:
        """Issue the next two days, just after the forecast of the same issue time.

        `window` ends at the top of the hour in which the issue time lies.
        """
        quality, flags = now.quality, list(now.flags)
        self._outlook_basis = self._basis(window, now, outside)
        usable = quality != "fallback" and not now.stopped_for
        prediction = self._predict(self._target.outlook, window, flags) if usable else None
        if prediction is None:
            quality, indices = "fallback", baselines.outlook_stand_in(window, now, flags)
        else:
            indices = baselines.with_first_doubts(Indices(prediction.mean[0], prediction.quantiles[0]), now)
        slots = slot_figures(indices, window.clear_ahead(60, OUTLOOK_HOURS)[0])
        # Under snow, or with no idea of the array's size, the sky says nothing of the output.
        weather = None if "snow" in flags or "no_scale" in flags else outside.weather
        weather_issued = _weather_issued(weather, now.time, flags)
        now = now._replace(quality=quality)
        keep = teaches(now) and now.time % TEACHING_PERIOD == 0
        learner = self.outlook_learner
        slots = learner.corrected(slots, window, now, weather, self._next_hour, keep)
        zone = window.timeline.site.zone
        energies = day_energies(slots, now.time, zone, learner.energy_calibration, alike=now.stopped_for > 0)
        return Outlook(
            self._variable, now.time, now.time - now.time % HOUR, HOUR, slots,
            self._model.id, self._sky(now), quality, (*flags, *window.flags), *energies, weather_issued,
        )  # fmt: skip

    def _sky(self, now: Conditions) -> Cluster:
        return self._cluster if self._cluster and now.sky_seen else UNKNOWN_CLUSTER

    def _basis(self, window: Window, now: Conditions, outside: Outside) -> _Basis:
        return _Basis(now.quality == "fallback", window.peak(self._variable).item(), outside.weather)

    def _predict(self, model: HorizonModel, window: Window, flags: list[str]) -> Prediction | None:
        try:
            return model.predict(window)
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            flags.append("model_error")
            return None

    def _learned(self, figures: Floats, window: Window, now: Conditions, outside: Outside) -> Floats:
        """Correct and calibrate the rows of `hour_figures`. Those on the slot grid are kept to learn from."""
        if any(flag in _UNCORRECTED for flag in now.flags):
            return figures
        if not shows_sky(now):
            return self.hour_learner.from_outside(figures, window, now, outside)
        keep = teaches(now) and now.time % (self._model.slot or now.slot) == 0
        # While the target is silent or held back, the other sensors stand in for it and keep their weight.
        alone = self._without_sensors(window, len(figures) - 1, keep) if teaches(now) else None
        figures = self.hour_learner.corrected(figures, window, now, outside, alone, keep)
        if not now.blind:
            self.scorecard.calibration.apply(figures)
        if keep:
            held = latest_index(window).item() * window.clear_ahead(15, 4).sum() / 4
            self.scorecard.pending[now.time] = Pending(figures, float(held))
        return figures

    def _without_sensors(self, window: Window, slots: int, keep: bool) -> Floats | None:
        """Return how far each slot's index would move if the model saw the target alone.

        That takes a second run of the model, which is spared where it would neither teach nor count.
        """
        if not any(window.has(name) for name in _SENSORS if name != self._variable):
            return None
        if not keep and abs(self.hour_learner.without_sensors_weight()) < _NEGLIGIBLE_WEIGHT:
            return None
        try:
            alone = _predicted_alone(window, self._target.hour)
        except ArithmeticError:  # a model that cannot do without its sensors keeps them
            return None
        return (alone.mean[0] - self._target.hour.predict(window).mean[0]).reshape(slots, -1).mean(axis=1)


@cached_per_window
def _predicted_alone(window: Window, model: HorizonModel) -> Prediction:
    return model.predict(window.alone())


def _dark_ahead(window: Window) -> bool:
    return not window.timeline.lit(window.ends.item()) or not window.clear_ahead(15, 4).any()


def _weather_issued(weather: ExpectedSky | None, time: int, flags: list[str]) -> int | None:
    """Return when the newest weather behind an outlook was issued, and add its state to `flags`."""
    if weather is None:
        return None
    if weather.until <= time:
        flags.append("weather:missing")
        return None
    flags += ["weather", "weather:stale"] if time - weather.newest > _STALE_WEATHER else ["weather"]
    return int(weather.newest)
