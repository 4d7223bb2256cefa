"""Measures of a forecast's error, and their printed form."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sunahead_agent.variables import VARIABLES
from sunahead_trainer.evaluation.windows import Evaluation

HOUR_BASELINES = {"smart_persistence": "smart persistence", "cliper": "CLIPER"}
"""The columns of `Evaluation.hours` that skill is measured against, each with its name in print."""


def rmse(forecast: pd.Series, measured: pd.Series) -> float:
    return float(np.sqrt(np.mean(np.square(forecast - measured))))


def skill(rows: pd.DataFrame, baseline: str) -> float:
    """Return one minus the RMSE over the baseline's, or NaN where the baseline made no error."""
    theirs = rmse(rows[baseline], rows["measured"])
    return 1 - rmse(rows["mean"], rows["measured"]) / theirs if theirs else float("nan")


def coverage(rows: pd.DataFrame) -> float:
    """Return the share of measurements from p10 to p90, both included."""
    return float(rows["measured"].between(rows["p10"], rows["p90"]).mean())


def score_table(rows: pd.DataFrame, baselines: Mapping[str, str]) -> str:
    """Return a table of text with a line for each window. Bias is forecast minus measurement."""
    lines = [
        {
            "lead": window,
            "rows": len(group),
            "RMSE": f"{rmse(group['mean'], group['measured']):.1f}",
            "MAE": f"{(group['mean'] - group['measured']).abs().mean():.1f}",
            "bias": f"{(group['mean'] - group['measured']).mean():+.1f}",
            **{f"skill over {label}": f"{skill(group, name):.1%}" for name, label in baselines.items()},
            "p10-p90": f"{coverage(group):.0%}",
        }
        for window, group in rows.groupby("window", sort=False, observed=True)
    ]
    table = pd.DataFrame(lines)
    return table.to_string(index=False, col_space={name: len(name) + 2 for name in table})


def describe(variable: str, evaluation: Evaluation) -> str:
    """Return one target's scores as `backtest` prints them."""
    if evaluation.hours.empty:
        return f"{variable}: no daylight window was measured in full, so there is nothing to score."
    parts = [
        f"{variable} in {VARIABLES[variable].unit}, daylight only",
        score_table(evaluation.hours, HOUR_BASELINES),
    ]
    if not evaluation.outlooks.empty:
        parts += ["Outlook", score_table(evaluation.outlooks, {"yesterday": "same as yesterday"})]
    return "\n".join(parts)
