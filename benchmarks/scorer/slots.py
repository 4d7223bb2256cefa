"""A history as slots, with the clear sky and the clear-sky index of each."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

MINUTE = pd.Timedelta(minutes=1)
HIGHEST_INDEX = 2
LOWEST_SUN_FOR_INDEX = 88
"""The zenith, in degrees, from which there is too little light for a clear-sky index."""
_SHORTEST_SLOT = 15
"""Minutes. A coarser history has slots as long as its own step."""
_LEAST_CLEAR_SKY = 0.025
"""The clear sky is held above this share of the site's peak, so that dawn gives no huge index."""
_LEAST_CLEAR_GHI = 30
"""W/m2. An array's output is divided by at least this much light."""
_CURVE_DAYS, _CURVE_FEWEST_DAYS, _CURVE_QUANTILE, _CURVE_SMOOTHING = 21, 3, 0.9, 5
"""An array's clear day is this quantile of its last three weeks, smoothed across five slots."""


class Place(NamedTuple):
    """Degrees north, degrees east, and metres above the sea."""

    latitude: float
    longitude: float
    altitude: float

    def sky(self, instants: pd.DatetimeIndex) -> pd.DataFrame:
        """Return pvlib's clear-sky `ghi`, `dni` and `dhi`, with the `zenith` and `hour_angle` in degrees."""
        location = pvlib.location.Location(self.latitude, self.longitude, altitude=self.altitude)
        position = location.get_solarposition(instants, method="ephemeris")
        degrees_since_midnight = (60 * instants.hour + instants.minute).to_numpy() / 4 + self.longitude
        sky = location.get_clearsky(instants, solar_position=position)
        return sky.assign(zenith=position["zenith"], hour_angle=degrees_since_midnight % 360 - 180)


class Slots:
    """Every table and series here is indexed by the end of its slots, which are also the issue times."""

    def __init__(self, history: pd.DataFrame, place: Place, variable: str, split: pd.Timestamp) -> None:
        """`history` is a tidy table. Only the rows up to `split` decide the site's peak."""
        self.place, self.variable = place, variable
        self.step = round(history.index.to_series().diff().median() / MINUTE)
        """The minutes between the history's rows."""
        self.minutes = max(self.step, _SHORTEST_SLOT)
        self.rows = history.asfreq(self.step * MINUTE)
        """The history with a row for every step, and no negative value of the target."""
        self.rows[variable] = self.rows[variable].clip(lower=0)
        self.means = self._means()
        """Each column's mean, or NaN where any part of the slot is missing."""
        self.ends = self.means.index
        self.sky = place.sky(self.ends - self.minutes * MINUTE / 2).set_axis(self.ends)
        self.values = self.means[variable]
        clear = self._clear_day_curve() if variable == "power" else self.sky[variable]
        self.clear = clear.clip(lower=_LEAST_CLEAR_SKY * self.values[:split].quantile(0.999))
        self.index = self.by_day(self.values / self.clear).clip(0, HIGHEST_INDEX)

    def by_day(self, values: pd.Series) -> pd.Series:
        """Return `values` with NaN where the sun is too low for an index."""
        return values.where(self.sky["zenith"] < LOWEST_SUN_FOR_INDEX)

    def _means(self) -> pd.DataFrame:
        # A 10-minute row lies across the edge of two slots, so it is first cut into parts that do not.
        part = math.gcd(self.step, self.minutes)
        parts = self.rows.resample(part * MINUTE).bfill()
        slots = parts.resample(self.minutes * MINUTE, closed="right", label="right")
        return slots.mean().mask(slots.count() < self.minutes // part)

    def _clear_day_curve(self) -> pd.Series:
        """Return what the array gives under a clear sky, judged by the same slot of earlier days."""
        light = self.sky["ghi"].clip(lower=_LEAST_CLEAR_GHI)
        day, slot = np.divmod(np.arange(len(self.ends)), 24 * 60 // self.minutes)
        yields = pd.Series((self.values / light).to_numpy(), [day, slot]).unstack()
        best = yields.rolling(_CURVE_DAYS, min_periods=_CURVE_FEWEST_DAYS).quantile(_CURVE_QUANTILE)
        # Filling backwards reaches only a history's first days, which are never scored.
        curve = pd.Series(best.shift().ffill().bfill().to_numpy()[day, slot], self.ends)
        smooth = curve.rolling(_CURVE_SMOOTHING, win_type="triang", center=True, min_periods=1).mean()
        return smooth.fillna(0) * light
