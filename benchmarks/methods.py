"""Trains each published method on three cases, backtests it, and has the independent scorer judge it.

python -m benchmarks.methods DATA SCORER
"""

import argparse
import tempfile
import time
from pathlib import Path

import joblib

from benchmarks.cases import Case, read_cases
from benchmarks.markdown import print_table
from sunahead_agent.model.folder import load_model
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.scores import skill
from sunahead_trainer.evaluation.tables import forecast_table, write_table
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.methods.table import METHODS
from sunahead_trainer.training import train

CASES = ("desert-rock-with-dni", "sioux-falls-with-dni", "hebei")


def measure(case: Case, name: str, scorer: Path) -> dict[str, str]:
    table, settings = case.table(), case.settings()
    with tempfile.TemporaryDirectory() as temporary:
        folder, forecasts = Path(temporary, "model"), Path(temporary, "forecasts.csv")
        begun = time.process_time()
        with joblib.parallel_config(backend="sequential"):  # so that this process's CPU time is all of it
            train(table[: case.split], settings, folder, name)
        seconds, size = time.process_time() - begun, sum(file.stat().st_size for file in folder.iterdir())
        backtest = run_backtest(table, settings.site, load_model(folder, settings.site), case.split)
        write_table(forecast_table(backtest.hours), forecasts)
        hour = case.score(scorer, forecasts)["hour"]
    outlooks = evaluate(backtest, table)[case.variable].outlooks
    return {
        "Method": f"`{name}`",
        "Hour RMSE": f"{hour['product']:,.1f}",
        "Smart persistence": f"{hour['persistence']:,.1f}",
        "Skill": f"{1 - hour['product'] / hour['persistence']:.1%}",
        "Over CLIPER": f"{1 - hour['product'] / hour['cliper']:.1%}",
        "p10 to p90": f"{hour['p10_p90_coverage']:.0%}",
        "Outlook over yesterday": f"{skill(outlooks, 'yesterday'):.1%}",
        "Training, CPU s": f"{seconds:.0f}",
        "Size, kB": f"{size / 1000:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scorer", type=Path)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=[n for n in METHODS if n != "default"]
    )
    options = parser.parse_args()
    cases = read_cases(options.data)
    for case in options.cases:
        print_table(case, [measure(cases[case], name, options.scorer) for name in options.methods])


if __name__ == "__main__":
    main()
