"""Trains each method up to a split, and backtests it from there."""

import logging
import tempfile
import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.model.folder import load_model
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import MINUTE
from sunahead_trainer.comparison.arima import arima_forecasts
from sunahead_trainer.comparison.damped_persistence import damped_persistence
from sunahead_trainer.evaluation.backtest import Backtest, Forecasts, run_backtest
from sunahead_trainer.evaluation.outside import NOTHING_OUTSIDE, OutsideHistory
from sunahead_trainer.evaluation.windows import Evaluation, Past, evaluate
from sunahead_trainer.methods.examples import observe
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.training import train

log = logging.getLogger(__name__)

RUN_UP = timedelta(days=90)
"""A backtest starts cold this long before the split, by when what the agent learns by itself has settled."""
_BASELINES: dict[str, Callable[[Past, str, Ints, int], Floats]] = {
    "damped persistence": damped_persistence,
    "ARIMA": arima_forecasts,
}


class MethodResult(NamedTuple):
    """One method's backtest with its scores by target, and what its model cost."""

    name: str
    backtest: Backtest
    evaluations: dict[str, Evaluation]
    training_seconds: float
    model_bytes: int


class Comparison(NamedTuple):
    """Every method's result, beside the baselines that an `Evaluation` does not hold."""

    results: list[MethodResult]
    baselines: dict[str, pd.DataFrame]
    """For each target, a column of forecasts of the hour's mean for each baseline, by issue time."""


def run_comparison(
    table: pd.DataFrame,
    settings: Settings,
    split: datetime,
    methods: Sequence[str],
    effort: Effort,
    outside: OutsideHistory = NOTHING_OUTSIDE,
) -> Comparison:
    site, results = settings.site, []
    site_state = observe(table, site)
    for number, name in enumerate(methods, 1):
        log.info("Training %s (%d of %d)", name, number, len(methods))
        with tempfile.TemporaryDirectory() as temporary:
            folder, begun = Path(temporary), time.perf_counter()
            train(table[:split], settings, folder, name, effort)
            seconds = time.perf_counter() - begun
            model, size = load_model(folder, site), sum(file.stat().st_size for file in folder.iterdir())
        backtest = run_backtest(table[split - RUN_UP :], site, model, split, outside)
        results.append(MethodResult(name, backtest, evaluate(backtest, table, site_state), seconds, size))
    past, targets = Past(table, site_state), results[0].backtest.hours
    return Comparison(results, {name: _baselines(past, name, hours) for name, hours in targets.items()})


def _baselines(past: Past, variable: str, hours: Forecasts) -> pd.DataFrame:
    means = {
        name: forecast(past, variable, hours.issued, hours.slot // MINUTE).mean(axis=1)
        for name, forecast in _BASELINES.items()
    }
    return pd.DataFrame(means, pd.to_datetime(hours.issued, unit="s", utc=True))
