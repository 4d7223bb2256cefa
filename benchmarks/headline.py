"""Repeat the headline: the first slot's RMSE on Dazhi Yang's public benchmark, beside its published table.

    git clone https://github.com/dazhiyang/tsfm-solar
    python -m benchmarks.headline tsfm-solar

At each station it trains on the GHI of 2023, backtests on 2024, and scores the next 15 minutes.
"""

import argparse
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import joblib
import pandas as pd

from benchmarks.cases import read_cases
from benchmarks.markdown import show
from benchmarks.rig import write_site
from benchmarks.runs import STARTER, Run, outcomes
from benchmarks.scorer.scores import Errors
from sunahead_agent.settings.site import Site

PUBLISHED_MODELS = ("CLIPER", "TimesFM-2.5", "XGBoost", "TabPFN-2.5")
PUBLISHED_POOLED = (77.6, 76.7, 75.1, 73.8)
"""RMSE in W/m2 from the benchmark's tex/overall_rmse.tex, each model in the better of its two forms."""


class Station(NamedTuple):
    """One of the benchmark's SURFRAD stations."""

    file_code: str
    metadata_code: str
    timezone: str
    published: tuple[float, ...]
    """The RMSE of each of `PUBLISHED_MODELS`."""


STATIONS = {
    "bondville": Station("bon", "bon", "America/Chicago", (73.0, 71.8, 70.8, 69.6)),
    "desert-rock": Station("dra", "dra", "America/Los_Angeles", (59.2, 59.1, 56.9, 56.2)),
    "fort-peck": Station("fpk", "fpk", "America/Denver", (73.5, 73.0, 71.3, 70.4)),
    "goodwin-creek": Station("gcm", "gwn", "America/Chicago", (81.3, 79.4, 77.8, 76.3)),
    "penn-state": Station("psu", "psu", "America/New_York", (87.3, 85.2, 84.4, 82.1)),
    "sioux-falls": Station("sxf", "sxf", "America/Chicago", (71.2, 70.5, 68.9, 67.5)),
    "table-mountain": Station("tbl", "tbl", "America/Denver", (92.6, 93.3, 90.5, 89.4)),
}


def prepare(clone: Path, name: str, data: Path) -> None:
    """Write a station's tidy history and its site file into a folder of `data`. No value is changed."""
    station = STATIONS[name]
    metadata, rows = clone / "Data/metadata.csv", clone / f"Data/Processed/{station.file_code}_15min_qc.csv"
    for path in (metadata, rows):
        if not path.is_file():
            raise SystemExit(f"{path} is missing. Give a clone of github.com/dazhiyang/tsfm-solar.")
    place = pd.read_csv(metadata, index_col="stn").loc[station.metadata_code, ["lat", "lon", "elev"]]
    folder = data / name
    folder.mkdir(parents=True, exist_ok=True)
    latitude, longitude, altitude = map(float, place)
    write_site(folder, Site(name, latitude, longitude, altitude, station.timezone, ("ghi",)))
    table = pd.read_csv(rows, index_col="timestamp", parse_dates=True)  # in UTC, at each interval's end
    tidy = table[["measured_GHI", "measured_DNI"]].set_axis(["ghi", "dni"], axis=1).rename_axis("time")
    tidy.to_csv(folder / "history.csv.gz", date_format="%Y-%m-%dT%H:%M:%SZ")


def pooled(errors: Sequence[Errors], column: str) -> float:
    """Return the RMSE over the rows of all stations together."""
    squares = sum(getattr(each, column) ** 2 * each.rows for each in errors)
    return math.sqrt(squares / sum(each.rows for each in errors))


def _row(
    name: str, trained: Sequence[Errors], starter: Sequence[Errors], published: Sequence[float]
) -> dict[str, str]:
    figures = {
        "Sunahead, trained": pooled(trained, "ours"),
        "Sunahead, starter": pooled(starter, "ours"),
        "Persistence": pooled(trained, "persistence"),
        "CLIPER": pooled(trained, "cliper"),
        "LightGBM": pooled(trained, "lightgbm"),
        **{f"{model}, published": rmse for model, rmse in zip(PUBLISHED_MODELS, published, strict=True)},
    }
    return {"Station": name} | {heading: f"{rmse:.1f}" for heading, rmse in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clone", type=Path)
    parser.add_argument("--stations", nargs="+", choices=STATIONS, default=list(STATIONS), metavar="NAME")
    parser.add_argument(
        "--data", type=Path, help="keep the prepared histories here, for the other benchmarks"
    )
    parser.add_argument("--page", type=Path, help="write the table into this page too")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        data = options.data or Path(temporary)
        for name in options.stations:
            prepare(options.clone, name, data)
        listed = read_cases(data)
        cases = {name: listed[f"{name}-ghi-only"] for name in options.stations}
        runs = (Run(case, method) for case in cases.values() for method in ("default", STARTER))
        found = outcomes(runs, options.jobs)
    trained, starter = (
        {name: found[Run(case, method)].score.first for name, case in cases.items()}
        for method in ("default", STARTER)
    )
    rows = [_row(name, [trained[name]], [starter[name]], STATIONS[name].published) for name in cases]
    if len(cases) == len(STATIONS):
        rows.append(_row("**Pooled**", [*trained.values()], [*starter.values()], PUBLISHED_POOLED))
    show("The next 15 minutes of GHI: RMSE in W/m2", rows, options.page)


if __name__ == "__main__":
    main()
