"""Trains each method up to a split, and backtests it from there."""

import logging
import tempfile
import time
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sunahead_agent.model.folder import load_model
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import MINUTE
from sunahead_trainer.comparison.arima import arima_forecasts
from sunahead_trainer.evaluation.backtest import Backtest, run_backtest
from sunahead_trainer.evaluation.windows import Evaluation, Past, evaluate
from sunahead_trainer.methods.examples import observe
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.training import train

log = logging.getLogger(__name__)

_RUN_UP = timedelta(days=45)
"""The engine starts this long before the split. It remembers nothing older."""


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
    arima: dict[str, pd.Series]
    """Each target's forecasts of the hour, by issue time."""


def run_comparison(
    table: pd.DataFrame, settings: Settings, split: datetime, methods: Sequence[str], effort: Effort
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
        backtest = run_backtest(table[split - _RUN_UP :], site, model, split)
        results.append(MethodResult(name, backtest, evaluate(backtest, table, site_state), seconds, size))
    arima = {}
    for variable, hours in results[0].backtest.hours.items():
        slots = arima_forecasts(Past(table, site_state), variable, hours.issued, hours.slot // MINUTE)
        arima[variable] = pd.Series(slots.mean(axis=1), pd.to_datetime(hours.issued, unit="s", utc=True))
    return Comparison(results, arima)
