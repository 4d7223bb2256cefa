"""Repeat each paper's own comparison.

python -m benchmarks.papers DATA WEATHER [--only NAME ...] [--page docs/published-results.md]
"""

import argparse
import functools
from dataclasses import replace
from pathlib import Path
from typing import get_args

from benchmarks.cases import read_cases
from benchmarks.markdown import show
from benchmarks.papers import comparisons
from benchmarks.papers.trial import Trial
from sunahead_trainer.methods.fitted import Effort

STATIONS = ("Desert Rock", "Sioux Falls")
PLAN = {
    comparisons.tsc_seeding: ("Hebei", *STATIONS),
    comparisons.tsc_mlp: ("Hebei", *STATIONS, "Desert Rock, DNI", "Sioux Falls, DNI"),
    comparisons.kmeans_nar: ("Hebei", *STATIONS),
    comparisons.gra_svr: ("Hebei, power in kW", *STATIONS),
    comparisons.ga_mlp: ("Hebei", *STATIONS),
    comparisons.wavelet_fusion: ("Hebei", *STATIONS),
}
"""The sites at which each comparison runs. Hebei is the one that has weather sensors."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("weather", type=Path, help="the weather file of the case `hebei`")
    parser.add_argument("--only", nargs="+", choices=[each.__name__ for each in PLAN])
    parser.add_argument("--effort", choices=get_args(Effort), default="normal")
    parser.add_argument("--page", type=Path, help="write the tables into this page too")
    options = parser.parse_args()
    cases = read_cases(options.data)
    without_power = tuple(name for name in cases["hebei"].table() if name != "power")
    sites = {
        "Hebei": (replace(cases["hebei"], variable="ghi", columns=without_power), None),
        "Hebei, power in kW": (cases["hebei"], options.weather),
        "Desert Rock": (cases["desert-rock-with-dni"], None),
        "Sioux Falls": (cases["sioux-falls-with-dni"], None),
        "Desert Rock, DNI": (cases["desert-rock-dni"], None),
        "Sioux Falls, DNI": (cases["sioux-falls-dni"], None),
    }
    trial = functools.cache(lambda name: Trial(*sites[name]))
    for compare, names in PLAN.items():
        if not options.only or compare.__name__ in options.only:
            columns = {name: compare(trial(name), options.effort) for name in names}
            labels = dict.fromkeys(label for column in columns.values() for label in column)
            rows = [{"": label} | {name: columns[name].get(label, "") for name in names} for label in labels]
            show(compare.__name__, rows, options.page)


if __name__ == "__main__":
    main()
