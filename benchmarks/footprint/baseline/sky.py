"""The sun, the clear sky and the array's clear-day curve, worked out once a day."""

from typing import Any

import numpy as np
import pandas as pd
import pvlib

MINUTE = pd.Timedelta(minutes=1)


class Sky:
    """The reference of the agent's `sky/` and `clear_day.py` in its simplest form, by pvlib."""

    def __init__(self, site: dict[str, Any], prior: dict[str, Any]) -> None:
        self._site = site
        self._offset = pd.Timedelta(hours=round(site["longitude"] / 15))
        plane = self._modelled(pd.Timestamp(prior["day"], unit="s", tz="UTC")).plane[:1440]
        self._prior = self._ratios(np.array(prior["values"]), plane).interpolate(limit_direction="both")
        self._days: list[pd.Series] = []
        self.day: pd.Timestamp | None = None
        self.minutes = pd.DataFrame()
        """The sun and the clear sky of today and a little more, by each minute's end."""
        self.peak = 0.0

    def move_to(self, time: pd.Timestamp, power: pd.Series) -> None:
        """On a new day, learn from the last one's `power` and work out the new clear-day curve."""
        day = (time + self._offset - MINUTE).floor("D") - self._offset
        if day == self.day:
            return
        if self.day is not None:
            quarters = power[self.day + MINUTE :].resample("15min", closed="right", label="right").mean()
            measured = quarters.reindex(pd.date_range(self.day + 15 * MINUTE, periods=96, freq="15min"))
            self._days = [*self._days, self._ratios(measured.to_numpy(), self.minutes.plane[:1440])][-21:]
        self.day, minutes = day, self._modelled(day)
        ratios = self._prior
        if self._days:
            days = pd.DataFrame(self._days)
            seen = days.quantile(0.88).interpolate(limit_direction="both")
            smooth = np.convolve(np.pad(seen, 2, mode="wrap"), np.array([1, 4, 8, 4, 1]) / 18, mode="valid")
            ratios = ratios + (days.count() / 10).clip(upper=1) * (smooth - ratios)
        weights = minutes.plane.to_numpy()[:1440].reshape(96, 15).mean(axis=1) ** 2
        self.peak = 1000 * float(np.average(ratios, weights=weights))
        curve = np.interp(np.arange(len(minutes)) + 0.5, 15 * np.arange(96) + 7.5, ratios) * minutes.plane
        self.minutes = minutes.assign(power=np.maximum(curve, 0.025 * self.peak * minutes.twilight))

    def _modelled(self, day: pd.Timestamp) -> pd.DataFrame:
        site = self._site
        ends = pd.date_range(day + MINUTE, periods=1500, freq="min")
        place = pvlib.location.Location(site["latitude"], site["longitude"], altitude=site["altitude"])
        sun = place.get_solarposition(ends - MINUTE / 2)
        clear = place.get_clearsky(sun.index, solar_position=sun, linke_turbidity=3)
        facing = min(abs(site["latitude"]), 35), 180 if site["latitude"] >= 0 else 0
        tilted = pvlib.irradiance.get_total_irradiance(
            *facing, sun.apparent_zenith, sun.azimuth, clear.dni, clear.ghi, clear.dhi, albedo=0.2
        )
        twilight = ((sun.apparent_elevation + 1) / 3).clip(0, 1)
        columns = {
            "twilight": twilight,
            "height": np.sin(np.radians(sun.apparent_elevation)),
            "angle": pvlib.solarposition.hour_angle(sun.index, site["longitude"], sun.equation_of_time),
            "ghi": clear.ghi + 20 * twilight,
            "plane": 0.7 * tilted.poa_global + 0.3 * clear.ghi + 20 * twilight,
        }
        return pd.DataFrame(columns).set_axis(ends)

    @staticmethod
    def _ratios(quarters: np.ndarray, plane: pd.Series) -> pd.Series:
        modelled = pd.Series(plane.to_numpy().reshape(96, 15).mean(axis=1))
        return quarters / modelled.where(modelled > 15)
