"""Each published method as the agent serves it, beside the damped persistence that it is blended with.

python -m benchmarks.methods DATA [--page docs/published-results.md]
"""

import argparse
from pathlib import Path

import joblib
import pandas as pd

from benchmarks.cases import Case, read_cases
from benchmarks.markdown import error, show
from benchmarks.runs import Outcome, Run, outcomes
from benchmarks.scorer.scores import Errors
from sunahead_agent.forecast import FIGURES
from sunahead_agent.times import MINUTE, slot_for
from sunahead_trainer.comparison.damped_persistence import damped_persistence
from sunahead_trainer.comparison.run import RUN_UP
from sunahead_trainer.evaluation.windows import Past
from sunahead_trainer.history.table import seconds, step_of
from sunahead_trainer.methods.examples import observe
from sunahead_trainer.methods.table import METHODS

CASES = ("hebei",)
PUBLISHED = [name for name in METHODS if name != "default"]


def damped_errors(case: Case) -> Errors:
    """Return the scorer's verdict on damped persistence, for the hour."""
    table, issued = case.table()[case.split - RUN_UP :], case.scorer.references.loc["hour"].index
    past, slot = Past(table, observe(table, case.settings().site)), slot_for(step_of(table[case.variable]))
    means = damped_persistence(past, case.variable, seconds(issued).astype(int), slot // MINUTE).mean(axis=1)
    times = {"issued": issued, "start": issued, "end": issued + pd.Timedelta(hours=1)}
    return case.score(
        pd.DataFrame({"variable": case.variable, **times, **dict.fromkeys(FIGURES, means)})
    ).hour


def rows(found: dict[Run, Outcome], damped: Errors) -> list[dict[str, str]]:
    def row(name: str, rmse: float) -> dict[str, str]:
        return {
            "Method": name,
            "Hour RMSE": error(rmse),
            "Over damped persistence": f"{rmse / damped.ours:.3f}",
        }

    methods = [
        row(f"`{run.method}`", each.score.hour.ours)
        | {
            "Its share of the blend": f"{each.blend_share:.0%}",
            "In the band": f"{each.score.coverage:.0%}",
            "Outlook's skill": f"{each.outlook_skill:.0%}",
            "Training, CPU s": f"{each.training_seconds:.0f}",
            "Size, kB": f"{each.model_bytes / 1000:.0f}",
        }
        for run, each in found.items()
    ]
    baselines = {
        "Damped persistence": damped.ours,
        "CLIPER": damped.cliper,
        "Smart persistence": damped.persistence,
    }
    return methods + [dict.fromkeys(methods[0], "") | row(*each) for each in baselines.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--methods", nargs="+", choices=PUBLISHED, default=PUBLISHED)
    parser.add_argument("--page", type=Path, help="write the tables into this page too")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    cases = read_cases(options.data)
    for name in options.cases:
        found = outcomes((Run(cases[name], method) for method in options.methods), options.jobs)
        show(name, rows(found, damped_errors(cases[name])), options.page)


if __name__ == "__main__":
    main()
