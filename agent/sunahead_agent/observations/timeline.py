"""A site's recent past and its sky, minute by minute.

Everything is held as running totals, so that the mean over any span costs two look-ups, for one
issue time or for a million. Position `p` is the instant `origin + 60 p`; a total at `p` covers all
that came before it. Days begin at the whole hour nearest the site's solar midnight.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats, shifted
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE, Series
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN, Reference, reference
from sunahead_agent.sky.sun import Sun
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_agent.variables import IN_PLANE

DAY_MINUTES = 1440
DAYS_BACK = 9
"""Whole days before today that a feature may look at."""
DAYS_AHEAD = 3
"""Whole days after today whose sky is worked out. An outlook touches two of them."""
LOWEST_SUN = 5.0
"""Degrees of elevation from which it counts as daylight: inverters are awake, and forecasts are scored."""


def running_total(values: Floats) -> Floats:
    """Return the sum of the values before each position, the end included."""
    return np.concatenate(([0.0], np.cumsum(values)))


def day_start(site: Site, time: float) -> int:
    """Return the start of the site's day: the last whole hour that is nearest to its solar midnight."""
    offset = round(site.longitude / 15) * HOUR
    return int((time + offset) // DAY) * DAY - offset


class Timeline:
    """The readings of the last nine days, beside the sun and the clear-sky references up to three ahead."""

    def __init__(self, site: Site, time: float, days: int = 1) -> None:
        """Start on the day of `time`. After `days` days the oldest ones make room."""
        self.site = site
        self.days = DAYS_BACK + days + DAYS_AHEAD
        self.minutes = self.days * DAY_MINUTES
        self.origin = day_start(site, time) - DAYS_BACK * DAY
        self.series: dict[str, Series] = {}
        """By name: a variable, or any other, such as `stuck:power` for readings that are set aside."""
        self.clear = {variable: np.zeros(self.minutes + 1) for variable in (*IN_PLANE, "ghi", "dni")}
        """Running totals of each solar variable's reference, in unit x minutes."""
        self.clear["dhi"] = self.clear["ghi"]
        self.peak = {variable: np.full(self.days, FULL_SUN) for variable in (*IN_PLANE, "ghi", "dni", "dhi")}
        """By day, what each would read in full sun."""
        sun = Sun(*(np.zeros(self.minutes) for _ in Sun._fields))
        self.sky = Reference(sun, *(np.zeros(self.minutes) for _ in Reference._fields[1:]))
        self.sun_height = np.zeros(self.minutes + 1)
        """Running totals of the sine of the sun's elevation."""
        self._daylight, self._twilight = np.zeros((2, self.minutes + 1), np.int32)
        self.before_rewriting: Callable[[], None] = lambda: None
        """Called before any change other than a reading that follows on from its series' last minute."""
        self._write_sky(0)

    def position(self, time: float) -> int:
        """Return the number of the minute in which an instant lies."""
        return int((time - self.origin) // MINUTE)

    def make_room(self, time: float) -> None:
        """See that the day of `time`, and the days ahead of it, are on the timeline."""
        day = self.position(time) // DAY_MINUTES
        if day < self.days - DAYS_AHEAD:
            return
        self.before_rewriting()
        days = day - DAYS_BACK
        self.origin += days * DAY
        for series in self.series.values():
            series.drop_oldest(days * DAY_MINUTES)
        for variable in IN_PLANE:
            self.clear[variable] = running_total(shifted(self.clear_curve(variable), days * DAY_MINUTES))
            self.peak[variable] = shifted(self.peak[variable], days, FULL_SUN)
        for curve in _curves(self.sky):
            curve[:] = shifted(curve, days * DAY_MINUTES)
        self._write_sky(max(self.days - days, 0))

    def drop_if_empty(self, name: str) -> None:
        """Free a series whose readings have all made room. It takes over half a megabyte even so."""
        if name in self.series and not self.series[name].head:
            del self.series[name]

    def set_clear_day(self, variable: str, day: int, curve: Floats, peak: float) -> None:
        """Fix the reference of an in-plane variable for the day that begins at instant `day`."""
        first = self.position(day)
        totals = self.clear[variable]
        totals[first : first + DAY_MINUTES + 1] = totals[first] + running_total(curve)
        self.peak[variable][first // DAY_MINUTES] = peak

    def clear_curve(self, variable: str) -> Floats:
        """Return the reference in each minute."""
        return np.diff(self.clear[variable])

    def follow_clear(self, variable: str, before: Floats) -> None:
        """Set past readings against the present reference; they were entered against the curve `before`."""
        if series := self.series.get(variable):
            totals = series.totals[: series.head + 1]
            factors = np.divide(self.clear_curve(variable), before, np.ones_like(before), where=before > 1e-9)
            totals[1:, CLEAR] = np.cumsum(np.diff(totals[:, CLEAR]) * factors[: series.head])
            series.changed_from = 0

    def fork(self) -> "Timeline":
        """Return a copy whose in-plane references can be changed alone. All else is shared."""
        twin = copy.copy(self)
        twin.series = _own_in_plane(self.series)
        twin.clear, twin.peak = _own_in_plane(self.clear), _own_in_plane(self.peak)
        return twin

    def rescale_clear(self, variable: str, factor: float) -> None:
        """Correct the whole reference, past readings' share included, by one factor."""
        self.before_rewriting()
        self.clear[variable] *= factor
        self.peak[variable] *= factor
        if variable in self.series:
            self.series[variable].totals[:, CLEAR] *= factor
            self.series[variable].changed_from = 0

    def distrust(self, variable: str, start: float, end: float, newest: bool = False) -> None:
        """Mark the minutes that a span touches as suspect. `newest` says that they were entered just now."""
        if series := self.series.get(variable):
            if not newest:
                self.before_rewriting()
            first = max(self.position(start), 0)
            series.suspect[first : max(math.ceil((end - self.origin) / MINUTE), 0)] = True
            series.changed_from = min(series.changed_from, first)

    def clear_mean(self, variable: str, start: float, end: float) -> float:
        """Return a solar variable's mean reference over the minutes that a span touches."""
        totals = self.clear[variable]
        first, last = int((start - self.origin) // MINUTE), math.ceil((end - self.origin) / MINUTE)
        if last <= first:
            last = first + 1
        return (totals.item(last) - totals.item(first)) / (last - first)

    def add(self, variable: str, start: float, end: float, value: float, weight: int = 1) -> None:
        """Enter the mean of a span. A weight of -1 takes it out again."""
        series = self.series.get(variable)
        if series is None or start < self.origin + series.head * MINUTE:
            self.before_rewriting()
        if series is None:
            series = self.series[variable] = Series(self.minutes)
        # The reference is averaged over the same span as the reading, so the index is level within it.
        clear = self.clear_mean(variable, start, end) if variable in self.clear else 0.0
        rates = (weight * value, weight, weight * clear, weight / (end - start))
        series.add(start - self.origin, end - self.origin, rates)

    def sums(self, variable: str, start: float, width: int, count: int) -> Floats:
        """Return a series' four columns, summed over `count` blocks of `width` minutes from `start`."""
        if variable not in self.series:
            return np.zeros((count, 4))
        totals = self.series[variable].at(self.position(start) + width * np.arange(count + 1))
        return totals[1:] - totals[:-1]

    def means(self, variable: str, start: float, width: int, count: int, least: float = 0.5) -> Floats:
        """Return the means of those blocks, or NaN where no more than the share `least` was measured."""
        sums = self.sums(variable, start, width, count)
        measured = sums[:, SECONDS] > least * width * MINUTE
        return sums[:, VALUE] / np.where(measured, sums[:, SECONDS], np.nan)

    def elevation(self, time: float) -> float:
        """Return the sun's elevation in degrees."""
        return self.sky.sun.elevation.item(self.position(time))

    def peak_on(self, variable: str, time: float) -> float:
        """Return what a solar variable would read in full sun, on the day of `time`."""
        return self.peak[variable].item(self.position(time) // DAY_MINUTES)

    def lit(self, position: int) -> bool:
        """Tell whether the hour from `position` has any twilight or day."""
        return self._twilight.item(position + 60) > self._twilight.item(position)

    def daylight_seconds(self, start: float, end: float) -> float:
        """Return for how long the sun was high enough to wake an inverter between two instants."""
        first, last = (min(max(self.position(time), 0), self.minutes) for time in (start, end))
        return (self._daylight.item(last) - self._daylight.item(first)) * MINUTE

    def _write_sky(self, first_day: int) -> None:
        """Fill in the sky from that day on. A day at a time, since the arithmetic needs many copies."""
        for first in range(first_day * DAY_MINUTES, self.minutes, DAY_MINUTES):
            day = reference(self.site, self.origin + MINUTE * (first + np.arange(DAY_MINUTES) + 0.5))
            for whole, part in zip(_curves(self.sky), _curves(day), strict=True):
                whole[first : first + DAY_MINUTES] = part
        np.cumsum(self.sky.ghi, out=self.clear["ghi"][1:])
        np.cumsum(self.sky.dni, out=self.clear["dni"][1:])
        np.cumsum(np.sin(np.radians(self.sky.sun.elevation)), out=self.sun_height[1:])
        np.cumsum(self.sky.sun.elevation > LOWEST_SUN, out=self._daylight[1:])
        np.cumsum(self.sky.twilight > 0, out=self._twilight[1:])


def _own_in_plane(parts: dict[str, Any]) -> dict[str, Any]:
    return {name: copy.deepcopy(part) if name in IN_PLANE else part for name, part in parts.items()}


def _curves(sky: Reference) -> tuple[Floats, ...]:
    return (*sky.sun, *sky[1:])
