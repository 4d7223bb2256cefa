"""Puts the report together. Jinja escapes every text in the page, and `style.literal` those in charts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.weather import OPEN_METEO_CREDIT
from sunahead_trainer.evaluation.backtest import Backtest
from sunahead_trainer.evaluation.scores import HOUR_BASELINES, rmse
from sunahead_trainer.evaluation.windows import Evaluation
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.report import skill_charts, tables, time_charts, wording
from sunahead_trainer.report.verdict import judge


class Run(NamedTuple):
    """One backtest with its scored rows by target."""

    name: str
    backtest: Backtest
    evaluations: dict[str, Evaluation]
    inputs: str = ""
    """What it had beside the site's own readings: "weather", "neighbours", or both."""
    gains: Mapping[str, pd.DataFrame] = {}
    """By target, what `evaluation.gains` found those inputs to be worth."""


def write_report(
    path: Path,
    table: pd.DataFrame,
    settings: Settings,
    runs: Sequence[Run],
    leaderboards: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Each target shows in full the run with its lowest RMSE for the hour, the earlier one in a tie.

    A leaderboard's cells are shown as they are.
    """
    site = settings.site
    left_out = check_history(table, settings, training=False).left_out
    targets = []
    for variable in site.targets:
        if results := [run for run in runs if variable in run.evaluations]:
            results.sort(key=lambda run: _hour_error(run.evaluations[variable].hours))
            section = _section(variable, table[variable], left_out, site, results)
            targets.append(section | {"leaderboard": _with_labels((leaderboards or {}).get(variable))})
    issued = next(iter(runs[0].backtest.hours.values())).issued[[0, -1]]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"day": wording.day, "percent": wording.percent}
    page = environment.get_template("page.html").render(
        site=site,
        runs=runs,
        span=pd.to_datetime(issued, unit="s", utc=True).tz_convert(site.timezone),
        targets=targets,
        left_out=tables.left_out_by_cause(left_out, table, site.timezone),
        credit=OPEN_METEO_CREDIT,
        plotly=get_plotlyjs(),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _hour_error(rows: pd.DataFrame) -> float:
    hours = rows[rows["window"] == "hour"]
    return float("inf") if hours.empty else rmse(hours["mean"], hours["measured"])


def _section(
    variable: str, values: pd.Series, left_out: pd.DataFrame, site: Site, runs: Sequence[Run]
) -> dict[str, Any]:
    """Return what the template shows of one target. The best of `runs` comes first."""
    best, unit = runs[0], wording.unit(variable)
    evaluation = best.evaluations[variable]
    rows = evaluation.hours
    hours = rows[rows["window"] == "hour"]
    hours = hours.assign(day=hours["issued"].dt.tz_convert(site.timezone).dt.tz_localize(None).dt.normalize())
    ahead = time_charts.hours_ahead(best.backtest.hours[variable], values, site)
    section = {
        "variable": variable,
        "title": wording.TITLES[variable],
        "run": best.name,
        "verdict": judge(best.backtest, variable, hours),
        "timeline": time_charts.timeline(ahead, unit),
        "history": time_charts.day_by_hour(values, left_out[left_out["variable"] == variable], site, unit),
        "gains": _gains(best, variable),
        "scored": not hours.empty,
    }
    if hours.empty:
        return section
    named = {run.name: run.evaluations[variable].hours for run in runs}
    sizes = hours.groupby("cluster")["cluster"].transform("size")
    by_cluster = hours.assign(size=sizes).sort_values(["size", "cluster"], ascending=False)
    yesterday = {"yesterday": "the day before"}
    return section | {
        "error_by_lead": skill_charts.error_by_lead(rows, unit),
        "skill_by_run": skill_charts.skill_by_run(named),
        "skill_by_lead": skill_charts.skill_by(rows, "window"),
        "skill_by_month": skill_charts.skill_by_month(hours),
        "skill_by_cluster": skill_charts.skill_by(by_cluster, "cluster"),
        "leads": tables.scores_by(rows, "window", "Lead time", variable, HOUR_BASELINES),
        "clusters": tables.scores_by(by_cluster, "cluster", "Cluster", variable, HOUR_BASELINES),
        "outlook": tables.scores_by(evaluation.outlooks, "window", "Lead time", variable, yesterday),
        "quantiles": skill_charts.quantile_shares(hours),
        "reliability": skill_charts.measured_against_forecast(hours, unit),
        "typical": time_charts.typical_days(ahead, by_cluster, unit),
    }


def _gains(run: Run, variable: str) -> dict[str, Any] | None:
    if (gains := run.gains.get(variable)) is None:
        return None
    chart = skill_charts.with_and_without(gains, run.inputs, wording.unit(variable))
    return {"inputs": run.inputs, "chart": chart, "table": tables.with_and_without(gains, variable)}


def _with_labels(leaderboard: pd.DataFrame | None) -> pd.DataFrame:
    """Return the leaderboard with its index as the first column, unless that only numbers the rows."""
    if leaderboard is None:
        return pd.DataFrame()
    plain = leaderboard.index.name is None and pd.api.types.is_integer_dtype(leaderboard.index)
    return leaderboard if plain else leaderboard.reset_index(names=leaderboard.index.name or "")
