"""Finds the values of one variable that are no measurement of the weather, and those that only look so."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import LIMIT_SIGNALS, SOLAR, VARIABLES
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.table import rows

SECONDS_PER_DEGREE = DAY // 360
"""The time in which the sun crosses one degree of longitude."""
BROAD_DAYLIGHT = 10
"""Degrees of the sun's elevation above which any working array or light sensor shows something."""
_NIGHT = -6
"""Degrees of the sun's elevation at which civil twilight ends."""
_FASTEST_CLIMB = 15 / HOUR
"""Degrees per second by which the sun's elevation can change."""
_NIGHT_SHARE, _NIGHT_LIGHT = 0.1, 20
"""At night a value may reach this share of the usual peak, or for light this many W/m2, as an offset."""
_SPIKE = 3
"""Power is a spike at this many times both the usual peak and the values around it."""
_FEWEST_DAYS = 5
"""With fewer days, the usual peak is too uncertain to tell a spike by."""
_STUCK_AFTER = {"temp_air": 12 * HOUR, "wind_speed": 12 * HOUR, "wind_direction": DAY, "pressure": DAY}
"""Seconds for which the weather never holds one value. A coarse sensor is given four times as long."""
_FINE_LEVELS = 100
"""A sensor that shows no more distinct values than this is a coarse one."""
_STEPS_TO_MOVE = 10
"""A flat stretch is a fault if the sun alone should have moved it by this many steps of its resolution."""
_DIM_SHARE = 0.03
"""Below this share of the usual peak, a flat stretch is only dim light on a coarse scale."""
_TOP_OF_DAY, _TOP_OF_FORTNIGHT = 0.98, 0.9
"""The shares of the day's peak, and of the best day nearby, from which a flat stretch counts as a top."""
_NEARBY_DAYS = 15
_LOWEST_SINE = 0.02
"""The sine of the sun's elevation, about one degree, below which no inverter reaches a limit."""
_DEAD_SHARE, _DEAD_HOURS = 0.002, 3
"""A day is dead if it stays under this share of the usual peak through so many hours of broad daylight."""
_TRIP_SHARE = 0.2
"""The share of the usual peak from which output must fall to nothing, for that to be a trip."""
_SNOW_BELOW_C = 5
"""Snow can lie on an array if the air was colder than this on that day or the day before."""
_SNOW_LATITUDE = 35
"""Degrees from the equator beyond which it can snow. A hundred metres of altitude count as one degree."""


class Track:
    """A variable's values, none missing, with the sun and the local day of each."""

    def __init__(self, variable: str, times: Floats, values: Floats, site: Site) -> None:
        self.variable, self.times, self.values, self.site = variable, times, values, site
        self.step = usual_step(times)
        if variable in SOLAR:
            self.sun = sun_position(times - self.step / 2, site.latitude, site.longitude)
            self.highest_sun = self.sun.elevation + _FASTEST_CLIMB * self.step / 2
            """An upper bound on the sun's elevation within each interval, in degrees."""
            days = (times - self.step / 2 + SECONDS_PER_DEGREE * site.longitude) // DAY
            self.day: Ints = np.cumsum(np.diff(days, prepend=days[0]) > 0)
            """The number of each value's day, counting only the days that have values."""
            self.day_starts = np.flatnonzero(np.diff(self.day, prepend=-1))
            self.daily_peaks = np.maximum.reduceat(values, self.day_starts)
            self.peak = float(np.quantile(self.daily_peaks, 0.9, method="lower"))
            """The usual peak of a good day, which a few spikes do not move."""


class Runs(NamedTuple):
    """Stretches of equal values, without a gap of more than three hours."""

    starts: Ints
    counts: Ints

    @classmethod
    def of(cls, times: Floats, values: Floats | Bools) -> "Runs":
        starts = np.flatnonzero(np.append(True, (values[1:] != values[:-1]) | (np.diff(times) > 3 * HOUR)))
        return cls(starts, np.diff(starts, append=len(values)))

    def rows(self, chosen: Bools) -> Bools:
        """Spread a mark for each stretch over the rows of that stretch."""
        return np.repeat(chosen, self.counts)


def impossible(track: Track) -> Bools:
    """Mark the values beyond the physical limits, light or output at night, and lone spikes of power."""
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
        offset = max(_NIGHT_SHARE * track.peak, 0 if track.variable == "power" else _NIGHT_LIGHT)
        bad |= (track.highest_sun < _NIGHT) & (values > offset)
    if track.variable == "power" and len(track.daily_peaks) >= _FEWEST_DAYS and track.peak > 0:
        around = pd.Series(values).rolling(7, center=True, min_periods=1).median().to_numpy()
        bad |= (values > _SPIKE * np.maximum(track.peak, around)) & (values > (track.site.capacity_w or 0))
    return bad


def flat_stretches(track: Track) -> dict[str, Bools]:
    """Mark the rows that are `stuck`, `capped` below what the array can give, or `clipped` at what it can."""
    runs = Runs.of(track.times, track.values)
    level, length = track.values[runs.starts], runs.counts * track.step
    if track.variable not in SOLAR:
        longest = _STUCK_AFTER.get(track.variable, np.inf)
        # A coarse sensor may show one value for long, and a calm has no speed or direction.
        fine = len(np.unique(level)) > _FINE_LEVELS or len(level) == 1
        return {"stuck": runs.rows((length >= longest * (1 if fine else 4)) & (level != 0))}
    sines = np.sin(np.radians(track.sun.elevation))
    lowest, highest = (extreme.reduceat(sines, runs.starts) for extreme in (np.minimum, np.maximum))
    steps = np.diff(np.unique(track.values))
    resolution = np.quantile(steps, 0.1) if len(steps) else 0
    should_move = level * (highest - lowest) / np.maximum(highest, 0.05) > _STEPS_TO_MOVE * resolution
    shortest = 3 * HOUR if track.variable in ("dni", "dhi") else HOUR  # which hardly follow the sun
    flat = (length >= shortest) & (runs.counts >= 3) & (level > max(_DIM_SHARE * track.peak, 0))
    flat &= should_move | (len(steps) == 0)
    if track.variable != "power":
        return {"stuck": runs.rows(flat & (runs.counts >= 4))}
    peaks, day = pd.Series(track.daily_peaks), track.day[runs.starts]
    before = peaks.rolling(_NEARBY_DAYS, min_periods=1).max().to_numpy()
    after = peaks[::-1].rolling(_NEARBY_DAYS, min_periods=1).max().to_numpy()[::-1]
    top_of_day = (level >= _TOP_OF_DAY * track.daily_peaks[day]) & (lowest > _LOWEST_SINE)
    clipped = top_of_day & (level >= _TOP_OF_FORTNIGHT * np.minimum(before, after)[day]) & (runs.counts >= 2)
    faulty = flat & ~clipped
    return {
        "stuck": runs.rows(faulty & ~top_of_day & (runs.counts >= 4)),
        "capped": runs.rows(faulty & top_of_day),
        "clipped": runs.rows(clipped & flat),
    }


def curtailed(track: Track, table: pd.DataFrame) -> Bools:
    """Mark the power that the agent would take for a lower bound, by the limit signals in `table`."""
    state = SiteState(track.site, table.index[0].timestamp(), {})
    held = set()
    for time, readings in rows(table[table.columns.intersection(["power", *LIMIT_SIGNALS])]):
        before = state.rejected["curtailed"]
        state.take(readings)
        if state.rejected["curtailed"] > before:
            held.add(time)
    return np.isin(track.times, list(held))


def dead_stretches(track: Track, air: Track | None) -> dict[str, Bools]:
    """Mark daylight without output as an `outage`, or as `snow` where it is cold enough for that."""
    daylight = track.sun.elevation > BROAD_DAYLIGHT
    if track.variable in ("dni", "dhi") or track.peak <= 0:
        return {}
    hours = np.add.reduceat(daylight, track.day_starts) * track.step / HOUR
    dead_days = (track.daily_peaks <= _DEAD_SHARE * track.peak) & (hours >= _DEAD_HOURS)
    dead = dead_days[track.day] & (track.highest_sun > 0)
    if track.variable == "ghi":  # which reads something even under snow
        return {"outage": dead}

    # A trip: from high output straight to none, and back. Shade would do that on most days.
    runs = Runs.of(track.times, track.values <= 0)
    ends = runs.starts + runs.counts
    sides = np.minimum(
        track.values[np.maximum(runs.starts - 2, 0)], track.values[np.minimum(ends + 1, len(dead) - 1)]
    )
    trips = (track.values[runs.starts] <= 0) & np.logical_and.reduceat(daylight, runs.starts)
    trips &= (sides > _TRIP_SHARE * track.peak) & (runs.counts >= max(2, HOUR / 2 / max(track.step, 1)))
    tripped = runs.rows(trips & (trips.sum() <= max(2, 0.1 * len(track.daily_peaks))))
    snowy = _could_be_snow(track, air)
    return {"outage": (dead & ~snowy) | tripped, "snow": dead & snowy}


def _could_be_snow(track: Track, air: Track | None) -> Bools:
    """Judge each row by the air's temperature where that is known, and else by season and latitude."""
    site = track.site
    month = track.times.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    summer = np.isin((month + (6 if site.latitude < 0 else 0) - 1) % 12 + 1, (6, 7, 8, 9))
    by_climate = ~summer & (abs(site.latitude) + site.altitude / 100 > _SNOW_LATITUDE)
    if air is None:
        return by_climate
    temperature = np.interp(track.times, air.times, air.values, np.nan, np.nan)
    coldest = pd.Series(np.fmin.reduceat(temperature, track.day_starts)).rolling(2, min_periods=1).min()
    lows = coldest.to_numpy()[track.day]
    return np.where(np.isnan(lows), by_climate, lows < _SNOW_BELOW_C)
