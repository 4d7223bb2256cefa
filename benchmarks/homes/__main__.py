"""Plays six weeks of a measured array, behind each simulated limit and fault, through the whole agent.

    python -m benchmarks.homes [--page docs/available-power.md]

The series is the demo's, which comes with the trainer's libraries. The starter has seen none of its rows.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.homes.simulation import FAULTS, LIMITS, played
from benchmarks.markdown import show
from sunahead_agent.settings.site import Site
from sunahead_trainer.demo.series import read_series

_FIRST, _SCORED_FROM, _LAST = "2016-07-15T07:00Z", "2016-07-22T07:00Z", "2016-08-26T07:00Z"
_SITE = Site("home", 39.742, -105.1727, 1800, "America/Denver")
_STATED = replace(_SITE, capacity_w=6000, tilt=45, azimuth=158)
_SCORED_HOURS = "14:00", "22:00"
"""In UTC. That is from 7 to 15 o'clock by the sun."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--page", type=Path, help="a page of the docs to write the table into")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    available = read_series()[_FIRST:_LAST].clip(lower=0)
    truth = (
        available["power"].rolling(4).mean().shift(-4)[_SCORED_FROM:].between_time(*_SCORED_HOURS).dropna()
    )
    clean = played(available, _SITE, ()).loc[truth.index]
    rows = [_row("None", clean, clean, truth)]
    cases = [(name, _SITE) for name in (*LIMITS, *FAULTS)]
    for name, site in [(name, _STATED) for name in LIMITS[:2]] + cases:
        found = played(available, site, [name]).loc[truth.index]
        label = name[0].upper() + name[1:] + (", with size and orientation" if site.capacity_w else "")
        rows.append(_row(label, found[found["troubled"]] if found["troubled"].any() else found, clean, truth))
    show("Homes", rows, options.page)


def _row(label: str, found: pd.DataFrame, clean: pd.DataFrame, truth: pd.Series) -> dict[str, str]:
    clean, truth = clean.loc[found.index], truth[found.index]
    ours, theirs = (((each["mean"] - truth) ** 2).mean() ** 0.5 for each in (found, clean))
    return {
        "Limit or fault": label,
        "Forecasts": f"{len(found):,}",
        "RMSE over the clean run's": f"{ours / theirs:.2f}",
        "Bias": f"{found['mean'].sum() / truth.sum() - 1:+.0%}",
        "p10 to p90": f"{truth.between(found['p10'], found['p90']).mean():.0%}",
        "`ok`": f"{(found['quality'] == 'ok').mean():.0%}",
    }


if __name__ == "__main__":
    main()
