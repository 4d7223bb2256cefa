"""What weather forecasts are worth to the starter's outlook, and what wrong ones cost.

    python -m benchmarks.outlook WEATHER [--cases pvod-00 ...] [--page docs/weather.md]

WEATHER has a folder for each case, with history.csv.gz, weather.csv.gz and site.toml.
"""

import argparse
import logging
from pathlib import Path

import joblib
import pandas as pd

import sunahead
from benchmarks.cases import Case
from benchmarks.markdown import error, show
from benchmarks.scorer.outlooks import OutlookScorer
from sunahead_trainer.comparison.run import RUN_UP

_SPLITS = {"pvod": "2019-03-01", "gefcom": "2012-11-01", "medellin": "2023-01-01"}
_WRONG_BY = pd.Timedelta(days=5)
_LONG_LEADS = 6, 48


def measure(folder: Path) -> dict[str, str]:
    """Backtest one case with its weather, without, and with each forecast stamped five days later."""
    logging.getLogger().setLevel(logging.ERROR)
    settings = sunahead.load_settings(folder / "site.toml")
    split = pd.Timestamp(_SPLITS[folder.name.partition("-")[0]], tz="UTC")
    case, scorer = Case(folder.name, folder, settings.site.targets[0], split), OutlookScorer(folder, split)
    history = case.table()[split - RUN_UP :]
    right = pd.read_csv(folder / "weather.csv.gz", parse_dates=["issued", "time"])
    wrong = right.assign(issued=right["issued"] + _WRONG_BY, time=right["time"] + _WRONG_BY)
    results = [
        sunahead.backtest(history, settings, start=split, weather=each) for each in (right, None, wrong)
    ]
    with_weather, without, misled = (scorer.score(each.outlooks, *_LONG_LEADS) for each in results)
    hour, plain_hour = (case.score(each.forecasts).hour.ours for each in results[:2])
    # Where no forecast reaches to the end of tomorrow, its energy has little to do with the weather.
    reaches_tomorrow = (right["time"] - right["issued"]).max() > pd.Timedelta(hours=36)
    energy, plain_energy = (scorer.score_energy(each.energy) for each in results[:2])
    return {
        "Case": case.name,
        "RMSE": error(with_weather.ours),
        "Over no weather": f"{with_weather.ours / without.ours:.3f}",
        "Over the physical model": f"{with_weather.ours / with_weather.physical:.3f}",
        "Wrong weather over none": f"{misled.ours / without.ours:.3f}",
        "In the band; without weather": f"{with_weather.coverage:.0%}; {without.coverage:.0%}",
        "Next hour over no weather": f"{hour / plain_hour:.3f}",
        "Tomorrow's energy: MAE over no weather; in the band": (
            f"{energy.error / plain_energy.error:.3f}; {energy.coverage:.0%}" if reaches_tomorrow else "-"
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("weather", type=Path)
    parser.add_argument("--cases", nargs="+", help="default: all")
    parser.add_argument("--page", type=Path, help="a page in which to write the table")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    names = options.cases or sorted(path.parent.name for path in options.weather.glob("*/weather.csv.gz"))
    rows = joblib.Parallel(options.jobs)(joblib.delayed(measure)(options.weather / name) for name in names)
    show("The outlook at 6 to 48 hours", rows, options.page)


if __name__ == "__main__":
    main()
