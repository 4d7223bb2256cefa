"""Ranks a comparison's methods and baselines in a table of text."""

import pandas as pd

from sunahead_agent.model.model import Model
from sunahead_trainer.comparison.measures import measures
from sunahead_trainer.comparison.run import Comparison, MethodResult
from sunahead_trainer.evaluation.scores import coverage, rmse

PAPER_MEASURES = ["nRMSE by range", "nRMSE by mean", "nMAE", "R", "R2"]
_BASELINES = {"persistence": "persistence", "smart persistence": "smart_persistence", "CLIPER": "cliper"}


def hour_rows(result: MethodResult, variable: str) -> pd.DataFrame:
    """Return the scored whole hours, which are the same for every method."""
    rows = result.evaluations[variable].hours
    return rows[rows["window"] == "hour"]


def leaderboard(comparison: Comparison, variable: str) -> pd.DataFrame:
    """Return a row for each method and baseline, best first. It is empty where no hour could be scored."""
    rows = hour_rows(comparison.results[0], variable)
    if rows.empty:
        return pd.DataFrame()
    forecasts = {each.name: hour_rows(each, variable)["mean"] for each in comparison.results}
    forecasts |= {name: rows[column] for name, column in _BASELINES.items()}
    forecasts |= dict(comparison.baselines[variable].loc[rows["issued"]].items())
    scores = {
        name: measures(each.to_numpy(), rows["measured"].to_numpy()) for name, each in forecasts.items()
    }
    reference = scores["smart persistence"].rmse
    own = {each.name: _own_columns(each, variable) for each in comparison.results}
    lines = {
        name: {
            "RMSE": f"{score.rmse:.1f}",
            "MAE": f"{score.mae:.1f}",
            "skill": f"{1 - score.rmse / reference:.1%}" if reference else "-",
            **own.get(name, dict.fromkeys(own[comparison.results[0].name], "-")),
            **{label: f"{value:.4f}" for label, value in zip(PAPER_MEASURES, score[2:], strict=True)},
        }
        for name, score in sorted(scores.items(), key=lambda item: item[1].rmse)
    }
    return pd.DataFrame.from_dict(lines, orient="index").replace("nan", "-").rename_axis("method")


def blend_share(model: Model, variable: str) -> float | None:
    """Return a published method's share of the hour's blend with damped persistence; None for the default."""
    return model.manifest["targets"][variable]["notes"].get("hour", {}).get("blend_share")


def _own_columns(result: MethodResult, variable: str) -> dict[str, str]:
    """Return the columns that a method has and a baseline lacks."""
    outlooks, share = result.evaluations[variable].outlooks, blend_share(result.backtest.model, variable)
    return {
        "blend share": "-" if share is None else f"{share:.0%}",
        "p10-p90": f"{coverage(hour_rows(result, variable)):.0%}",
        "outlook RMSE": "-" if outlooks.empty else f"{rmse(outlooks['mean'], outlooks['measured']):.1f}",
        "training time": f"{result.training_seconds:.1f} s",
        "model size": f"{result.model_bytes / 1000:.0f} kB",
    }
