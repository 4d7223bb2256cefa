"""The report's tables, as text that is ready to show."""

from collections.abc import Mapping

import pandas as pd

from sunahead_trainer.evaluation.scores import coverage, rmse, skill
from sunahead_trainer.history.checks import LEFT_OUT
from sunahead_trainer.report.wording import amount, day, percent


def scores_by(
    rows: pd.DataFrame, key: str, heading: str, variable: str, baselines: Mapping[str, str]
) -> pd.DataFrame:
    """Return a line of scores for each value of the column `key`."""
    return pd.DataFrame(
        {
            heading: name,
            "Forecasts": f"{len(group):,}",
            "RMSE": amount(rmse(group["mean"], group["measured"]), variable),
            "MAE": amount((group["mean"] - group["measured"]).abs().mean(), variable),
            "Bias": amount((group["mean"] - group["measured"]).mean(), variable),
            **{f"Skill over {text}": percent(skill(group, base), "+.1%") for base, text in baselines.items()},
            "Within the band": percent(coverage(group)),
        }
        for name, group in rows.groupby(key, sort=False, observed=True)
    )


def with_and_without(gains: pd.DataFrame, variable: str) -> pd.DataFrame:
    """Return a line for each row of `evaluation.gains`."""
    return pd.DataFrame(
        {
            "Lead time": window,
            "RMSE with": amount(row["rmse"], variable),
            "RMSE without": amount(row["plain_rmse"], variable),
            "Gain": percent(row["gain"], "+.1%"),
            "Within the band, with": percent(row["coverage"]),
            "Within the band, without": percent(row["plain_coverage"]),
        }
        for window, row in gains.iterrows()
    )


def left_out_by_cause(left_out: pd.DataFrame, table: pd.DataFrame, zone: str) -> pd.DataFrame:
    """Return a line for each variable and cause for which the checks left values out of training."""
    counts = table.count()
    return pd.DataFrame(
        {
            "Variable": variable,
            "Cause": f"{cause}: {LEFT_OUT[cause].replace('`', '')}" if cause in LEFT_OUT else cause,
            "Values": f"{len(group):,}",
            "Share": percent(len(group) / max(counts.get(variable, 0), len(group)), ".2%"),
            "First": day(group["time"].min().tz_convert(zone)),
            "Last": day(group["time"].max().tz_convert(zone)),
        }
        for (variable, cause), group in left_out.groupby(["variable", "cause"], observed=True)
    )
