"""Finds the values of one variable that are no measurement of the weather, and those that only look so."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import SOLAR, VARIABLES
from sunahead_trainer.history.parsers.intervals import usual_step

_STUCK_AFTER = {"temp_air": 12 * HOUR, "wind_speed": 12 * HOUR, "wind_direction": DAY, "pressure": DAY}
_SNOW_BELOW_C = 5


class Track:
    """A variable's values, none missing, with the sun and the local day of each."""

    def __init__(self, variable: str, times: Floats, values: Floats, site: Site) -> None:
        self.variable, self.times, self.values, self.site = variable, times, values, site
        self.step = usual_step(times)
        if variable in SOLAR:
            self.sun = sun_position(times - self.step / 2, site.latitude, site.longitude)
            self.highest_sun = self.sun.elevation + 7.5 * self.step / HOUR
            """Degrees: an upper bound over the interval."""
            days = (times - self.step / 2 + 240 * site.longitude) // DAY
            self.day: Ints = np.cumsum(np.diff(days, prepend=days[0]) > 0)
            """Counts the days that have values."""
            self.day_starts = np.flatnonzero(np.diff(self.day, prepend=-1))
            self.daily_peaks = np.maximum.reduceat(values, self.day_starts)
            self.peak = float(np.quantile(self.daily_peaks, 0.9, method="lower"))


class Runs(NamedTuple):
    """Stretches of equal values, without a gap of more than three hours."""

    starts: Ints
    counts: Ints

    @classmethod
    def of(cls, times: Floats, values: Floats | Bools) -> "Runs":
        starts = np.flatnonzero(np.append(True, (values[1:] != values[:-1]) | (np.diff(times) > 3 * HOUR)))
        return cls(starts, np.diff(starts, append=len(values)))

    def rows(self, chosen: Bools) -> Bools:
        return np.repeat(chosen, self.counts)


def impossible(track: Track) -> Bools:
    values, limits = track.values, VARIABLES[track.variable]
    bad = (values < limits.lowest) | (values > limits.highest)
    if track.variable in ("ghi", "dni", "dhi"):
        from pvanalytics.quality import irradiance  # slow to import

        # QCRad's physical limits (Long and Shi 2008); its lower one would take a thermopile's nights.
        check = getattr(irradiance, f"check_{track.variable}_limits_qcrad")
        zenith = np.clip(90 - track.highest_sun, 0, 90)
        bad |= ~np.asarray(check(np.maximum(values, 0), zenith, track.sun.extraterrestrial))
    if track.variable == "power" and track.site.capacity_w:
        bad |= values > 2 * track.site.capacity_w
    if track.variable in SOLAR and track.peak > 0:
        bad |= (track.highest_sun < -6) & (values > max(0.1 * track.peak, 20 * (track.variable != "power")))
    if track.variable == "power" and len(track.daily_peaks) >= 5 and track.peak > 0:
        around = pd.Series(values).rolling(7, center=True, min_periods=1).median().to_numpy()
        bad |= (values > 3 * track.peak) & (values > 3 * around) & (values > (track.site.capacity_w or 0))
    return bad


def flat_stretches(track: Track) -> dict[str, Bools]:
    """The rows that are `stuck`, `capped` below what the array can give, or `clipped` at what it can."""
    runs = Runs.of(track.times, track.values)
    level, length = track.values[runs.starts], runs.counts * track.step
    if track.variable not in SOLAR:
        longest = _STUCK_AFTER.get(track.variable, np.inf)
        # A coarse sensor may show one value for long, and a calm has no speed or direction.
        fine = len(np.unique(level)) > 100 or len(level) == 1
        return {"stuck": runs.rows((length >= longest * (1 if fine else 4)) & (level != 0))}
    sines = np.sin(np.radians(track.sun.elevation))
    lowest, highest = (extreme.reduceat(sines, runs.starts) for extreme in (np.minimum, np.maximum))
    steps = np.diff(np.unique(track.values))
    resolution = np.quantile(steps, 0.1) if len(steps) else 0
    # The value should have moved by several steps of the sensor's resolution, if only with the sun.
    should_move = level * (highest - lowest) / np.maximum(highest, 0.05) > 10 * resolution
    shortest = 3 * HOUR if track.variable in ("dni", "dhi") else HOUR  # which hardly follow the sun
    flat = (length >= shortest) & (runs.counts >= 3) & (level > max(0.03 * track.peak, 0))
    flat &= should_move | (len(steps) == 0)
    if track.variable != "power":
        return {"stuck": runs.rows(flat & (runs.counts >= 4))}
    peaks, day = pd.Series(track.daily_peaks), track.day[runs.starts]
    before = peaks.rolling(15, min_periods=1).max().to_numpy()
    after = peaks[::-1].rolling(15, min_periods=1).max().to_numpy()[::-1]
    top_of_day = (level >= 0.98 * track.daily_peaks[day]) & (lowest > 0.02)
    clipped = top_of_day & (level >= 0.9 * np.minimum(before, after)[day]) & (runs.counts >= 2)
    faulty = flat & ~clipped
    return {
        "stuck": runs.rows(faulty & ~top_of_day & (runs.counts >= 4)),
        "capped": runs.rows(faulty & top_of_day),
        "clipped": runs.rows(clipped & flat),
    }


def curtailed(track: Track, flag_times: Floats, flags: Floats) -> Bools:
    """A flag holds until the next one, for an hour at most, as in the agent."""
    latest = np.searchsorted(flag_times, track.times, "right") - 1
    return (latest >= 0) & (flags[latest] > 0) & (track.times - flag_times[latest] < HOUR)


def dead_stretches(track: Track, air: Track | None) -> dict[str, Bools]:
    """Daylight without output: an `outage`, or `snow` where it is cold enough for that."""
    daylight = track.sun.elevation > 10
    if track.variable in ("dni", "dhi") or track.peak <= 0:
        return {}
    hours = np.add.reduceat(daylight, track.day_starts) * track.step / HOUR
    dead = ((track.daily_peaks <= 0.002 * track.peak) & (hours >= 3))[track.day] & (track.highest_sun > 0)
    if track.variable == "ghi":  # which reads something even under snow
        return {"outage": dead}

    # A trip: from high output straight to none, and back. Shade would do that on most days.
    runs = Runs.of(track.times, track.values <= 0)
    ends = runs.starts + runs.counts
    sides = np.minimum(
        track.values[np.maximum(runs.starts - 2, 0)], track.values[np.minimum(ends + 1, len(dead) - 1)]
    )
    trips = (track.values[runs.starts] <= 0) & np.logical_and.reduceat(daylight, runs.starts)
    trips &= (sides > 0.2 * track.peak) & (runs.counts >= max(2, HOUR / 2 / max(track.step, 1)))
    tripped = runs.rows(trips & (trips.sum() <= max(2, 0.1 * len(track.daily_peaks))))
    snowy = _could_be_snow(track, air)
    return {"outage": (dead & ~snowy) | tripped, "snow": dead & snowy}


def _could_be_snow(track: Track, air: Track | None) -> Bools:
    site = track.site
    month = track.times.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    summer = np.isin((month + (6 if site.latitude < 0 else 0) - 1) % 12 + 1, (6, 7, 8, 9))
    by_climate = ~summer & (abs(site.latitude) + site.altitude / 100 > 35)
    if air is None:
        return by_climate
    temperature = np.interp(track.times, air.times, air.values, np.nan, np.nan)
    coldest = pd.Series(np.fmin.reduceat(temperature, track.day_starts)).rolling(2, min_periods=1).min()
    lows = coldest.to_numpy()[track.day]
    return np.where(np.isnan(lows), by_climate, lows < _SNOW_BELOW_C)
