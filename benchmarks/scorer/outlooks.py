"""Scores outlooks by lead time, beside a physical model that is given the same weather forecasts.

The physical model is the usual way from weather to power: transposition to the array's plane, a loss with
temperature, and a scale. It gets the orientation that fits best up to the split, and a scale that is
refitted to the last 30 days. An hour counts where it was measured in full, the sun's zenith is under 85
degrees, and a weather forecast for it was out at the issue time.
"""

import itertools
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from benchmarks.scorer.references import LOWEST_SUN_SCORED

HOUR = pd.Timedelta(hours=1)
_ORIENTATIONS = list(itertools.product((10, 25, 40), range(0, 360, 30)))
_LOSS_PER_DEGREE, _DEGREES_PER_WATT, _USUAL_AIR = 0.004, 0.03, 15
_EVENING = 18
"""The local hour at which tomorrow's energy is scored."""


class OutlookScore(NamedTuple):
    """RMSEs in the variable's unit, and the share of measurements from p10 to p90."""

    ours: float
    physical: float
    coverage: float


class EnergyScore(NamedTuple):
    """The mean absolute error of tomorrow's energy in Wh, and the share of days from p10 to p90."""

    error: float
    coverage: float


class OutlookScorer:
    """For a folder with history.csv.gz, weather.csv.gz and site.toml."""

    def __init__(self, folder: Path, split: pd.Timestamp) -> None:
        self._site = tomllib.loads((folder / "site.toml").read_text())["site"]
        self._variable, self._split = self._site["targets"][0], split
        values = pd.read_csv(folder / "history.csv.gz", index_col="time", parse_dates=True)[self._variable]
        hours = values.clip(lower=0).resample(HOUR, closed="right", label="right")
        self._measured = hours.mean().where(hours.count() >= HOUR / values.index.diff().median())
        weather = pd.read_csv(folder / "weather.csv.gz", parse_dates=["issued", "time"])
        self._rows = self._scored_rows(weather.sort_values("issued", kind="stable", ignore_index=True))

    def score(self, outlooks: pd.DataFrame, first_lead: int, last_lead: int) -> OutlookScore:
        """Score the hours that lie between two leads, in hours. One that `outlooks` lacks counts as zero."""
        rows = self._rows[(self._rows["lead"] >= first_lead) & (self._rows["lead"] < last_lead)]
        ours = outlooks[outlooks["variable"] == self._variable].set_index(["issued", "end"])
        ours = ours[["mean", "p10", "p90"]].reindex(
            pd.MultiIndex.from_frame(rows[["at", "time"]]), fill_value=0
        )
        measured, (mean, low, high) = rows["measured"].to_numpy(), ours.to_numpy().T
        error, physical = (
            float(np.sqrt(np.mean((each - measured) ** 2))) for each in (mean, rows["physical"])
        )
        return OutlookScore(error, physical, float(np.mean((low <= measured) & (measured <= high))))

    def score_energy(self, energy: pd.DataFrame) -> EnergyScore:
        """Score a backtest's `energy` as issued each evening, on the days that were measured in full."""
        zone = self._site.get("timezone", "UTC")
        days = self._measured.groupby((self._measured.index - HOUR).tz_convert(zone).date)
        totals = days.sum()[days.count() == 24]
        local = energy["issued"].dt.tz_convert(zone)
        chosen = (local.dt.hour == _EVENING) & (energy["variable"] == self._variable)
        rows = energy[chosen].assign(measured=(local[chosen] + 24 * HOUR).dt.date.map(totals)).dropna()
        within = rows["measured"].between(rows["p10"], rows["p90"])
        return EnergyScore(float((rows["mean"] - rows["measured"]).abs().mean()), float(within.mean()))

    def _scored_rows(self, weather: pd.DataFrame) -> pd.DataFrame:
        """Return `at`, `lead`, `time`, `measured` and `physical` for each outlook hour that counts."""
        middles = pd.DatetimeIndex(weather["time"]) - HOUR / 2
        sun = pvlib.solarposition.ephemeris(middles, self._site["latitude"], self._site["longitude"])
        unscaled = self._best_array(weather, sun) if self._variable == "power" else weather["ghi"]
        weather = weather.assign(unscaled=unscaled, zenith=sun["zenith"].to_numpy())

        ahead = weather[weather["issued"] < weather["time"]].drop_duplicates("time", keep="last")
        said = ahead.set_index("time")["unscaled"].reindex(self._measured.index).mask(self._measured.isna())
        products, squares = ((said * other).rolling("30D").sum() for other in (self._measured, said))
        scale = (products / squares).ffill()

        issue_times = self._measured[self._split :].index
        rows = pd.MultiIndex.from_product([issue_times, range(48)], names=["at", "lead"]).to_frame(
            index=False
        )
        rows["time"] = rows["at"] + (rows["lead"] + 1) * HOUR
        weather = weather.astype({"issued": rows["at"].dtype, "time": rows["time"].dtype})
        rows = pd.merge_asof(rows, weather, left_on="at", right_on="issued", by="time")
        rows["measured"] = self._measured.reindex(rows["time"]).to_numpy()
        rows["physical"] = rows["unscaled"] * scale.reindex(rows["at"]).to_numpy()
        return rows[rows["zenith"] < LOWEST_SUN_SCORED].dropna(subset=["measured", "physical"])

    def _best_array(self, weather: pd.DataFrame, sun: pd.DataFrame) -> np.ndarray:
        """Return the unscaled power of the orientation that is most like the measurements up to the split."""
        ghi, zenith, azimuth = (
            each.to_numpy() for each in (weather["ghi"], sun["apparent_zenith"], sun["azimuth"])
        )
        parts = pvlib.irradiance.erbs(ghi, zenith, sun.index.day_of_year.to_numpy())
        air = np.asarray(weather.get("temp_air", _USUAL_AIR))

        def power(tilt: float, facing: float) -> np.ndarray:
            plane = pvlib.irradiance.get_total_irradiance(
                tilt, facing, zenith, azimuth, parts["dni"], ghi, parts["dhi"]
            )
            light = np.nan_to_num(plane["poa_global"])
            return light * (1 - _LOSS_PER_DEGREE * (air + _DEGREES_PER_WATT * light - 25))

        measured = self._measured[: self._split].reindex(weather["time"]).to_numpy()
        known = ~np.isnan(measured)
        arrays = itertools.starmap(power, _ORIENTATIONS)
        return max(arrays, key=lambda array: array[known] @ measured[known] / np.linalg.norm(array[known]))
