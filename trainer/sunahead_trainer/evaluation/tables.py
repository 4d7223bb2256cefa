"""A backtest's forecasts and scores as tables, for the Python API and for CSV files."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sunahead_agent.consumers.native import DECIMALS
from sunahead_agent.forecast import FIGURES, OUTLOOK_HOURS
from sunahead_agent.times import HOUR
from sunahead_trainer.evaluation.backtest import Forecasts
from sunahead_trainer.evaluation.scores import coverage, rmse, skill
from sunahead_trainer.evaluation.windows import Evaluation

_TIMES = ("issued", "start", "end")
_SCORES = (
    "variable",
    "window",
    "rows",
    "rmse",
    "mae",
    "bias",
    "coverage",
    "baseline",
    "baseline_rmse",
    "skill",
)


def forecast_table(by_variable: Mapping[str, Forecasts]) -> pd.DataFrame:
    """Return a row for each slot of each forecast, and one for its hour where that is not its only slot."""
    parts = []
    for variable, forecasts in by_variable.items():
        spans = [(start, start + forecasts.slot) for start in range(0, HOUR, forecasts.slot)]
        parts.append(_rows(variable, forecasts, spans if len(spans) == 1 else [*spans, (0, HOUR)]))
    return pd.concat(parts).sort_values("issued", kind="stable", ignore_index=True)


def outlook_table(by_variable: Mapping[str, Forecasts]) -> pd.DataFrame:
    """Return a row for each hour of each outlook."""
    spans = [(hour * HOUR, (hour + 1) * HOUR) for hour in range(OUTLOOK_HOURS)]
    parts = [_rows(variable, outlooks, spans) for variable, outlooks in by_variable.items()]
    return pd.concat(parts).sort_values("issued", kind="stable", ignore_index=True)


def energy_table(by_variable: Mapping[str, Forecasts]) -> pd.DataFrame:
    """Return a row for each outlook, with the energy of the local day after its issue time."""
    parts = [
        pd.DataFrame(
            {"issued": pd.to_datetime(outlooks.issued, unit="s", utc=True), "variable": variable}
        ).join(pd.DataFrame(outlooks.tomorrow, columns=list(FIGURES)).round(DECIMALS))
        for variable, outlooks in by_variable.items()
    ]
    return pd.concat(parts).sort_values("issued", kind="stable", ignore_index=True)


def score_rows(evaluations: Mapping[str, Evaluation]) -> pd.DataFrame:
    """Return the scores of each variable and window, beside its baseline's."""
    lines = []
    for variable, evaluation in evaluations.items():
        for scored, baseline in ((evaluation.hours, "smart_persistence"), (evaluation.outlooks, "yesterday")):
            for window, rows in scored.groupby("window", sort=False, observed=True):
                errors = rows["mean"] - rows["measured"]
                ours = (
                    rmse(rows["mean"], rows["measured"]),
                    errors.abs().mean(),
                    errors.mean(),
                    coverage(rows),
                )
                theirs = baseline, rmse(rows[baseline], rows["measured"]), skill(rows, baseline)
                lines.append((variable, window, len(rows), *ours, *theirs))
    return pd.DataFrame(lines, columns=_SCORES)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write forecasts or outlooks as CSV. Each instant is formatted once, as it comes up in many rows."""
    texts = {}
    for name in _TIMES:
        codes, instants = pd.factorize(table[name])
        texts[name] = instants.strftime("%Y-%m-%dT%H:%M:%SZ").to_numpy()[codes]
    table.assign(**texts).to_csv(path, index=False, lineterminator="\n")


def _rows(variable: str, forecasts: Forecasts, spans: Sequence[tuple[int, int]]) -> pd.DataFrame:
    """`spans` has the start and end of each window, in seconds from the issue time."""
    issued = np.repeat(forecasts.issued, len(spans))
    starts, ends = np.tile(np.array(spans).T, len(forecasts.issued))
    seconds = zip(_TIMES, (issued, issued + starts, issued + ends), strict=True)
    figures = forecasts.figures[:, : len(spans)].reshape(-1, len(FIGURES)).round(DECIMALS)
    return pd.DataFrame(
        {name: pd.to_datetime(values, unit="s", utc=True) for name, values in seconds}
        | {"variable": variable}
        | dict(zip(FIGURES, figures.T, strict=True))
    )
