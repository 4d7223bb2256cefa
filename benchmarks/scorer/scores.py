"""Scores forecasts beside the references."""

import hashlib
import os
import tempfile
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import lightgbm
import numpy as np
import pandas as pd
import pvlib

from benchmarks.scorer.references import QUANTILES, references
from benchmarks.scorer.slots import MINUTE, Place, Slots


class Errors(NamedTuple):
    """The RMSE of one window, in the variable's unit: the judged forecast's, and each reference's."""

    ours: float
    persistence: float
    cliper: float
    lightgbm: float
    rows: int
    """The number of windows that were scored."""
    missing: int
    """Those that had no forecast. Each counts as a forecast of zero, so leaving out hard ones never helps."""


class Score(NamedTuple):
    """How a set of forecasts did. The band is judged by the hour's mean."""

    first: Errors
    hour: Errors
    pinball: float
    """The mean pinball loss of p10, p50 and p90."""
    lightgbm_pinball: float
    coverage: float
    """The share of measurements from p10 to p90."""


class Scorer:
    """Judges any number of forecasts of one variable at one site."""

    def __init__(
        self,
        history: Path,
        site_file: Path,
        variable: str,
        split: pd.Timestamp,
        columns: Sequence[str] | None = None,
    ) -> None:
        """`history` is a tidy CSV file. The references see its `columns`, or else all of them."""
        table = pd.read_csv(history, index_col="time", parse_dates=True).astype(float)
        site = tomllib.loads(site_file.read_text())["site"]
        place = Place(site["latitude"], site["longitude"], site.get("altitude", 0))
        self.variable = variable
        self.references = _cached_references(table[list(columns or table)], place, variable, split)
        """As `references` returns them."""

    def score(self, forecasts: pd.DataFrame) -> Score:
        """`forecasts` has the columns of `sunahead backtest --forecasts`, with times as text or parsed."""
        first, hour = (self.beside_references(forecasts, window) for window in ("first", "hour"))
        return Score(
            _errors(first),
            _errors(hour),
            _pinball(hour, prefix=""),
            _pinball(hour, prefix="lightgbm_"),
            float(hour["measured"].between(hour["p10"], hour["p90"]).mean()),
        )

    def beside_references(self, forecasts: pd.DataFrame, window: str) -> pd.DataFrame:
        """Return the scored rows of "first" or "hour", with the forecasts' figures as further columns."""
        rows = self.references.loc[window]
        own = forecasts[forecasts["variable"] == self.variable]
        issued, start, end = (pd.to_datetime(own[name], utc=True) for name in ("issued", "start", "end"))
        matching = (start == issued) & (end - start == rows["minutes"].iloc[0] * MINUTE)
        figures = own.loc[matching, ["mean", *QUANTILES]].set_axis(issued[matching])
        return rows.join(figures[~figures.index.duplicated()])


def cache_folder() -> Path:
    """Return the folder in which the benchmarks keep what need not be worked out twice."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sunahead-benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def fingerprint(table: pd.DataFrame, files: Sequence[Path], *settings: object) -> str:
    """Return a name for a cached result, which changes with any value, file or setting behind it."""
    digest = hashlib.sha256(repr((list(table), settings)).encode())
    digest.update(pd.util.hash_pandas_object(table.set_axis(table.index.as_unit("s"))).to_numpy().tobytes())
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:24]


def _cached_references(table: pd.DataFrame, place: Place, variable: str, split: pd.Timestamp) -> pd.DataFrame:
    code = [Path(__file__).with_name(name) for name in ("slots.py", "references.py")]
    versions = lightgbm.__version__, pvlib.__version__
    name = fingerprint(table, code, [float(each) for each in place], variable, split.timestamp(), versions)
    path = cache_folder() / f"references-{name}.parquet"
    if not path.exists():
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # so that no one reads half a file
            unfinished = Path(folder, path.name)
            references(Slots(table, place, variable, split), split).to_parquet(unfinished)
            unfinished.replace(path)
    return pd.read_parquet(path)


def _errors(rows: pd.DataFrame) -> Errors:
    def rmse(column: str) -> float:
        return float(np.sqrt(np.square(rows[column].fillna(0) - rows["measured"]).mean()))

    missing = int(rows["mean"].isna().sum())
    return Errors(rmse("mean"), rmse("persistence"), rmse("cliper"), rmse("lightgbm"), len(rows), missing)


def _pinball(rows: pd.DataFrame, prefix: str) -> float:
    losses = []
    for name, level in QUANTILES.items():
        excess = rows["measured"] - rows[prefix + name].fillna(0)
        losses.append((excess * (level - (excess < 0))).mean())
    return float(np.mean(losses))
