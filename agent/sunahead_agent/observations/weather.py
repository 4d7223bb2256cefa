"""Weather forecasts, merged into what is expected of the sky in each quarter hour.

For each quarter hour the newest forecast that is out counts. Light is held as a clear-sky index, so it can
be set beside any target's, and is smoothed, since a weather model seldom has a cloud's timing right.
"""

import bisect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import reference
from sunahead_agent.times import DAY, HOUR, QUARTER

LIMITS = {
    "ghi": (-50, 2000),
    "dni": (-50, 1500),
    "dhi": (-50, 1500),
    "cloud_cover": (0, 100),
    "temp_air": (-90, 65),
    "relative_humidity": (0, 105),
}
"""The columns of a forecast, each with its possible range: in W/m2, %, degrees C and %."""
LONGEST_STEP = 3 * HOUR
"""The longest interval that one row can stand for."""
USEFUL_LEAD = 6 * DAY
"""A forecast counts for nothing this long after its issue."""
KEPT_PAST = 2 * DAY
"""How long rows are kept after their time, to show how far off the provider has lately been."""

_FULL_WEIGHT_LEAD = 2.5 * DAY
"""Up to this long after its issue a forecast counts in full, and from there it fades."""
_HELD = ("ghi", "dni", "dhi", "temp_air", "relative_humidity")
"""The rows of `ExpectedSky.values`. The first three are relative to clear sky."""
_HIGHEST_INDEX = 1.5
_OVERCAST_LOSS = 0.65
"""The share of clear-sky GHI that a full cloud cover takes away. The loss goes with the cover's square."""
_INDEX_WITHOUT_BEAM = 0.4
"""Where only GHI is forecast, the beam is taken to rise from nothing at this index to all of it at one."""
_SMOOTHING = np.bartlett(2 * 4 * HOUR // QUARTER + 1)
"""A triangle that reaches four hours to either side."""
_MOST_WAITING_ROWS = 50_000


class WeatherForecast(NamedTuple):
    """One forecast as it was issued. Instants are in seconds since 1970."""

    issued: float
    """When it could first be had."""
    step: float
    """The seconds that each row stands for."""
    ends: Floats
    """The end of each row's interval, rising."""
    columns: Mapping[str, Floats]
    """Some of `LIMITS`, with NaN for no value. Each row has `ghi` or `cloud_cover`."""


def usual_step(ends: Floats) -> float:
    """Return the seconds that each row of a forecast stands for, given the ends of their intervals."""
    gaps = np.diff(np.unique(ends))
    return min(float(np.sort(gaps)[(len(gaps) - 1) // 2]), LONGEST_STEP) if len(gaps) else HOUR


class ExpectedSky:
    """The merged forecasts at one moment. It never changes, so a forecast that is put off can keep it."""

    def __init__(self, site: Site, first: int, issued: Floats, values: Floats) -> None:
        """`first` is the first quarter hour's start. `issued` is minus infinity where nothing is known."""
        self.first = first
        self.issued = issued
        self.values = values
        known = np.flatnonzero(np.isfinite(issued))
        self.newest = float(issued.max())
        """When the newest forecast was issued."""
        self.until = first + QUARTER * (int(known[-1]) + 1)
        """The end of the last quarter hour that is covered."""
        middles = first + QUARTER * (np.arange(len(issued)) + 0.5)
        self._clear = reference(site, middles).ghi
        self._weight = np.clip((issued + USEFUL_LEAD - middles) / (USEFUL_LEAD - _FULL_WEIGHT_LEAD), 0, 1)
        self._smooth = {name: self._smoothed(values[_HELD.index(name)]) for name in ("ghi", "dni")}
        """Each quarter hour's index and weight, between two columns that stand for all other times."""

    def index(self, variable: str, times: Floats) -> tuple[Floats, Floats]:
        """Return a target's expected clear-sky index at each instant, and how much that counts, from 0 to 1.

        The index is NaN, and its weight zero, where there is no forecast or no light.
        """
        places = ((times - self.first) // QUARTER).astype(int) + 1
        index, weight = self._smooth["dni" if variable == "dni" else "ghi"].take(places, axis=1, mode="clip")
        return index, weight

    def day_ranges(self, start: int) -> dict[str, tuple[float, float, float]]:
        """Return the minimum, mean and maximum of each variable's hourly means in the day from `start`.

        The result is empty unless all of that day's light is forecast.
        """
        places = (start - self.first) // QUARTER + np.arange(DAY // QUARTER)
        if places[0] < 0 or places[-1] >= len(self.issued):
            return {}
        clear, ranges = self._clear[places], {}
        for name, values in zip(_HELD, self.values[:, places], strict=True):
            if name in ("ghi", "dhi"):
                hours = np.where(clear > 0, values * clear, 0).reshape(24, -1).mean(axis=1)
            else:
                hours = values.reshape(24, -1).mean(axis=1)
                hours = hours[~np.isnan(hours)]
            if name != "dni" and len(hours) >= 12 and not np.isnan(hours).any():
                ranges[name] = float(hours.min()), float(hours.mean()), float(hours.max())
        return ranges if "ghi" in ranges else {}

    def _smoothed(self, index: Floats) -> Floats:
        """Average an index over the hours around, each by its light, so that a low sun counts little."""
        known = ~np.isnan(index)
        total, light = (
            np.convolve(np.where(known, part, 0), _SMOOTHING, "same")
            for part in (index * self._clear, self._clear)
        )
        smooth = np.pad(total / np.where(known & (light > 0), light, np.nan), 1, constant_values=np.nan)
        return np.array((smooth, np.where(np.isnan(smooth), 0, np.pad(self._weight, 1))))


class Weather:
    """Takes forecasts in any order, and holds each back until the time at which it was issued."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._waiting: list[WeatherForecast] = []
        self._waiting_rows = 0
        self._expected: ExpectedSky | None = None

    def take(self, forecast: WeatherForecast) -> None:
        """Queue a forecast. If too many wait, those that lie furthest ahead are dropped."""
        bisect.insort(self._waiting, forecast, key=lambda each: each.issued)
        self._waiting_rows += len(forecast.ends)
        while self._waiting_rows > _MOST_WAITING_ROWS:
            self._waiting_rows -= len(self._waiting.pop().ends)

    def at(self, time: float) -> ExpectedSky | None:
        """Return what the forecasts that are out at `time` expect, or None if there has been none."""
        ahead = self._expected is not None and self._expected.newest > time  # the clock has gone back
        if due := bisect.bisect_right(self._waiting, time, key=lambda each: each.issued):
            forecasts, self._waiting = self._waiting[:due], self._waiting[due:]
            self._waiting_rows -= sum(len(forecast.ends) for forecast in forecasts)
            self._expected = self._merged(None if ahead else self._expected, forecasts)
            return self._expected
        return None if ahead else self._expected

    def _merged(self, before: ExpectedSky | None, forecasts: list[WeatherForecast]) -> ExpectedSky | None:
        """Lay `forecasts`, oldest first, over what was expected `before`."""
        newest = max(forecasts[-1].issued, before.newest if before else 0)
        first = int((newest - KEPT_PAST) // QUARTER) * QUARTER
        count = int(KEPT_PAST + USEFUL_LEAD) // QUARTER
        issued, values = np.full(count, -np.inf), np.full((len(_HELD), count), np.nan)
        if before and (passed := (first - before.first) // QUARTER) < count:
            issued[: count - passed] = before.issued[passed:]
            values[:, : count - passed] = before.values[:, passed:]
        middles = first + QUARTER * (np.arange(count) + 0.5)
        for forecast in forecasts:
            rows = np.minimum(np.searchsorted(forecast.ends, middles), len(forecast.ends) - 1)
            until_end = forecast.ends[rows] - middles
            covered = (until_end >= 0) & (until_end < forecast.step) & (issued <= forecast.issued)
            if covered.any():
                issued[covered] = forecast.issued
                values[:, covered] = self._relative(forecast)[:, rows[covered]]
        return ExpectedSky(self._site, first, issued, values) if np.isfinite(issued).any() else before

    def _relative(self, forecast: WeatherForecast) -> Floats:
        """Return a row for each of `_HELD`, with light relative to the clear sky of the same interval."""
        samples = forecast.ends[:, None] - forecast.step * (np.arange(4) + 0.5) / 4
        sky = reference(self._site, samples.ravel())
        clear_ghi, clear_dni = (
            np.maximum(curve.reshape(samples.shape).mean(axis=1), 1) for curve in (sky.ghi, sky.dni)
        )
        given = dict.fromkeys(LIMITS, np.full(len(forecast.ends), np.nan)) | dict(forecast.columns)
        from_cover = 1 - _OVERCAST_LOSS * (given["cloud_cover"] / 100) ** 2
        ghi = np.where(np.isnan(given["ghi"]), from_cover, given["ghi"] / clear_ghi)
        from_ghi = np.minimum((ghi - _INDEX_WITHOUT_BEAM) / (1 - _INDEX_WITHOUT_BEAM), 1)
        dni = np.where(np.isnan(given["dni"]), from_ghi, given["dni"] / clear_dni)
        light = np.clip([ghi, dni, given["dhi"] / clear_ghi], 0, _HIGHEST_INDEX)
        return np.vstack((light, given["temp_air"], given["relative_humidity"]))
