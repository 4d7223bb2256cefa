"""Holds a new model against the one in use, on rows that neither has seen."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sunahead_agent.errors import InputError
from sunahead_agent.model.model import Model
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, format_time, parse_time
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.outside import NOTHING_OUTSIDE, OutsideHistory
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.methods.examples import observe

_HELD_OUT = 14 * DAY
"""The most of the newest history that is kept back for the comparison."""
_FEWEST_DAYS = 2
_WARM_UP = pd.Timedelta(days=22)
"""Both backtests start this long before the scored rows, which is enough to learn the clear-day curve."""
_LEVEL = 0.9
"""The confidence at which a difference counts as beyond chance."""


class HoldoutScore(NamedTuple):
    """One target's errors in the hour's mean, over the same daylight hours."""

    variable: str
    days: int
    new_rmse: float
    old_rmse: float
    beyond_chance: bool
    """By a paired t-test on the days' squared errors, one-sided at 90%."""


def seen_until(model: Model) -> float:
    """Return the time of the last row that a model was trained on. The starter has seen none of this site."""
    return parse_time(model.manifest["training"]["end"]) if model.manifest["site"] else -math.inf


def split_for(table: pd.DataFrame, in_use: Model, until: datetime | None) -> pd.Timestamp:
    """Return the time of the last row for the new model to learn from.

    Without `until`, 14 days are kept back, but at most a quarter of all and half of what is new.
    """
    first, last = (time.timestamp() for time in table.index[[0, -1]])
    seen = seen_until(in_use)
    split = until.timestamp() if until else last - min(_HELD_OUT, (last - first) / 4, (last - seen) / 2)
    if last - max(split, seen) < _FEWEST_DAYS * DAY:
        saw = f", model {in_use.id} saw it up to {format_time(seen)}" if seen > first else ""
        raise InputError(
            f"too few rows that neither model has seen: the history ends at {format_time(last)}{saw}, and a "
            f"comparison needs {_FEWEST_DAYS} days after the new model's training. Pull more history, "
            f"{'give an earlier --until, ' if until else ''}or leave out --against."
        )
    return pd.Timestamp(split, unit="s", tz="UTC")


def holdout_scores(
    table: pd.DataFrame, site: Site, new: Model, in_use: Model, outside: OutsideHistory = NOTHING_OUTSIDE
) -> list[HoldoutScore]:
    """Backtest both models from the same cold start and with the same weather, so both learn alike."""
    start = pd.Timestamp(max(seen_until(new), seen_until(in_use)), unit="s", tz="UTC")
    table = table[start - _WARM_UP :]
    site_state = observe(table, site)
    ours, theirs = (
        evaluate(run_backtest(table, site, model, start, outside), table, site_state)
        for model in (new, in_use)
    )
    found = []
    for variable in site.targets:
        hours = [
            side[variable].hours.query("window == 'hour'").set_index("issued") for side in (ours, theirs)
        ]
        squares = pd.concat([(side["mean"] - side["measured"]) ** 2 for side in hours], axis=1, join="inner")
        if squares.empty:
            found.append(HoldoutScore(variable, 0, math.nan, math.nan, False))
            continue
        days = squares.groupby(squares.index.tz_convert(site.timezone).date).sum().to_numpy()
        gaps = days[:, 0] - days[:, 1]
        sure = len(gaps) > 1 and abs(gaps.mean()) > stats.t.ppf(_LEVEL, len(gaps) - 1) * stats.sem(gaps)
        new_rmse, old_rmse = np.sqrt(squares.mean()).tolist()
        found.append(HoldoutScore(variable, len(gaps), new_rmse, old_rmse, bool(sure)))
    return found


def advice(found: list[HoldoutScore]) -> str:
    """Return a line for each target, and a last one that begins with `Push` or `Do not push`."""
    lines = []
    for score in found:
        if not score.days or not score.old_rmse:
            lines.append(f"{score.variable}: no unseen daylight hour can be scored")
            continue
        gain = 1 - score.new_rmse / score.old_rmse
        lines.append(
            f"{score.variable}: over {score.days} unseen days the hour's RMSE is {score.new_rmse:.1f} "
            f"{VARIABLES[score.variable].unit} against {score.old_rmse:.1f}: {abs(gain):.1%} "
            f"{'better' if gain >= 0 else 'worse'}, {'beyond' if score.beyond_chance else 'within'} chance"
        )
    scored = [score for score in found if score.days and score.old_rmse]
    clear = [score.new_rmse < score.old_rmse for score in scored if score.beyond_chance]
    if not scored:
        verdict = "Do not push yet: there is nothing to judge the new model by."
    elif not all(clear):
        verdict = "Do not push: the new model is worse."
    elif clear:
        verdict = "Push: the new model is better."
    elif sum(score.new_rmse / score.old_rmse for score in scored) < len(scored):
        verdict = "Push, though there is no hurry: the new model is ahead, but within chance."
    else:
        verdict = "Do not push: the new model is no better."
    return "\n".join([*lines, verdict])
