"""Charts of the scored rows: errors against the baselines, and calibration."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sunahead_trainer.evaluation.scores import HOUR_BASELINES, rmse, skill
from sunahead_trainer.report.style import BASELINES, FAINT, FORECAST, OTHERS, Chart, chart, literal

_MOST_MONTHS = 24
"""More bars than this would be too thin to read."""
_SKILL_AXIS = {"tickformat": "~%", "hoverformat": "+.1%", "rangemode": "tozero"}


def error_by_lead(rows: pd.DataFrame, unit: str) -> Chart:
    windows = dict(iter(rows.groupby("window", sort=False)))
    traces = [
        go.Bar(
            x=list(windows),
            y=[rmse(group[column], group["measured"]) for group in windows.values()],
            name=name,
            marker_color=BASELINES.get(column, FORECAST),
        )
        for column, name in {"mean": "forecast", **HOUR_BASELINES}.items()
    ]
    return chart(traces, hovermode="x unified", yaxis={"title": f"RMSE, {unit}", "hoverformat": ",.1f"})


def with_and_without(gains: pd.DataFrame, inputs: str, unit: str) -> Chart:
    """Chart the RMSE by lead time, with the weather or neighbours that `inputs` names and without."""
    bars = {"rmse": (f"with {inputs}", FORECAST), "plain_rmse": ("without", FAINT)}
    traces = [
        go.Bar(x=list(gains.index), y=gains[column].tolist(), name=name, marker_color=colour)
        for column, (name, colour) in bars.items()
    ]
    return chart(traces, hovermode="x unified", yaxis={"title": f"RMSE, {unit}", "hoverformat": ",.1f"})


def skill_by_run(runs: Mapping[str, pd.DataFrame]) -> Chart:
    """Chart each run's skill over CLIPER, by lead time."""
    traces = []
    for (name, rows), colour in zip(runs.items(), itertools.cycle((FORECAST, *OTHERS)), strict=False):
        skills = {window: skill(group, "cliper") for window, group in rows.groupby("window", sort=False)}
        traces.append(
            go.Bar(x=list(skills), y=list(skills.values()), name=literal(name), marker_color=colour)
        )
    return chart(traces, hovermode="x unified", yaxis=_SKILL_AXIS)


def skill_by(rows: pd.DataFrame, key: str) -> Chart:
    return _skill_bars(dict(iter(rows.groupby(key, sort=False))))


def skill_by_month(hours: pd.DataFrame) -> Chart:
    """Past two years, each calendar month is pooled over the years."""
    months = hours["day"].dt.to_period("M")
    pooled = months.nunique() > _MOST_MONTHS
    groups = hours.groupby(months.dt.month if pooled else months)
    return _skill_bars(
        {f"{group['day'].iloc[0]:{'%b' if pooled else '%b %Y'}}": group for _, group in groups}
    )


def _skill_bars(groups: Mapping[str, pd.DataFrame]) -> Chart:
    traces = [
        go.Bar(
            x=[literal(label) for label in groups],
            y=[skill(group, name) for group in groups.values()],
            customdata=[len(group) for group in groups.values()],
            hovertemplate="%{y} in %{customdata:,} forecasts",
            name=f"over {text}",
            marker_color=BASELINES[name],
        )
        for name, text in HOUR_BASELINES.items()
    ]
    return chart(traces, hovermode="x unified", xaxis={"type": "category"}, yaxis=_SKILL_AXIS)


def quantile_shares(hours: pd.DataFrame) -> Chart:
    """Chart where the measurements fell among the quantiles. The band includes its ends, as in `coverage`."""
    value = hours["measured"]
    place = (value >= hours["p10"]).astype(int) + (value > hours["p50"]) + (value > hours["p90"])
    places = ["under p10", "p10 to p50", "p50 to p90", "over p90"]
    shares = (np.bincount(place, minlength=4) / len(hours)).tolist()
    traces = [
        go.Bar(x=places, y=shares, name="measurements", marker_color=FORECAST, texttemplate="%{y:.0%}"),
        go.Bar(x=places, y=[0.1, 0.4, 0.4, 0.1], name="ideal", marker_color=FAINT, texttemplate="%{y:.0%}"),
    ]
    return chart(traces, hovermode=False, yaxis={"tickformat": ".0%"})


def measured_against_forecast(hours: pd.DataFrame, unit: str) -> Chart:
    """Chart the mean measurement for each tenth of the forecasts, from the lowest to the highest."""
    tenths = (hours["mean"].rank(method="first") - 1) * 10 // len(hours)
    means = hours.groupby(tenths)[["mean", "measured"]].mean()
    diagonal = [0, float(means.max(axis=None))]
    traces = [
        go.Scatter(x=diagonal, y=diagonal, name="ideal", mode="lines", line_color=FAINT, hoverinfo="skip"),
        go.Scatter(
            x=means["mean"].tolist(),
            y=means["measured"].tolist(),
            name="a tenth of the forecasts",
            mode="markers",
            marker={"color": FORECAST, "size": 9},
            hovertemplate="forecast %{x:,.1f}<br>measured %{y:,.1f}<extra></extra>",
        ),
    ]
    return chart(traces, xaxis={"title": f"forecast, {unit}"}, yaxis={"title": f"measured, {unit}"})
