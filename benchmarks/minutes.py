"""Whether the starter's forecasts between the quarter hours are as good as those on them.

    python -m benchmarks.minutes DATA [--page docs/accuracy.md]

It runs the cases that have a reading every minute, and scores the first weeks after their splits.
"""

import argparse
import logging
from pathlib import Path

import pandas as pd
import pvlib

import sunahead
from benchmarks.cases import Case, read_cases
from benchmarks.markdown import error, show
from benchmarks.scorer.references import LOWEST_SUN_SCORED
from sunahead_trainer.comparison.run import RUN_UP

_CASES = ("campo-grande", "lyngby")
_SCORED = pd.Timedelta(days=45)
_WINDOWS = {"First slot": 15, "Hour": 60}
"""Minutes from the issue time."""


def measure(case: Case) -> dict[str, str]:
    table, settings = case.table()[case.split - RUN_UP : case.split + _SCORED], case.settings()
    forecasts = sunahead.backtest(table, settings, start=case.split, every=1).forecasts
    readings, row = table[case.variable].clip(lower=0).asfreq("min"), {"Case": case.name}
    for name, minutes in _WINDOWS.items():
        length = pd.Timedelta(minutes=minutes)
        chosen = (forecasts["start"] == forecasts["issued"]) & (
            forecasts["end"] == forecasts["issued"] + length
        )
        means = forecasts[chosen].set_index("issued")["mean"]
        sun = pvlib.solarposition.ephemeris(
            means.index + length / 2, settings.site.latitude, settings.site.longitude
        )
        errors = means[sun["zenith"].to_numpy() < LOWEST_SUN_SCORED] - readings.rolling(minutes).mean().shift(
            -minutes
        )
        on_quarter = errors.index.minute % 15 == 0
        on, between = ((errors[rows] ** 2).mean() ** 0.5 for rows in (on_quarter, ~on_quarter))
        row |= {f"{name}, on the quarter": error(on), f"{name}, between": error(between)}
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--page", type=Path, help="a page in which to write the table")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    cases = [case for name, case in read_cases(options.data).items() if name in _CASES]
    show("On and between the quarter hours: RMSE", [measure(case) for case in cases], options.page)


if __name__ == "__main__":
    main()
