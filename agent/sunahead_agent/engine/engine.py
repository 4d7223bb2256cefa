"""The engine that live use, replay and backtest all drive."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine import baselines
from sunahead_agent.engine.conditions import (
    CLIMATOLOGY_AFTER,
    PERSISTENCE_AFTER,
    STALE_AFTER,
    Conditions,
    conditions,
)
from sunahead_agent.engine.forecast import (
    OUTLOOK_HOURS,
    Cluster,
    Forecast,
    hour_figures,
    slot_figures,
)
from sunahead_agent.engine.observer import Observer
from sunahead_agent.engine.reading import Reading
from sunahead_agent.engine.scoring import Pending, Scorecard
from sunahead_agent.features.sky import latest_index
from sunahead_agent.features.window import Window
from sunahead_agent.model.model import Model, Prediction, Stage
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import DAY, HOUR, slot_for

_UNKNOWN = Cluster(-1, "unknown")


class Engine:
    def __init__(
        self,
        site: Site,
        model: Model,
        on_error: Callable[[Exception], None] | None = None,
        observer: Observer | None = None,
    ) -> None:
        """Start cold; the first reading or forecast sets the day. `on_error` hears of a failure
        in a forecast, for which a fallback then goes out; without it, the failure raises.
        """
        self.site = site
        self.model = model
        self.observer = observer or Observer(site, 0, model.seeds)
        self.scorecards = {variable: Scorecard(variable) for variable in site.targets}
        self._on_error = on_error
        self._clusters: dict[str, Cluster] = {}

    def use(self, model: Model) -> None:
        """Switch models. The history stays; what was learned of the old model's errors goes."""
        self.model = model
        self.observer.sow(model.seeds)
        self.scorecards = {variable: Scorecard(variable) for variable in self.site.targets}
        self._clusters.clear()

    def take(self, readings: Sequence[Reading]) -> int:
        """Take in readings that arrived together, and return how many were used."""
        used = self.observer.take(readings)
        self._settle()
        return used

    def slot(self, variable: str) -> int:
        """Seconds. A model that was trained on no one site follows the sensor's cadence."""
        return self.model.slot or slot_for(self.observer.sensors[variable].cadence)

    def forecast(self, time: int) -> list[Forecast]:
        """Issue each target's next hour at the whole minute `time`."""
        return [self._issue(variable, time, outlook=False) for variable in self.site.targets]

    def outlook(self, time: int) -> list[Forecast]:
        """Issue each target's 48 hours from the top of the hour in which `time` lies."""
        return [self._issue(variable, time, outlook=True) for variable in self.site.targets]

    def trial(self, model: Model, variable: str, time: int) -> float:
        """The hour's mean as some other model would forecast it if it were in use, leaving no trace."""
        window = _window(self.observer.with_seeds(model.seeds), variable, time)
        mean = model.targets[variable].hour.predict(window).mean[0]
        return float(np.mean(np.maximum(mean, 0) * window.clear_ahead(60 // len(mean), len(mean))[0]))

    def _issue(self, variable: str, time: int, outlook: bool) -> Forecast:
        try:
            self.observer.advance(time)
            if time < self.observer.today - DAY:
                # The timeline has moved on. Whoever turns the clock back restores the engine first.
                return self._last_resort(variable, time, outlook, "clock:behind")
            window = _window(self.observer, variable, time - time % HOUR if outlook else time)
            forecast = (self._outlook if outlook else self._forecast)(
                window, self._conditions(variable, time)
            )
            if not math.isfinite(np.vdot(forecast.slots, forecast.slots)):
                raise ArithmeticError("the forecast is not finite")
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            return self._last_resort(variable, time, outlook, "error")
        return forecast

    def _last_resort(self, variable: str, time: int, outlook: bool, cause: str) -> Forecast:
        timeline = self.observer.timeline
        today = min(max((self.observer.today - timeline.origin) // DAY, 0), timeline.days - 1)
        peak = timeline.peak[variable].item(today)
        start, slot = (time - time % HOUR, HOUR) if outlook else (time, self.slot(variable))
        count = OUTLOOK_HOURS if outlook else HOUR // slot
        slots = baselines.typical_sky(
            self.site, variable, peak if math.isfinite(peak) else FULL_SUN, start, slot, count
        )
        return Forecast(
            variable, time, start, slot, slots, None if outlook else slots.mean(axis=0),
            self.model.id, _UNKNOWN, "fallback", (cause, "climatology"),
        )  # fmt: skip

    def _conditions(self, variable: str, time: int) -> Conditions:
        return conditions(self.observer, variable, self.model.targets[variable].inputs, time)

    def _settle(self) -> None:
        for variable, scorecard in self.scorecards.items():
            scorecard.settle(self.observer.timeline, self.observer.sensors[variable].latest_time)

    def _forecast(self, window: Window, now: Conditions) -> Forecast:
        variable, slot = window.target, self.model.slot or now.slot
        quality, flags = now.quality, list(now.flags)
        if variable in self._clusters and _dark_ahead(window):
            figures = np.zeros((HOUR // slot + 1, 4))
        else:
            prediction = self._predict(self.model.targets[variable].hour, window, flags)
            if prediction is None:
                quality = "fallback"
                self._clusters.setdefault(variable, _UNKNOWN)
            else:
                self._clusters[variable] = prediction.cluster()
            if prediction is None or quality == "fallback":
                mean, quantiles = _stand_in(window, now, flags)
            else:
                mean, quantiles = prediction.mean[0], prediction.quantiles[0]
            figures = hour_figures(mean, quantiles, window.clear_ahead(60 // len(mean), len(mean))[0], slot)
            if quality != "fallback":
                self._calibrate(window, now, figures, on_grid=now.time % slot == 0)
        return Forecast(
            variable, now.time, now.time, slot, figures[:-1], figures[-1],
            self.model.id, self._clusters[variable], quality, (*flags, *window.flags),
        )  # fmt: skip

    def _outlook(self, window: Window, now: Conditions) -> Forecast:
        variable, quality, flags = window.target, now.quality, list(now.flags)
        stage = self.model.targets[variable].outlook
        prediction = None if quality == "fallback" else self._predict(stage, window, flags)
        cluster = self._clusters.get(variable, _UNKNOWN)
        if prediction is None:
            quality = "fallback"
            snowed = "snow" in flags
            flags.append("persistence" if snowed else "climatology")
            baseline = baselines.persistence if snowed else baselines.climatology
            mean, quantiles = baseline(window, OUTLOOK_HOURS, OUTLOOK_HOURS)
        else:
            mean, quantiles = prediction.mean[0], prediction.quantiles[0]
            cluster = prediction.cluster() if stage.clusters else cluster
        slots = slot_figures(mean, quantiles, window.clear_ahead(60, OUTLOOK_HOURS)[0])
        return Forecast(
            variable, now.time, now.time - now.time % HOUR, HOUR, slots, None,
            self.model.id, cluster, quality, (*flags, *window.flags),
        )  # fmt: skip

    def _predict(self, stage: Stage, window: Window, flags: list[str]) -> Prediction | None:
        try:
            return stage.predict(window)
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            flags.append("model_error")
            return None

    def _calibrate(self, window: Window, now: Conditions, figures: Floats, on_grid: bool) -> None:
        scorecard = self.scorecards[window.target]
        scorecard.calibration.apply(figures)
        if on_grid and now.silence <= STALE_AFTER:
            held = latest_index(window).item() * sum(window.clear_ahead(15, 4)[0].tolist()) / 4
            scorecard.pending[now.time] = Pending(figures, held)


def _window(observer: Observer, variable: str, time: int) -> Window:
    return Window(observer, variable, np.array([observer.timeline.position(time)]))


def _dark_ahead(window: Window) -> bool:
    return not window.timeline.lit(window.ends.item()) or not np.count_nonzero(window.clear_ahead(15, 4))


def _stand_in(window: Window, now: Conditions, flags: list[str]) -> tuple[Floats, Floats]:
    flags.append("persistence" if now.silence <= CLIMATOLOGY_AFTER else "climatology")
    if now.silence <= PERSISTENCE_AFTER:  # the readings are there, and it is the model that cannot be used
        return baselines.persistence(window, 4, 5)
    return baselines.fading(window, now.heard, now.time, 4, 5)
