"""Makes one target's forecasts and outlooks: the model's where it can be used, and else a baseline's."""

from collections.abc import Callable

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine import baselines
from sunahead_agent.engine.conditions import STALE_AFTER, Conditions
from sunahead_agent.engine.energy import day_energies
from sunahead_agent.engine.figures import Indices, hour_figures, slot_figures
from sunahead_agent.engine.scoring import Pending, Scorecard
from sunahead_agent.features.target import latest_index
from sunahead_agent.features.window import Window
from sunahead_agent.forecast import OUTLOOK_HOURS, UNKNOWN_CLUSTER, Cluster, Forecast, Outlook
from sunahead_agent.model.model import HorizonModel, Model, Prediction
from sunahead_agent.model.present_sky import present_sky
from sunahead_agent.times import HOUR

ErrorHandler = Callable[[Exception], None]
"""Hears of a failure in a forecast, for which a fallback then goes out."""


class Issuer:
    """One target under one model. It keeps what has been learned of that model's errors."""

    def __init__(self, model: Model, variable: str, on_error: ErrorHandler | None = None) -> None:
        """Without `on_error`, a failure of the model raises."""
        self.scorecard = Scorecard(variable)
        self._model = model
        self._variable = variable
        self._target = model.targets[variable]
        self._on_error = on_error
        self._cluster: Cluster | None = None

    def forecast(self, window: Window, now: Conditions) -> Forecast:
        """Issue the next hour. `window` ends at the issue time."""
        slot = self._model.slot or now.slot
        quality, flags = now.quality, list(now.flags)
        if self._cluster is not None and _dark_ahead(window):
            figures = np.zeros((HOUR // slot + 1, 4))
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
            figures = hour_figures(indices, window.clear_ahead(60 // count, count)[0], slot)
            if quality != "fallback" and not now.blind:
                self._calibrate(window, now, figures, on_grid=now.time % slot == 0)
        cluster = self._cluster if now.sky_seen else UNKNOWN_CLUSTER
        return Forecast(
            self._variable, now.time, now.time, slot, figures[:-1],
            self._model.id, cluster, quality, (*flags, *window.flags), figures[-1],
        )  # fmt: skip

    def outlook(self, window: Window, now: Conditions) -> Outlook:
        """Issue the next two days. `window` ends at the top of the hour in which the issue time lies."""
        quality, flags = now.quality, list(now.flags)
        model, cluster = self._target.outlook, self._cluster or UNKNOWN_CLUSTER
        prediction = None if quality == "fallback" else self._predict(model, window, flags)
        if prediction is None:
            quality, indices = "fallback", baselines.outlook_stand_in(window, flags)
        else:
            indices = Indices(prediction.mean[0], prediction.quantiles[0])
        slots = slot_figures(indices, window.clear_ahead(60, OUTLOOK_HOURS)[0])
        return Outlook(
            self._variable, now.time, now.time - now.time % HOUR, HOUR, slots,
            self._model.id, cluster, quality, (*flags, *window.flags),
            *day_energies(slots, now.time, window.timeline.site.zone),
        )  # fmt: skip

    def _predict(self, model: HorizonModel, window: Window, flags: list[str]) -> Prediction | None:
        try:
            return model.predict(window)
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)
            flags.append("model_error")
            return None

    def _calibrate(self, window: Window, now: Conditions, figures: Floats, on_grid: bool) -> None:
        self.scorecard.calibration.apply(figures)
        if on_grid and now.silence <= STALE_AFTER:
            held = latest_index(window).item() * window.clear_ahead(15, 4).mean()
            self.scorecard.pending[now.time] = Pending(figures, float(held))


def _dark_ahead(window: Window) -> bool:
    return not window.timeline.lit(window.ends.item()) or not window.clear_ahead(15, 4).any()
