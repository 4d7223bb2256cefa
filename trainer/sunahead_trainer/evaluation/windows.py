"""Sets a backtest's forecasts beside what was measured, and beside the baselines, on the same rows.

The baselines are worked out afterwards, on a timeline that holds the whole history. There a reading covers
the minutes before its stamp: one stamped 12:20 fills 12:10 to 12:20, though no one had it at 12:15. So a
baseline sees the timeline only through `known_at`, which hides each reading until its stamp.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.features.target import latest_index
from sunahead_agent.features.window import HIGHEST_INDEX, Window, blocks
from sunahead_agent.forecast import FIGURES, OUTLOOK_HOURS
from sunahead_agent.observations.measured import LOWEST_SUN
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import MINUTE
from sunahead_trainer.evaluation.backtest import Backtest, Forecasts
from sunahead_trainer.history.table import seconds
from sunahead_trainer.methods.examples import observe

_FEWEST_TO_FIT = 50
"""Windows that CLIPER needs before it departs from smart persistence: about a day's at 15 minutes."""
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


class Past:
    """A whole history on the agent's timeline, which can be seen as it stood at any issue time."""

    def __init__(self, table: pd.DataFrame, site_state: SiteState) -> None:
        """`site_state` has seen every row of `table`."""
        self.site_state = site_state
        self.first_position = site_state.timeline.position(table.index[0].timestamp())
        stamps = (seconds(table.index) - site_state.timeline.origin) / MINUTE
        self._stamps = {name: np.append(0, stamps[table[name].notna()]) for name in table}

    def positions(self, instants: Ints) -> Ints:
        """Return the timeline position of each instant, which is given in seconds since 1970."""
        return (instants - self.site_state.timeline.origin) // MINUTE

    def heard_until(self, variable: str, ends: Ints) -> Ints:
        """Return, for each position in `ends`, the position of the variable's last reading up to it."""
        stamps = self._stamps[variable]
        return stamps[np.searchsorted(stamps, ends, side="right") - 1].astype(int)

    def known_at(self, variable: str, ends: Ints) -> Window:
        """Return a window that holds, for each position in `ends`, only the readings stamped up to it."""
        heard = {name: self.heard_until(name, ends) for name in self._stamps}
        return Window(self.site_state, variable, ends, heard)

    def in_chunks(self, variable: str, ends: Ints) -> list[Window]:
        """Return `known_at` in parts, for features that take much memory for each issue time."""
        return [self.known_at(variable, part) for part in np.split(ends, range(_CHUNK, len(ends), _CHUNK))]


def evaluate(
    backtest: Backtest, table: pd.DataFrame, site_state: SiteState | None = None
) -> dict[str, Evaluation]:
    """Return each target's scored windows.

    `table` may begin before the backtest did. A `site_state` that has seen all of it saves reading it again.
    """
    if site_state is None:
        seen_whole = backtest.first_row <= table.index[0]
        site_state = backtest.site_state if seen_whole else observe(table, backtest.site)
    past = Past(table, site_state)
    return {
        variable: Evaluation(
            _hours(past, variable, hours), _outlooks(past, variable, backtest.outlooks[variable])
        )
        for variable, hours in backtest.hours.items()
    }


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


def _daylight(site_state: SiteState, starts: Ints, minutes: int) -> Bools:
    return site_state.timeline.sky.sun.elevation[starts + minutes // 2] > LOWEST_SUN


def _hours(past: Past, variable: str, forecasts: Forecasts) -> pd.DataFrame:
    slot, issued = forecasts.slot // MINUTE, past.positions(forecasts.issued)
    earlier = np.arange(issued[0] - slot, past.first_position, -slot)[::-1]  # CLIPER learns from these too
    ends = np.concatenate((earlier, issued))
    scored = np.arange(len(ends)) >= len(earlier)
    window, heard_until = past.known_at(variable, ends), past.heard_until(variable, ends)
    latest = np.concatenate([latest_index(part)[:, 0] for part in past.in_chunks(variable, ends)])
    last_value = np.nan_to_num(window.mean(variable, blocks(slot, 1))[:, 0])

    spans = {f"{lead}-{lead + slot} min": (lead, slot) for lead in range(0, 60, slot) if slot < 60}
    frames = []
    for number, (name, (lead, minutes)) in enumerate((spans | {"hour": (0, 60)}).items()):
        actual = measured(past.site_state, variable, ends + lead, minutes)
        clear = window.clear(variable, blocks(minutes, 1, lead + minutes))[:, 0]
        usable = ~np.isnan(actual) & _daylight(past.site_state, ends + lead, minutes)
        followed = np.minimum(actual[usable] / clear[usable], HIGHEST_INDEX)
        finished = np.searchsorted(ends[usable] + lead + minutes, heard_until, side="right")
        columns = {
            "measured": actual,
            "persistence": last_value,
            "smart_persistence": latest * clear,
            "cliper": cliper(latest, latest[usable], followed, finished) * clear,
        }
        frame = pd.DataFrame({column: values[scored] for column, values in columns.items()})
        frame[list(FIGURES)] = forecasts.figures[:, number]
        frame = frame.assign(issued=_times(forecasts.issued), window=name, cluster=forecasts.clusters)
        frames.append(frame[usable[scored]])
    return pd.concat(frames, ignore_index=True)


def cliper(latest: Floats, before: Floats, after: Floats, known: Ints) -> Floats:
    """Mix each `latest` index with the mean index, weighted by the index's autocorrelation (Yang 2019).

    `before` and `after` pair an index with the one that followed it, in order of time. Each forecast is
    fitted to as many of the first pairs as `known` says, since the others had not been measured by then.
    """

    def mean_so_far(values: Floats) -> Floats:
        return np.append(0, np.cumsum(values))[known] / np.maximum(known, 1)

    mean_before, mean_after = mean_so_far(before), mean_so_far(after)
    covariance = mean_so_far(before * after) - mean_before * mean_after
    variances = (mean_so_far(before**2) - mean_before**2) * (mean_so_far(after**2) - mean_after**2)
    fitted = (known >= _FEWEST_TO_FIT) & (variances > np.finfo(float).eps)
    correlation = covariance / np.sqrt(np.where(fitted, variances, 1))
    return np.where(fitted, correlation * latest + (1 - correlation) * mean_after, latest)


def _outlooks(past: Past, variable: str, outlooks: Forecasts) -> pd.DataFrame:
    site_state, issued, leads = past.site_state, past.positions(outlooks.issued), np.arange(OUTLOOK_HOURS)
    starts = issued[:, None] + 60 * leads
    actual = measured(site_state, variable, starts, 60)
    # Both days repeat the 24 hours before the issue time. An hour counts if that day measured it in full.
    yesterday = past.known_at(variable, issued).mean(variable, blocks(60, 24))[:, leads % 24]
    in_full = measured(site_state, variable, issued[:, None] + 60 * (leads % 24 - 24), 60)
    usable = ~np.isnan(actual + yesterday + in_full) & _daylight(site_state, starts, 60)
    rows, columns = np.nonzero(usable)
    figures = outlooks.figures.reshape(-1, OUTLOOK_HOURS, len(FIGURES))
    return pd.DataFrame(figures[usable], columns=list(FIGURES)).assign(
        issued=_times(outlooks.issued[rows]),
        window=pd.Categorical.from_codes(columns // 24, ["0-24 h", "24-48 h"]),
        measured=actual[usable],
        yesterday=yesterday[usable],
    )


def _times(instants: Ints) -> pd.DatetimeIndex:
    return pd.to_datetime(instants, unit="s", utc=True)
