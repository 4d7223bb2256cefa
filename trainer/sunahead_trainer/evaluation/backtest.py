"""Runs the agent's engine over a history."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.engine.batch import BatchEngine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.errors import InputError
from sunahead_agent.forecast import Forecast, Issue, Outlook
from sunahead_agent.model.model import Model
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, QUARTER, format_time, slot_for
from sunahead_trainer.evaluation.outside import NOTHING_OUTSIDE, OutsideFeed, OutsideHistory
from sunahead_trainer.history.table import require_targets, rows, step_of
from sunahead_trainer.methods.examples import blank_site_state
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
    """The name of each row's cluster."""
    tomorrow: Floats | None = None
    """(rows, 4), for outlooks: the `FIGURES` of the next local day's energy, in Wh or Wh/m2."""


@dataclass(frozen=True)
class Backtest:
    """What one model issued over one history, by target."""

    site: Site
    model: Model
    hours: dict[str, Forecasts]
    outlooks: dict[str, Forecasts]
    site_state: SiteState
    """The engine's, with every row from `first_row` on."""
    first_row: pd.Timestamp


def run_backtest(
    table: pd.DataFrame,
    site: Site,
    model: Model,
    start: datetime | None = None,
    outside: OutsideHistory = NOTHING_OUTSIDE,
    every: int | None = None,
    all_outlooks: bool = True,
) -> Backtest:
    """Start cold at the first row, and keep what is issued from `start` on.

    That is each full hour's outlook, and the forecast at each multiple of `every` seconds or else of a slot.
    Without `all_outlooks`, only those that the engine learns from are made, which is quicker.
    """
    require_targets(table, site)
    first = (start or table.index[0]).timestamp()
    slots = {name: model.slot or slot_for(step_of(table[name])) for name in site.targets}
    state = blank_site_state(table, site, model.priors)
    feed = OutsideFeed(outside, site)
    engine = BatchEngine(state, model, feed.surroundings)
    wanted_from = first if all_outlooks or every else math.inf
    replay = Replay(engine, live=False, wanted_from=wanted_from, every=every or QUARTER)
    kept: dict[tuple[str, bool], list[Issue]] = {(name, kind): [] for name in slots for kind in (False, True)}
    for forecast in _issued(replay, engine, feed, table):
        outlook = isinstance(forecast, Outlook)
        period = HOUR if outlook else every or slots[forecast.variable]
        if forecast.issued >= first and forecast.issued % period == 0:
            kept[forecast.variable, outlook].append(forecast)
    if not all(kept[name, False] for name in slots):
        raise InputError(
            f"no forecast is due from {format_time(first)} on: the history ends at "
            f"{format_time(table.index[-1].timestamp())}. Give an earlier --from, or more history."
        )
    hours = {name: _stack(kept[name, False], slot) for name, slot in slots.items()}
    outlooks = {name: _stack(kept[name, True], HOUR) for name in slots}
    return Backtest(site, model, hours, outlooks, state, table.index[0])


def _issued(replay: Replay, engine: BatchEngine, feed: OutsideFeed, table: pd.DataFrame) -> Iterator[Issue]:
    for time, readings in progress(rows(table), "Backtest", len(table)):
        feed.advance(time)
        yield from replay.step(time, readings)
    yield from engine.rest()


def _stack(forecasts: list[Issue], slot: int) -> Forecasts:
    energies = [forecast.tomorrow.figures for forecast in forecasts if isinstance(forecast, Outlook)]
    return Forecasts(
        np.array([forecast.issued for forecast in forecasts], int),
        slot,
        np.array([_figures(forecast, slot) for forecast in forecasts]),
        [forecast.cluster.name for forecast in forecasts],
        np.array(energies) if energies else None,
    )


def _figures(forecast: Issue, slot: int) -> Floats:
    """Return the rows of `FIGURES` for slots of `slot` seconds and then, in a forecast, for its hour."""
    if not isinstance(forecast, Forecast):
        return forecast.slots
    slots = forecast.slots
    if forecast.slot != slot:  # the starter follows the sensor's cadence, which takes some readings to show
        slots = np.repeat(slots, 4 // len(slots), axis=0).reshape(HOUR // slot, -1, 4).mean(axis=1)
    return np.concatenate((slots, forecast.hour[None]))
