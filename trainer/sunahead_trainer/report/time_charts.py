"""Charts along time: the forecasts beside the measurements, typical days, and the history by day and hour."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import FIGURES
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR, slot_for
from sunahead_trainer.evaluation.backtest import Forecasts
from sunahead_trainer.history.table import seconds, step_of
from sunahead_trainer.report.style import BAND, FAINT, FORECAST, INK, Chart, chart, compact, literal

_MOST_POINTS = 40_000
"""Past this many slots, a chart goes by the hour, which keeps ten years quick to open."""
_FIRST_VIEW = pd.Timedelta(days=5)
_SUNLIGHT = ["#f1f3f6", "#fde3a7", "#f7a83c", "#c9500a"]
"""The history's colours, from dark to full sun."""
_CAUSES = ("#1f5fbf", "#0f8a6a", "#7d3fc0", "#1d2733", "#17a5b8", "#d6338a", "#5c7f14")
"""The colours that mark each cause for which values are left out."""


class TypicalDays(NamedTuple):
    """One cluster's most typical day, with a chart of it and of the next two."""

    cluster: str
    share: float
    """Of all scored hours."""
    day: pd.Timestamp
    chart: Chart


def interval_means(values: pd.Series, starts: Floats, length: int) -> Floats:
    """The mean of `length` seconds from each start; NaN where less than half of that was measured."""
    values = values[np.isfinite(values)]
    if values.empty:
        return np.full(starts.shape, np.nan)
    ends, step = seconds(values.index), min(step_of(values), HOUR) or length
    gaps = np.diff(ends, prepend=-np.inf)
    spans = np.where(gaps <= 1.5 * step, gaps, step)
    edges = np.column_stack((ends - spans, ends)).ravel()

    def total(amounts: Floats) -> Floats:
        sums = np.repeat(np.concatenate(([0], np.cumsum(amounts))), 2)[1:-1]
        return np.interp(starts + length, edges, sums) - np.interp(starts, edges, sums)

    covered = total(spans)
    return total(spans * values.to_numpy()) / np.where(covered >= length / 2, covered, np.nan)


def hours_ahead(forecasts: Forecasts, values: pd.Series, site: Site) -> pd.DataFrame:
    """Each hour's `FIGURES` and `measured`, by its start, on an even grid of the site's wall clock."""
    frame = pd.DataFrame(forecasts.figures[:, -1], columns=list(FIGURES))
    frame["measured"] = interval_means(values, forecasts.issued.astype(float), HOUR)
    times = pd.to_datetime(forecasts.issued, unit="s", utc=True).tz_convert(site.timezone).tz_localize(None)
    frame = frame.set_axis(times)[~times.duplicated()].sort_index()
    step = pd.Timedelta(seconds=forecasts.slot)
    return frame.reindex(
        pd.date_range(times.min(), times.max(), freq=step), method="nearest", tolerance=step / 2
    )


def timeline(ahead: pd.DataFrame, unit: str) -> Chart:
    if len(ahead) > _MOST_POINTS:
        ahead = ahead.asfreq("h")
    first, last = ahead.index[0], max(ahead.index[-1], ahead.index[0] + pd.Timedelta(hours=1))
    return chart(
        _forecast_traces(ahead),
        hovermode="x unified",
        xaxis={
            "type": "date",
            "fixedrange": False,
            "range": [max(first, last - _FIRST_VIEW), last],
            "hoverformat": "the hour from %H:%M, %-d %b %Y",
        },
        yaxis=_value_axis(ahead, unit),
        meta={"span": [first.isoformat(), last.isoformat()]},
    )


def typical_days(ahead: pd.DataFrame, hours: pd.DataFrame, unit: str) -> list[TypicalDays]:
    """For each cluster, the days that had the greatest share of their scored hours in it."""
    counts = pd.crosstab(hours["day"], hours["cluster"])
    totals = counts.sum(axis=1)
    shares = counts.div(totals.clip(lower=0.6 * totals.median()), axis=0)  # a stub of a day is not typical
    axis = _value_axis(ahead, unit)
    clock = (ahead.index - ahead.index.normalize())[ahead["mean"] > 0]
    margin = pd.Timedelta(minutes=30)
    lit = (clock.min() - margin, clock.max() + margin) if len(clock) else (0 * margin, 48 * margin)
    found = []
    for cluster, count in hours["cluster"].value_counts(sort=False).items():
        best, *others = shares[cluster][shares[cluster] > 0].nlargest(3).index
        traces = [
            go.Scatter(
                **_along(_on_day(ahead, other, best)["measured"]),
                line={"color": FAINT, "width": 1},
                hoverinfo="skip",
            )
            for other in others
        ]
        figure = chart(
            traces + _forecast_traces(_on_day(ahead, best, best)),
            showlegend=False,
            hovermode="x unified",
            xaxis={
                "type": "date",
                "tickformat": "%H:%M",
                "nticks": 4,
                "range": [best + edge for edge in lit],
            },
            yaxis=axis,
        )
        found.append(TypicalDays(cluster, count / len(hours), best, figure))
    return found


def _value_axis(ahead: pd.DataFrame, unit: str) -> dict[str, object]:
    """One scale for all days. A logger's spike may run off its top."""
    top = max(ahead["p90"].max(), ahead["measured"].fillna(0).quantile(0.99), 1)
    return {"title": unit, "range": [0, 1.05 * top], "hoverformat": ",.1f"}


def _on_day(ahead: pd.DataFrame, day: pd.Timestamp, shown_as: pd.Timestamp) -> pd.DataFrame:
    return ahead[day : day + pd.Timedelta(seconds=DAY - 1)].shift(freq=shown_as - day)


def _along(values: pd.Series) -> dict[str, object]:
    """A line over an even grid, which needs no array of times."""
    step = (values.index[1] - values.index[0]).total_seconds() if len(values) > 1 else HOUR
    return {"x0": values.index[0].isoformat(), "dx": 1000 * step, "y": compact(values), "mode": "lines"}


def _forecast_traces(ahead: pd.DataFrame) -> list[go.Scatter]:
    edge = {"line": {"width": 0, "color": BAND}, "legendgroup": "band", "connectgaps": True}
    return [
        go.Scatter(**_along(ahead["p10"]), **edge, name="p10", showlegend=False),
        go.Scatter(
            **_along(ahead["p90"]),
            **edge,
            name="band",
            fill="tonexty",
            fillcolor=BAND,
            hovertemplate="p90 : %{y}<extra></extra>",
        ),
        go.Scatter(**_along(ahead["mean"]), name="forecast", line={"color": FORECAST, "width": 2}),
        go.Scatter(**_along(ahead["measured"]), name="measured", line={"color": INK, "width": 1.3}),
    ]


def day_by_hour(values: pd.Series, left_out: pd.DataFrame, site: Site, unit: str) -> Chart:
    """A column for each day, in standard time, so that the picture jumps only where a clock is wrong."""
    solstices = (pd.Timestamp(values.index[-1].year, month, 21, 12, tz=site.timezone) for month in (6, 12))
    shift = min(noon.utcoffset().total_seconds() for noon in solstices)
    first, last = (seconds(values.index[[0, -1]]) + shift - 1) // DAY
    count, cell = int(last - first) + 1, slot_for(step_of(values))
    if count * DAY // cell > _MOST_POINTS:
        cell = HOUR
    origin = first * DAY - shift
    starts = origin + np.arange(count) * DAY + np.arange(0, DAY, cell)[:, None]
    means = interval_means(values, starts, cell)
    grid = {
        "x0": pd.Timestamp((first + 0.5) * DAY, unit="s").isoformat(),
        "dx": 1000 * DAY,
        "y0": cell / HOUR / 2,
        "dy": cell / HOUR,
        "hoverongaps": False,
    }
    traces = [
        go.Heatmap(
            **grid,
            z=compact(means),
            zmin=0,
            zmax=max(float(np.quantile(np.nan_to_num(means), 0.999)), 1),  # one spike must not set the scale
            colorscale=_SUNLIGHT,
            colorbar={"thickness": 10, "outlinewidth": 0, "title": unit, "xpad": 4, "exponentformat": "SI"},
            hovertemplate=f"%{{x|%-d %b %Y}}<br>%{{z:,.1f}} {unit}<extra></extra>",
        )
    ]
    causes = left_out.groupby("cause", observed=True)
    for (cause, group), colour in zip(causes, itertools.cycle(_CAUSES), strict=False):
        days, within = np.divmod((seconds(pd.DatetimeIndex(group["time"])) - origin - 1).astype(int), DAY)
        marks = np.zeros(starts.shape, np.uint8)
        marks[within // cell, days] = 1
        traces.append(
            go.Heatmap(
                **grid, z=marks, zmin=0, zmax=1, colorscale=["rgba(0,0,0,0)", colour], showscale=False,
                hoverinfo="skip",
            )
        )  # fmt: skip
        # A heatmap's own key in the legend would show its whole scale.
        key = {"color": colour, "symbol": "square", "size": 11}
        traces.append(go.Scatter(x=[None], y=[None], mode="markers", marker=key, name=literal(cause)))
    zone = f"UTC{'-' if shift < 0 else '+'}{abs(shift) // HOUR:02.0f}:{abs(shift) % HOUR // 60:02.0f}"
    whole_days = {"tick0": grid["x0"], "dtick": 1000 * DAY, "tickformat": "%-d %b %Y"} if count < 14 else {}
    return chart(
        traces,
        showlegend=len(traces) > 1,
        legend={"itemclick": False, "itemdoubleclick": False},
        plot_bgcolor="#c9ced6",
        xaxis={"type": "date", "fixedrange": False, "showgrid": False, **whole_days},
        yaxis={"title": f"hour, {zone}", "range": [0, 24], "dtick": 6, "showgrid": False, "zeroline": False},
    )
