"""Score a file that `sunahead backtest --forecasts` wrote, and print the result as JSON."""

import argparse
import json
from pathlib import Path

import pandas as pd

from benchmarks.scorer.scores import Scorer


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scorer", description=__doc__)
    parser.add_argument("history", type=Path, help="a tidy CSV file")
    parser.add_argument("site", type=Path, help="its site file")
    parser.add_argument("forecasts", type=Path)
    parser.add_argument("--variable", required=True)
    parser.add_argument("--split", required=True, type=lambda text: pd.to_datetime(text, utc=True))
    parser.add_argument("--columns", nargs="+", help="the columns that the references see; default: all")
    options = parser.parse_args()
    scorer = Scorer(options.history, options.site, options.variable, options.split, options.columns)
    score = scorer.score(pd.read_csv(options.forecasts))
    windows = {"first": score.first._asdict(), "hour": score.hour._asdict()}
    print(json.dumps(score._asdict() | windows, indent=1))


if __name__ == "__main__":
    main()
