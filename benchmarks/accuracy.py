"""The default method and the starter on every case, beside persistence, CLIPER and LightGBM.

python -m benchmarks.accuracy DATA [DATA ...] [--cases NAME ...] [--page docs/accuracy.md]
"""

import argparse
import json
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import joblib

from benchmarks.cases import Case, read_cases
from benchmarks.headline import pooled
from benchmarks.markdown import error, show
from benchmarks.runs import STARTER, Outcome, Run, outcomes
from benchmarks.scorer.scores import Score
from sunahead_agent.model.folder import STARTER as STARTER_FOLDER
from sunahead_trainer.history.table import step_of

Row = dict[str, str]
_COARSER_MINUTES = 5
"""A finer history is also run as means over this many minutes, to show what its detail is worth."""


class Result(NamedTuple):
    """All that was measured on one case."""

    case: Case
    sensors: list[str]
    trained: Score
    starter: Score
    target_alone: Score | None
    """The starter with no other sensor, where the case has others."""
    coarser: Score | None
    """The starter on means over `_COARSER_MINUTES`, where the case has finer rows."""

    @property
    def seen(self) -> bool:
        """Whether the starter learned from this site's rows before the split."""
        manifest = json.loads((STARTER_FOLDER / "manifest.json").read_text())
        return self.case.folder.name in manifest["training"]["spans"]


def runs_of(case: Case) -> dict[str, Run]:
    """Return the runs that a case needs, by the field of `Result` that each fills."""
    table = case.table()
    runs = {"trained": Run(case, "default"), "starter": Run(case, STARTER)}
    if len(table.columns) > 1:
        runs["target_alone"] = Run(replace(case, columns=(case.variable,)), STARTER)
    if step_of(table[case.variable]) < 60 * _COARSER_MINUTES:
        runs["coarser"] = Run(case, STARTER, _COARSER_MINUTES)
    return runs


def _result(case: Case, found: Mapping[str, Outcome]) -> Result:
    scores = {field: each.score for field, each in found.items()}
    extras = scores.get("target_alone"), scores.get("coarser")
    return Result(case, found["trained"].sensors, scores["trained"], scores["starter"], *extras)


def _summary(title: str, results: Sequence[Result]) -> Row:
    def spread(measure: Callable[[Result], float], form: str) -> str:
        values = [measure(result) for result in results]
        extremes = f" ({min(values):{form}} to {max(values):{form}})" if len(values) > 1 else ""
        return f"{statistics.median(values):{form}}{extremes}"

    return {
        "Sites": title,
        "Cases": str(len(results)),
        "Starter's skill": spread(
            lambda each: 1 - each.starter.hour.ours / each.starter.hour.persistence, ".0%"
        ),
        "Trained model's skill": spread(
            lambda each: 1 - each.trained.hour.ours / each.trained.hour.persistence, ".0%"
        ),
        "Its RMSE over LightGBM's": spread(
            lambda each: each.trained.hour.ours / each.trained.hour.lightgbm, ".3f"
        ),
        "Its pinball loss over LightGBM's": spread(
            lambda each: each.trained.pinball / each.trained.lightgbm_pinball, ".3f"
        ),
    }


def summaries(results: Sequence[Result]) -> list[Row]:
    """Return a row for PV and one for irradiance, each at sites that the starter saw and at others."""
    rows = []
    for kind, power in (("PV power", True), ("Irradiance", False)):
        for known, seen in (("new to the starter", False), ("seen by the starter", True)):
            group = [each for each in results if (each.case.variable == "power", each.seen) == (power, seen)]
            rows += [_summary(f"{kind}, {known}", group)] if group else []
    return rows


def case_row(result: Result) -> Row:
    trained, starter = result.trained, result.starter
    return {
        "Case": result.case.name,
        "Seen": "yes" if result.seen else "no",
        "Starter": error(starter.hour.ours),
        "Trained": error(trained.hour.ours),
        "Persistence": error(trained.hour.persistence),
        "CLIPER": error(trained.hour.cliper),
        "LightGBM": error(trained.hour.lightgbm),
        "Starter over trained": f"{starter.hour.ours / trained.hour.ours:.3f}",
        "In the band: starter, trained": f"{starter.coverage:.0%}, {trained.coverage:.0%}",
        "First slot: trained, LightGBM": f"{error(trained.first.ours)}, {error(trained.first.lightgbm)}",
    }


def _gain_row(result: Result, without: Score) -> Row:
    """The starter's RMSE with all that the case has, over that with less."""
    return {
        "Case": result.case.name,
        "Sensors": ", ".join(result.sensors),
        "First slot": f"{result.starter.first.ours / without.first.ours:.3f}",
        "Hour": f"{result.starter.hour.ours / without.hour.ours:.3f}",
    }


def _pooled_rows(results: Sequence[Result]) -> list[Row]:
    firsts = [each.trained.first for each in results if each.case.name.endswith("-with-dni")]
    columns = {"Trained": "ours", "Persistence": "persistence", "CLIPER": "cliper", "LightGBM": "lightgbm"}
    if not firsts:
        return []
    return [
        {"Stations": str(len(firsts))} | {name: error(pooled(firsts, each)) for name, each in columns.items()}
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, nargs="+")
    parser.add_argument("--cases", nargs="+", help="default: all whose history is in DATA")
    parser.add_argument("--page", type=Path, help="write the tables into this page too")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    cases = read_cases(*options.data)
    if unknown := set(options.cases or ()) - set(cases):
        parser.error(f"no history for {', '.join(sorted(unknown))}. These cases have one: {', '.join(cases)}")
    plans = {cases[name]: runs_of(cases[name]) for name in options.cases or cases}
    found = outcomes((run for plan in plans.values() for run in plan.values()), options.jobs)
    results = [
        _result(case, {field: found[run] for field, run in plan.items()}) for case, plan in plans.items()
    ]
    results.sort(key=lambda result: result.seen)
    tables = {
        "The next hour: median and range": summaries(results),
        "PV power: RMSE in W": [case_row(each) for each in results if each.case.variable == "power"],
        "Irradiance: RMSE in W/m2": [case_row(each) for each in results if each.case.variable != "power"],
        "The next 15 minutes of GHI, with DNI: pooled RMSE in W/m2": _pooled_rows(results),
        "All sensors over the target alone": [
            _gain_row(each, each.target_alone) for each in results if each.target_alone
        ],
        "Minutes over 5-minute means": [_gain_row(each, each.coarser) for each in results if each.coarser],
    }
    for title, rows in tables.items():
        show(title, rows, options.page)


if __name__ == "__main__":
    main()
