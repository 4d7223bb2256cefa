"""Runs the agent's engine over a history."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.consumers.native import DECIMALS
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.forecast import FIGURES, Forecast
from sunahead_agent.engine.replay import Replay
from sunahead_agent.errors import InputError
from sunahead_agent.model.model import Model
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, MINUTE, format_time, slot_for
from sunahead_trainer.history.table import require_targets, rows, step_of
from sunahead_trainer.progress import progress


@dataclass(frozen=True)
class Forecasts:
    """One target's forecasts, or its outlooks, with a row for each issue time."""

    issued: Ints
    slot: int
    """Seconds."""
    figures: Floats
    """(rows, windows, 4): `FIGURES` for each slot and then, except in an outlook, for the hour."""
    clusters: list[str]
    qualities: list[str]


@dataclass(frozen=True)
class Backtest:
    site: Site
    model: Model
    hours: dict[str, Forecasts]
    outlooks: dict[str, Forecasts]


def run_backtest(table: pd.DataFrame, site: Site, model: Model, start: datetime | None = None) -> Backtest:
    """Start cold at the first row, and keep what is issued on the slot grid from `start` on."""
    require_targets(table, site)
    first = (start or table.index[0]).timestamp()
    slots = {name: model.slot or slot_for(step_of(table[name])) for name in site.targets}
    replay = Replay(Engine(site, model), live=False, outlooks_from=first)
    kept: dict[tuple[str, bool], list[Forecast]] = {
        (name, kind): [] for name in slots for kind in (False, True)
    }
    for time, readings in progress(rows(table), "Backtest", len(table)):
        for forecast in replay.step(time, readings):
            outlook = forecast.hour is None
            if (
                forecast.issued >= first
                and forecast.issued % (HOUR if outlook else slots[forecast.variable]) == 0
            ):
                kept[forecast.variable, outlook].append(forecast)
    if not all(kept[name, False] for name in slots):
        raise InputError(
            f"no forecast is due from {format_time(first)} on: the history ends at "
            f"{format_time(table.index[-1].timestamp())}. Give an earlier --from, or more history."
        )
    hours = {name: _stack(kept[name, False], slot) for name, slot in slots.items()}
    return Backtest(site, model, hours, {name: _stack(kept[name, True], HOUR) for name in slots})


def write_forecasts(backtest: Backtest, path: Path) -> None:
    parts = []
    for variable, forecasts in backtest.hours.items():
        count = HOUR // forecasts.slot
        starts, ends = np.arange(count) * forecasts.slot, np.arange(1, count + 1) * forecasts.slot
        if count > 1:  # a single slot is the hour itself
            starts, ends = np.append(starts, 0), np.append(ends, HOUR)
        issued = forecasts.issued[:, None]
        times = {"issued": issued + 0 * starts, "start": issued + starts, "end": issued + ends}
        part = pd.DataFrame({name: _texts(values.ravel()) for name, values in times.items()}).assign(
            variable=variable
        )
        part[list(FIGURES)] = forecasts.figures[:, : len(starts)].reshape(-1, 4).round(DECIMALS)
        parts.append(part)
    pd.concat(parts).sort_values("issued", kind="stable").to_csv(path, index=False, lineterminator="\n")


def _texts(times: Ints) -> np.ndarray:
    distinct, places = np.unique(times // MINUTE, return_inverse=True)
    return np.array([format_time(minute * MINUTE) for minute in distinct.tolist()], object)[places]


def _stack(forecasts: list[Forecast], slot: int) -> Forecasts:
    return Forecasts(
        np.array([forecast.issued for forecast in forecasts], int),
        slot,
        np.array([_figures(forecast, slot) for forecast in forecasts]),
        [forecast.cluster.name for forecast in forecasts],
        [forecast.quality for forecast in forecasts],
    )


def _figures(forecast: Forecast, slot: int) -> Floats:
    if forecast.hour is None:
        return forecast.slots
    slots = forecast.slots
    if forecast.slot != slot:  # the starter follows the sensor's cadence, which takes some readings to show
        slots = np.repeat(slots, 4 // len(slots), axis=0).reshape(HOUR // slot, -1, 4).mean(axis=1)
    return np.concatenate((slots, forecast.hour[None]))
