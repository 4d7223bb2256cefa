"""Trains and backtests on a case, and keeps each score until the code changes."""

import json
import logging
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import joblib
import pandas as pd

import sunahead
import sunahead_agent
import sunahead_trainer
from benchmarks.cases import Case
from benchmarks.scorer.scores import Errors, Score, cache_folder, fingerprint
from sunahead_agent.model.folder import STARTER as STARTER_FOLDER
from sunahead_trainer.comparison.leaderboard import blend_share
from sunahead_trainer.comparison.run import RUN_UP
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.scores import skill
from sunahead_trainer.evaluation.tables import forecast_table
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.progress import progress

STARTER = "starter"


class Run(NamedTuple):
    """One model on one case."""

    case: Case
    method: str
    """A value of `--method`, to train up to the split; or `STARTER`, which is used as it is."""
    mean_minutes: int | None = None
    """Where given, the model sees the history only as means over this many minutes."""


class Outcome(NamedTuple):
    """What a run came to."""

    score: Score
    sensors: list[str]
    blend_share: float | None
    """A published method's share of its blend with damped persistence."""
    outlook_skill: float | None
    """A published method's skill over "same as yesterday", as `sunahead backtest` measures it."""
    training_seconds: float
    """Processor time, all on one core."""
    model_bytes: int


def outcomes(runs: Iterable[Run], jobs: int) -> dict[Run, Outcome]:
    """Carry out each distinct run, `jobs` at a time."""
    distinct = list(dict.fromkeys(runs))
    parallel = joblib.Parallel(jobs, return_as="generator", batch_size=1)
    results = parallel(joblib.delayed(outcome)(run) for run in distinct)
    return dict(zip(distinct, progress(results, "Runs", len(distinct)), strict=True))


def outcome(run: Run) -> Outcome:
    """Carry out a run, unless the same code has done so on the same data."""
    case, table = run.case, run.case.table()
    name = fingerprint(table, _code(), case.settings().site, case.split.timestamp(), *run[1:])
    path = cache_folder() / f"run-{name}.json"
    if not path.exists():
        path.write_text(json.dumps(_measure(run, table)))
    (first, hour, *band), *rest = json.loads(path.read_text())
    return Outcome(Score(Errors(*first), Errors(*hour), *band), *rest)


def _measure(run: Run, table: pd.DataFrame) -> Outcome:
    logging.getLogger().setLevel(logging.ERROR)
    case, settings = run.case, run.case.settings()
    if run.mean_minutes:
        table = table.resample(f"{run.mean_minutes}min", closed="right", label="right").mean()
    model, share, seconds, size = sunahead.load_model(STARTER_FOLDER, settings), None, 0.0, 0
    if run.method != STARTER:
        with tempfile.TemporaryDirectory() as folder, joblib.parallel_config(backend="sequential"):
            begun = time.process_time()
            model = sunahead.train(table, settings, folder, until=case.split, method=run.method)
            seconds = time.process_time() - begun
            size = sum(file.stat().st_size for file in Path(folder).iterdir())
        share = blend_share(model, case.variable)
    published, table = share is not None, table[case.split - RUN_UP :]
    backtest = run_backtest(table, settings.site, model, case.split, all_outlooks=published)
    outlook_skill = (
        skill(evaluate(backtest, table)[case.variable].outlooks, "yesterday") if published else None
    )
    return Outcome(
        case.score(forecast_table(backtest.hours)), list(table), share, outlook_skill, seconds, size
    )


def _code() -> list[Path]:
    """Return every file that a score depends on: the product with its starter, the scorer and this one."""
    packages = (sunahead, sunahead_agent, sunahead_trainer)
    folders = [*(Path(package.__path__[0]) for package in packages), Path(__file__).with_name("scorer")]
    files = (file for folder in folders for file in sorted(folder.rglob("*")))
    return [Path(__file__), *(file for file in files if file.suffix in (".py", ".json", ".onnx"))]
