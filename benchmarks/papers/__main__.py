"""python -m benchmarks.papers DATA"""

import argparse
import functools
from pathlib import Path
from typing import get_args

from benchmarks.cases import read_cases
from benchmarks.markdown import print_table
from benchmarks.papers import comparisons
from benchmarks.papers.trial import Trial
from sunahead_trainer.methods.fitted import Effort

STATIONS = ("desert-rock-with-dni", "sioux-falls-with-dni")
PLAN = {
    comparisons.tsc_seeding: STATIONS,
    comparisons.tsc_mlp: (*STATIONS, "desert-rock-dni", "sioux-falls-dni"),
    comparisons.kmeans_nar: STATIONS,
    comparisons.gra_svr: (*STATIONS, "hebei"),
    comparisons.ga_mlp: (*STATIONS, "hebei"),
    comparisons.wavelet_fusion: STATIONS,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Repeat each paper's own comparison.")
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=[each.__name__ for each in PLAN])
    parser.add_argument("--effort", choices=get_args(Effort), default="normal")
    options = parser.parse_args()
    cases = read_cases(options.data)
    trial = functools.cache(lambda name: Trial(cases[name]))
    for compare, names in PLAN.items():
        if not options.only or compare.__name__ in options.only:
            columns = {name: compare(trial(name), options.effort) for name in names}
            rows = [{"": row} | {name: columns[name][row] for name in names} for row in columns[names[0]]]
            print_table(f"{compare.__name__}: {compare.__doc__}", rows)


if __name__ == "__main__":
    main()
