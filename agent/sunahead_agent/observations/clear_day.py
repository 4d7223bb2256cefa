"""An array's clear-day curve, learned from its own recent output.

For each quarter hour of the day, output is divided by the modelled clear-sky irradiance. A high quantile of
that ratio over recent days takes in size, tilt, shade, clipping and ageing, and the modelled irradiance
carries it through the season. Three things fill in where the days do not tell:

- Until enough days are in, a prior does: the curve that a trained model brings, or else the modelled shape
  at the highest level seen.
- Where the array is often held back, its geometry does, and the curve stays above every lower bound.
- A curve that proves to be on another scale altogether, as after a wrong unit, starts afresh.
"""

from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.geometry import fitted_curve
from sunahead_agent.observations.hidden_sky import BOUNDS
from sunahead_agent.observations.limits import usually_limited
from sunahead_agent.observations.outage import FREEZING
from sunahead_agent.observations.timeline import DAY_MINUTES, Timeline
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN, reference
from sunahead_agent.sky.sun import Sun
from sunahead_agent.times import DAY, MINUTE

BINS = 96
"""The quarter hours of a day."""
_DAYS = 21
"""The days that the curve looks back on: enough to hold clear ones, and few enough to follow the season."""
_QUANTILE = 0.88
"""Below the maximum, which the edges of clouds lift above a clear sky's output."""
_DAYS_TO_LEAVE_PRIOR = 10
_DAYS_TO_LEAVE_SHAPE = 4
"""The days after which the array's own have wholly replaced a model's curve, and the modelled shape."""
_SMOOTHING = np.array([1.0, 4.0, 8.0, 4.0, 1.0]) / 18
"""Weights of neighbouring quarter hours."""
_FLOOR = 0.025
"""The share of full-sun output that the curve holds at least, while the sun is up."""
_FAINT = 0.03
"""A day under this share of the curve is an outage or snow, unless the curve itself is wrong."""
_FIRST_YIELD = 0.85
"""The share of `capacity_w` that is expected in full sun before any day is known."""
_LEAST_LIGHT = 15.0
"""W/m2 of modelled irradiance under which a ratio is mostly noise."""
_LEAST_LIGHT_TO_LIFT = 150.0
"""W/m2. A single reading at a lower sun is taken as if it came at this, lest dawn inflate the level."""
_LIFTING = 1.25
"""A reading this many times over the guessed curve is more than the edge of a cloud."""
_SELDOM, _OFTEN = 0.1, 0.4
"""Geometry takes over as the share of days on which a quarter hour was limited rises between these."""
_BIN_CENTRES = 15 * (np.arange(BINS) + 0.5)
_MINUTE_CENTRES = np.arange(DAY_MINUTES) + 0.5


class ClearDayPrior(NamedTuple):
    """A clear-day curve as a trained model carries it."""

    day: int
    values: list[float]
    """One for each quarter hour from the instant `day`."""


class ClearDay:
    """The curve of one variable in the array's plane. Its ratios are in the variable's unit per W/m2."""

    def __init__(self, site: Site, variable: str) -> None:
        self._site = site
        self._variable = variable
        self._days = np.empty((0, BINS))
        """The ratios of the free readings, with a row for each day and NaN where there was none."""
        self._bounds = np.empty((0, BINS))
        """The same for the limited readings. It has no row while none of the last days had one."""
        self._prior: Floats | None = None
        self._prior_refuted = False
        self._faint_days = 0
        """The faint days since the last one that was learned from."""
        known = site.capacity_w * _FIRST_YIELD if site.capacity_w else 1.0
        self._first_guess = 1.0 if variable == "poa_global" else known / FULL_SUN
        self._level = self._first_guess
        """The ratio over the whole day."""

    @property
    def learning(self) -> bool:
        """True while the array's scale is still a guess."""
        return self._prior is None and len(self._days) < 2

    @property
    def unscaled(self) -> bool:
        """True while nothing at all tells the array's size."""
        return self.learning and not self._size_is_stated and self._level < _LIFTING * self._first_guess

    @property
    def borrowed(self) -> bool:
        """True while the array's scale is known from a model's prior alone."""
        return self._prior is not None and not len(self._days)

    def set_prior(self, prior: ClearDayPrior | None) -> None:
        """Take `prior` in place of any earlier one."""
        self._prior, self._prior_refuted = None, False
        if prior:
            modelled = _by_bin(reference(self._site, prior.day + MINUTE * _MINUTE_CENTRES).plane)
            self._prior = _fill_gaps(_ratio(np.array(prior.values), modelled))
        if not len(self._days):
            self._level = self._first_guess

    def as_prior(self, timeline: Timeline, day: int) -> ClearDayPrior:
        """Return the curve of the day that begins at instant `day`, for a model to carry."""
        curve = timeline.clear_curve(self._variable)[_minutes_of(timeline, day)]
        return ClearDayPrior(day, [round(value, 3) for value in _by_bin(curve).tolist()])

    def notice(self, timeline: Timeline, time: float, value: float) -> None:
        """In the first days, lift the curve at once when a reading shows the array to be larger."""
        if self.learning:
            level = value / max(timeline.sky.plane.item(timeline.position(time)), _LEAST_LIGHT_TO_LIFT)
            if level > _LIFTING * self._level:
                timeline.rescale_clear(self._variable, level / self._level)
                self._level = level

    def notice_past(self, timeline: Timeline) -> None:
        """Do as `notice` does, for the last day's worth of readings that are already on the timeline."""
        if self.learning and (series := timeline.series.get(self._variable)):
            means = timeline.means(self._variable, timeline.origin, 1, series.head, least=1 / MINUTE)
            means[series.suspect[: series.head]] = np.nan
            for minute in np.flatnonzero(np.isfinite(means))[-DAY_MINUTES:].tolist():
                self.notice(timeline, timeline.origin + (minute + 1) * MINUTE, means[minute])

    def learn(self, timeline: Timeline, day: int) -> None:
        """Take in the finished day that began at instant `day`."""
        series = timeline.series.get(self._variable)
        if series is None:
            return
        modelled = _by_bin(timeline.sky.plane[_minutes_of(timeline, day)])
        means = timeline.means(self._variable, day, 15, BINS)
        suspect = _by_bin(series.suspect[_minutes_of(timeline, day)]) > 0
        if self._variable == "power":
            bounds = timeline.means(BOUNDS, day, 15, BINS, least=0.01)
            self._keep_bounds(_ratio(bounds, modelled))
            means[np.isfinite(bounds)] = np.nan
            suspect &= ~usually_limited(timeline, day)  # those are true readings, if no fair sample
        ratios = _ratio(means, modelled)
        # Under a curve that is far too high all output is suspect, so only frost excuses a faint day.
        if not self._is_faint(ratios) or (timeline.means("temp_air", day, 15, BINS) <= FREEZING).any():
            ratios[suspect] = np.nan
        if self._is_faint(ratios):
            known = np.isfinite(ratios)
            if self._stated_size_fits() or not _follows_the_sun(means[known], modelled[known]):
                return
            self._faint_days += 1
            if self._faint_days <= max(len(self._days), 1):
                return
            self._start_afresh()
        elif np.nanmedian(ratios) > self._level / _FAINT:
            self._start_afresh()
        self._days, self._faint_days = np.vstack([self._days, ratios])[-_DAYS:], 0

    def write_curve(self, timeline: Timeline, day: int) -> None:
        """Put the curve for the day that begins at instant `day` on the timeline."""
        minutes = _minutes_of(timeline, day)
        modelled = timeline.sky.plane[minutes]
        weights = _by_bin(modelled) ** 2
        ratios = self._free_ratios(weights)
        if len(self._bounds) and weights.any():
            sun = Sun(*(angles[minutes][7::15] for angles in timeline.sky.sun))
            ratios = self._through_limits(ratios, sun, _by_bin(modelled))
        if weights.any():
            self._level = max(float(np.average(ratios, weights=weights)), 1e-6)
        peak = self._level * FULL_SUN
        curve = np.interp(_MINUTE_CENTRES, _BIN_CENTRES, ratios) * modelled
        floor = _FLOOR * peak * timeline.sky.twilight[minutes]
        timeline.set_clear_day(self._variable, day, np.maximum(curve, floor), peak)

    def state(self) -> dict[str, Any]:
        """The keys are those of the store's format, where a prior is called a seed. -1 stands for NaN."""
        return {
            "level": self._level,
            "days": np.nan_to_num(self._days, nan=-1).tolist(),
            "bounds": np.nan_to_num(self._bounds, nan=-1).tolist(),
            "faint_days": self._faint_days,
            "seed_refuted": self._prior_refuted,
        }

    def restore(self, state: dict[str, Any]) -> None:
        tables = (
            np.array(rows, float).reshape(-1, BINS) for rows in (state["days"], state.get("bounds", ()))
        )
        self._days, self._bounds = (np.where(table < 0, np.nan, table) for table in tables)
        self._level = float(state["level"])
        self._faint_days, self._prior_refuted = int(state["faint_days"]), bool(state["seed_refuted"])
        if self._prior_refuted:
            self._prior = None

    @property
    def _size_is_stated(self) -> bool:
        return self._variable == "poa_global" or bool(self._site.capacity_w)

    def _stated_size_fits(self) -> bool:
        return self._size_is_stated and self._level < 3 * self._first_guess

    def _is_faint(self, ratios: Floats) -> bool:
        """Tell whether a day had less than an hour of output worth the name."""
        return bool((ratios > _FAINT * self._level).sum() < 4)

    def _start_afresh(self) -> None:
        self._prior_refuted |= self._prior is not None
        self._days, self._bounds, self._prior = np.empty((0, BINS)), self._bounds[-1:], None

    def _keep_bounds(self, ratios: Floats) -> None:
        kept = np.vstack([self._bounds, ratios])[-_DAYS:]
        self._bounds = kept if np.isfinite(kept).any() else kept[:0]

    def _free_ratios(self, weights: Floats) -> Floats:
        """Return each quarter hour's ratio by the free readings, and by the prior where those are few."""
        if not len(self._days):
            return self._prior if self._prior is not None else np.full(BINS, self._level)
        seen = _fill_gaps(_high_quantile(self._days))
        assert seen is not None  # a day is kept only if it has readings
        seen = np.convolve(np.pad(seen, 2, mode="wrap"), _SMOOTHING, mode="valid")
        counts = np.isfinite(self._days).sum(axis=0)
        if self._prior is not None:
            prior, trust = self._prior, counts / _DAYS_TO_LEAVE_PRIOR
        else:
            bright = seen[
                weights >= 0.25 * weights.max()
            ]  # half the noon's irradiance, as weights are squares
            prior, trust = np.full(BINS, np.quantile(bright, 0.75)), counts / _DAYS_TO_LEAVE_SHAPE
        return prior + np.minimum(trust, 1) * (seen - prior)

    def _through_limits(self, ratios: Floats, sun: Sun, modelled: Floats) -> Floats:
        """Lift the ratios of the quarter hours that are often limited.

        Limits strike on bright days, so what is left to see at such a time is the dim ones.
        """
        free, limited = (np.isfinite(table).sum(axis=0) for table in (self._days, self._bounds))
        seen, bounds = (np.nan_to_num(_high_quantile(table)) for table in (self._days, self._bounds))
        hidden = np.interp(limited / np.maximum(free + limited, 1), (_SELDOM, _OFTEN), (0, 1))
        hidden = np.convolve(np.pad(hidden, 2, mode="wrap"), _SMOOTHING, mode="valid")
        weights = (1 - hidden) ** 2 * np.minimum(free / _DAYS_TO_LEAVE_PRIOR, 1)
        if self._prior is not None:  # a model's curve was seen on other days, and counts like them
            seen, weights = np.where(free, ratios, self._prior), np.maximum(weights, 1 - np.minimum(free, 1))
        curve = fitted_curve(self._site, sun, seen * modelled, weights, bounds * modelled)
        geometric = np.maximum(curve / np.maximum(modelled, _LEAST_LIGHT), seen)
        return np.maximum(ratios + hidden * (geometric - ratios), bounds)


def _minutes_of(timeline: Timeline, day: int) -> slice:
    return slice(timeline.position(day), timeline.position(day + DAY))


def _by_bin(minutes: np.ndarray) -> Floats:
    return minutes.reshape(BINS, 15).mean(axis=1)


def _ratio(values: Floats, modelled: Floats) -> Floats:
    return np.where(modelled > _LEAST_LIGHT, values / np.maximum(modelled, _LEAST_LIGHT), np.nan)


def _follows_the_sun(means: Floats, modelled: Floats) -> bool:
    """Tell a working array's output from a dead meter's noise, given four hours of it or more."""
    return bool(len(means) >= 16 and np.ptp(means) and np.corrcoef(means, modelled)[0, 1] > 0.6)


def _fill_gaps(ratios: Floats) -> Floats | None:
    known = np.flatnonzero(np.isfinite(ratios))
    return np.interp(np.arange(BINS), known, ratios[known]) if len(known) else None


def _high_quantile(days: Floats) -> Floats:
    """Return each column's `_QUANTILE`, as numpy's nanquantile would, which is slow and warns of NaN."""
    if not len(days):
        return np.full(BINS, np.nan)
    ordered, columns = np.sort(days, axis=0), np.arange(BINS)
    rank = _QUANTILE * np.maximum(np.isfinite(days).sum(axis=0) - 1, 0)
    low, high = ordered[np.floor(rank).astype(int), columns], ordered[np.ceil(rank).astype(int), columns]
    return low + rank % 1 * (high - low)
