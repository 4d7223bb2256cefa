"""What neighbours are worth to the starter's next hour, and what bad ones cost.

    python -m benchmarks.neighbours NETWORKS [--sites knmi-260 ...] [--page docs/neighbours.md]

NETWORKS has a fleet's folder for each network.
"""

import argparse
import copy
import logging
import time
from array import array
from collections.abc import Sequence
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from benchmarks.cases import Case
from benchmarks.markdown import error, show
from benchmarks.rig import sunahead
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.file import load_settings
from sunahead_agent.times import DAY
from sunahead_trainer.comparison.run import RUN_UP
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.outside import OutsideHistory, SharedSkies
from sunahead_trainer.evaluation.tables import forecast_table
from sunahead_trainer.fleet.neighbours import listening, neighbours_skies

_SPLITS = {"knmi": "2026-05-15", "taiwan": "2026-02-01", "pvod": "2019-03-01"}
_SCORED = {
    "knmi-260": "knmi",
    "knmi-356": "knmi",
    "yongyao": "taiwan",
    "tianchong": "taiwan",
    "station02": "pvod",
    "station09": "pvod",
}


def a_day_late(skies: SharedSkies) -> SharedSkies:
    late = copy.copy(skies)
    late.times = array("q", (stamp + DAY for stamp in skies.times))
    return late


def noise_from(skies: SharedSkies, start: float) -> SharedSkies:
    """Return the same site, sending random indices from the instant `start` on."""
    noisy, noise = copy.copy(skies), np.random.default_rng(0).uniform(0, 1.2, len(skies.times))
    noisy.indices = array("d", np.where(np.array(skies.times) < start, skies.indices, noise))
    return noisy


def measure(folder: Path) -> dict[str, str]:
    logging.getLogger().setLevel(logging.ERROR)
    settings, split = load_settings(folder / "site.toml"), pd.Timestamp(_SPLITS[folder.parent.name], tz="UTC")
    case, model = (
        Case(folder.name, folder, settings.site.targets[0], split),
        load_model(STARTER, settings.site),
    )
    history = case.table()[split - RUN_UP :]

    def run(skies: Sequence[SharedSkies]) -> pd.DataFrame:
        outside = OutsideHistory((), skies, listening(settings))
        backtest = run_backtest(history, settings.site, model, split, outside)
        return forecast_table(backtest.hours)

    skies = neighbours_skies(folder.parent, settings, history.index)
    alone, together = case.score(run([])), case.score(run(skies))
    troubles = {
        "All a day late": [a_day_late(each) for each in skies],
        "One, which sends noise": [noise_from(skies[0], 0)],
        "All turn to noise at the split": [noise_from(each, split.timestamp()) for each in skies],
    }
    return {
        "Site": f"{folder.parent.name}: {folder.name}",
        "Hour's RMSE alone": error(alone.hour.ours),
        "With neighbours, over that": f"{together.hour.ours / alone.hour.ours:.3f}",
        "First slot": f"{together.first.ours / alone.first.ours:.3f}",
        "In the band": f"{together.coverage:.0%}",
        **{name: f"{case.score(run(bad)).hour.ours / alone.hour.ours:.3f}" for name, bad in troubles.items()},
    }


def time_ratio(folder: Path) -> float:
    """Return how many times longer the whole `sunahead backtest` takes with `--neighbours`."""
    history, site, split = folder / "history.csv.gz", folder / "site.toml", _SPLITS[folder.parent.name]
    seconds = []
    for options in (["--neighbours", folder.parent], []):
        begun = time.perf_counter()
        sunahead("backtest", history, "--site", site, "--from", split, *options)
        seconds.append(time.perf_counter() - begun)
    return seconds[0] / seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", type=Path)
    parser.add_argument("--sites", nargs="+", choices=_SCORED, default=list(_SCORED))
    parser.add_argument("--page", type=Path, help="a page in which to write the table")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    folders = [options.networks / _SCORED[name] / name for name in options.sites]
    rows = joblib.Parallel(options.jobs)(joblib.delayed(measure)(folder) for folder in folders)
    for row, folder in zip(rows, folders, strict=True):  # one at a time, so that each has every core
        row["Time to backtest, over alone"] = f"{time_ratio(folder):.1f}"
    show("The next hour with neighbours", rows, options.page)


if __name__ == "__main__":
    main()
