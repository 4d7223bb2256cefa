"""Sets a backtest's forecasts beside what was measured, and beside the baselines, on the same rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.target import latest_index
from sunahead_agent.features.window import Window, blocks
from sunahead_agent.forecast import FIGURES, OUTLOOK_HOURS
from sunahead_agent.observations.measured import LOWEST_SUN
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import HOUR, MINUTE
from sunahead_trainer.evaluation.backtest import Backtest, Forecasts
from sunahead_trainer.methods.examples import observe

_FEWEST_TO_FIT = 200
"""Windows that CLIPER's two parameters need: about four days of them at 15 minutes."""
_CHUNK = 4096
"""Issue times whose features are worked out at once, which bounds the memory."""
_LEAST_COVERED = 0.95
"""The share of a window that readings must cover for it to count as measured in full."""


class Evaluation(NamedTuple):
    """One target's scored windows: those in daylight that were measured in full."""

    hours: pd.DataFrame
    """`issued`, `window` ("0-15 min", ..., "hour"), `cluster`, `FIGURES`, `measured`, and the baselines:
    `persistence` (the last slot's value), `smart_persistence` (its clear-sky index) and `cliper`."""
    outlooks: pd.DataFrame
    """`issued`, `window` ("0-24 h", "24-48 h"), `FIGURES`, `measured` and the baseline `yesterday`."""
    cliper_in_sample: bool
    """True where too few rows came before the first forecast, so CLIPER was fitted to the scored rows."""


def evaluate(
    backtest: Backtest, table: pd.DataFrame, site_state: SiteState | None = None
) -> dict[str, Evaluation]:
    """Return each target's scored windows.

    `table` may begin before the backtest did. A `site_state` that has seen all of it saves reading it again.
    """
    if site_state is None:
        seen_whole = backtest.first_row <= table.index[0]
        site_state = backtest.site_state if seen_whole else observe(table, backtest.site)
    evaluations = {}
    for variable, forecasts in backtest.hours.items():
        hours, in_sample = _hours(site_state, variable, forecasts, table.index[0].timestamp())
        evaluations[variable] = Evaluation(
            hours, _outlooks(site_state, variable, backtest.outlooks[variable]), in_sample
        )
    return evaluations


def measured(site_state: SiteState, variable: str, starts: Ints, minutes: int) -> Floats:
    """Return the mean of `minutes` from each timeline position: NaN unless measured in full and trusted."""
    series = site_state.timeline.series.get(variable)
    if series is None:
        return np.full(starts.shape, np.nan)
    sums = series.at(starts + minutes) - series.at(starts)
    suspect = np.concatenate(([0], np.cumsum(series.suspect)))
    covered = sums[..., SECONDS] > _LEAST_COVERED * minutes * MINUTE
    trusted = suspect[starts + minutes] == suspect[starts]
    return sums[..., VALUE] / np.where(covered & trusted, sums[..., SECONDS], np.nan)


def _daylight(site_state: SiteState, starts: Ints, minutes: int) -> np.ndarray:
    return site_state.timeline.sky.sun.elevation[starts + minutes // 2] > LOWEST_SUN


def _hours(
    site_state: SiteState, variable: str, forecasts: Forecasts, first_row: float
) -> tuple[pd.DataFrame, bool]:
    slot, timeline = forecasts.slot // MINUTE, site_state.timeline
    issued = (forecasts.issued - timeline.origin) // MINUTE
    earlier = np.arange(issued[0] - HOUR // MINUTE, timeline.position(first_row), -slot)
    ends = np.concatenate((earlier, issued))
    scored = np.arange(len(ends)) >= len(earlier)
    parts = (
        Window(site_state, variable, ends[first : first + _CHUNK]) for first in range(0, len(ends), _CHUNK)
    )
    latest = np.concatenate([latest_index(part)[:, 0] for part in parts])
    window = Window(site_state, variable, ends)
    last_value = np.nan_to_num(window.mean(variable, blocks(slot, 1))[:, 0])

    spans = {f"{lead}-{lead + slot} min": (lead, slot) for lead in range(0, 60, slot) if slot < 60} | {
        "hour": (0, 60)
    }
    frames, in_sample = [], False
    for number, (name, (lead, minutes)) in enumerate(spans.items()):
        actual = measured(site_state, variable, ends + lead, minutes)
        clear = window.clear(variable, blocks(minutes, 1, lead + minutes))[:, 0]
        usable = ~np.isnan(actual) & _daylight(site_state, ends + lead, minutes)
        fitting = usable & ~scored
        if fitting.sum() < _FEWEST_TO_FIT:
            fitting, in_sample = usable, True
        cliper = _cliper(latest, np.minimum(actual[fitting] / clear[fitting], 2), latest[fitting])
        baselines = {"persistence": last_value, "smart_persistence": latest * clear, "cliper": cliper * clear}
        frame = pd.DataFrame(
            {name: values[scored] for name, values in {"measured": actual, **baselines}.items()}
        )
        frame[list(FIGURES)] = forecasts.figures[:, number]
        frame = frame.assign(issued=_times(forecasts.issued), window=name, cluster=forecasts.clusters)
        frames.append(frame[usable[scored]])
    return pd.concat(frames, ignore_index=True), in_sample


def _cliper(latest: Floats, future_seen: Floats, latest_seen: Floats) -> Floats:
    """Persistence and climatology, mixed by the index's autocorrelation (Yang 2019)."""
    if len(future_seen) < 3 or not future_seen.std() or not latest_seen.std():
        return latest
    weight = np.corrcoef(future_seen, latest_seen)[0, 1]
    return weight * latest + (1 - weight) * future_seen.mean()


def _outlooks(site_state: SiteState, variable: str, outlooks: Forecasts) -> pd.DataFrame:
    leads = np.arange(OUTLOOK_HOURS)
    starts = (outlooks.issued[:, None] - site_state.timeline.origin) // MINUTE + 60 * leads
    actual = measured(site_state, variable, starts, 60)
    # The same hour of the last day that had been measured at the issue time.
    yesterday = measured(site_state, variable, starts - 1440 * (leads // 24 + 1), 60)
    usable = ~np.isnan(actual + yesterday) & _daylight(site_state, starts, 60)
    rows, columns = np.nonzero(usable)
    frame = pd.DataFrame(outlooks.figures.reshape(-1, OUTLOOK_HOURS, 4)[usable], columns=list(FIGURES))
    return frame.assign(
        issued=_times(outlooks.issued[rows]),
        window=pd.Categorical.from_codes(columns // 24, ["0-24 h", "24-48 h"]),
        measured=actual[usable],
        yesterday=yesterday[usable],
    )


def _times(seconds: Ints) -> pd.DatetimeIndex:
    return pd.to_datetime(seconds, unit="s", utc=True)
