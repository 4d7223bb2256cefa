"""Trains each published method on three cases, backtests it, and has the scorer judge it.

python -m benchmarks.methods DATA [--page docs/published-results.md]
"""

import argparse
from pathlib import Path

import joblib

from benchmarks.cases import read_cases
from benchmarks.markdown import error, show
from benchmarks.runs import Outcome, Run, outcomes
from sunahead_trainer.methods.table import METHODS

CASES = ("hebei", "desert-rock-with-dni", "sioux-falls-with-dni")


def row(name: str, outcome: Outcome) -> dict[str, str]:
    return {"Method": f"`{name}`", "Hour RMSE": error(outcome.score.hour.ours)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--page", type=Path, help="write the tables into this page too")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    cases = read_cases(options.data)
    for case in options.cases:
        found = outcomes((Run(cases[case], name) for name in options.methods), options.jobs)
        show(case, [row(run.method, outcome) for run, outcome in found.items()], options.page)


if __name__ == "__main__":
    main()
