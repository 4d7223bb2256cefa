"""An array's clear-day curve, learned from its own recent output.

For each quarter hour of the day the curve is a high quantile, over recent days, of output divided by
modelled clear-sky irradiance. That takes in size, tilt, shade, clipping and ageing, and the model
carries it through the season. Until enough days are in, a prior fills in: the trained model's seed,
or else the modelled shape at the highest level seen. A curve that proves to be on another scale
altogether, as after a wrong unit, is given up with its seed.
"""

from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.outage import FREEZING
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.observations.timeline import DAY_MINUTES, Timeline
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN, reference
from sunahead_agent.times import DAY, MINUTE, QUARTER

BINS = 96
_DAYS = 21
_QUANTILE = 0.88
_DAYS_TO_LEAVE_SEED = 10
_DAYS_TO_LEAVE_SHAPE = 4
_SMOOTHING = np.array([1.0, 4.0, 8.0, 4.0, 1.0])
_FLOOR = 0.025
"""Of full-sun output: the least that the curve holds while the sun is up."""
_FAINT = 0.03
"""Of the curve: a day below this is an outage or snow, unless the curve itself is wrong."""
_BIN_CENTRES = 15 * (np.arange(BINS) + 0.5)
_MINUTE_CENTRES = np.arange(DAY_MINUTES) + 0.5


class ClearDayPrior(NamedTuple):
    """A clear-day curve as a trained model carries it."""

    day: int
    values: list[float]
    """One for each quarter hour from the instant `day`."""


class ClearDay:
    def __init__(self, site: Site, variable: str) -> None:
        self._site = site
        self._variable = variable
        self._days = np.empty((0, BINS))
        self._seed: Floats | None = None
        self._seed_refuted = False
        self._faint_days = 0
        """Since the last day that was learned from."""
        known = site.capacity_w * 0.85 if site.capacity_w else 1.0
        self._first_guess = 1.0 if variable == "poa_global" else known / FULL_SUN
        self._level = self._first_guess
        """Output per W/m2, over the whole day."""

    @property
    def learning(self) -> bool:
        """True while the array's scale is still a guess."""
        return self._seed is None and len(self._days) < 2

    @property
    def borrowed(self) -> bool:
        """True while the array's scale is known from a model's seed alone."""
        return self._seed is not None and not len(self._days)

    def set_prior(self, seed: ClearDayPrior | None) -> None:
        """Take `seed` in place of any earlier one."""
        self._seed, self._seed_refuted = None, False
        if seed:
            modelled = _by_bin(reference(self._site, seed.day + MINUTE * _MINUTE_CENTRES).plane)
            self._seed = _fill_gaps(_ratio(np.array(seed.values), modelled))
        if not len(self._days):
            self._level = self._first_guess

    def as_prior(self, timeline: Timeline, day: int) -> ClearDayPrior:
        first = timeline.position(day)
        curve = np.diff(timeline.clear[self._variable][first : first + DAY_MINUTES + 1])
        return ClearDayPrior(day, [round(value, 3) for value in _by_bin(curve).tolist()])

    def notice(self, timeline: Timeline, time: float, value: float) -> None:
        """In the first days, lift the curve at once when a reading shows the array to be larger."""
        if self.learning:
            level = value / max(timeline.sky.plane.item(timeline.position(time)), 150)
            if level > 1.25 * self._level:
                timeline.rescale_clear(self._variable, level / self._level)
                self._level = level

    def notice_past(self, timeline: Timeline) -> None:
        """As `notice`, for the last day's worth of readings that are already on the timeline."""
        if self.learning and (series := timeline.series.get(self._variable)):
            sums = np.diff(series.totals[: series.head + 1], axis=0)
            for minute in np.flatnonzero(sums[:, SECONDS] > 1)[-DAY_MINUTES:].tolist():
                mean = sums.item(minute, VALUE) / sums.item(minute, SECONDS)
                self.notice(timeline, timeline.origin + (minute + 1) * MINUTE, mean)

    def learn(self, timeline: Timeline, day: int) -> None:
        """Take in the finished day that began at instant `day`."""
        series = timeline.series.get(self._variable)
        if series is None:
            return
        minutes = slice(timeline.position(day), timeline.position(day + DAY))
        modelled = _by_bin(timeline.sky.plane[minutes])
        means = _means(timeline, self._variable, day)
        ratios = _ratio(means, modelled)
        # Under a curve that is far too high all output is suspect, so only frost excuses a faint day.
        if not self._faint(ratios) or (_means(timeline, "temp_air", day) <= FREEZING).any():
            ratios[_by_bin(series.suspect[minutes]) > 0] = np.nan
        faint = self._faint(ratios)
        if faint:
            known = np.isfinite(ratios)
            if self._stated_size_fits() or not _follows_the_sun(means[known], modelled[known]):
                return
            self._faint_days += 1
            if self._faint_days <= max(len(self._days), 1):
                return
        if faint or np.nanmedian(ratios) > self._level / _FAINT:
            self._start_afresh()
        self._days, self._faint_days = np.vstack([self._days, ratios])[-_DAYS:], 0

    def write_curve(self, timeline: Timeline, day: int) -> None:
        """Put the curve for the day that begins at instant `day` on the timeline."""
        minutes = slice(timeline.position(day), timeline.position(day + DAY))
        modelled = timeline.sky.plane[minutes]
        weights = _by_bin(modelled) ** 2
        ratios = self._ratios(weights)
        if weights.any():
            self._level = max(float(np.average(ratios, weights=weights)), 1e-6)
        peak = self._level * FULL_SUN
        curve = np.interp(_MINUTE_CENTRES, _BIN_CENTRES, ratios) * modelled
        floor = _FLOOR * peak * timeline.sky.twilight[minutes]
        timeline.set_clear_day(self._variable, day, np.maximum(curve, floor), peak)

    def state(self) -> dict[str, Any]:
        return {
            "level": self._level,
            "days": np.nan_to_num(self._days, nan=-1).tolist(),
            "faint_days": self._faint_days,
            "seed_refuted": self._seed_refuted,
        }

    def restore(self, state: dict[str, Any]) -> None:
        days = np.array(state["days"], float).reshape(-1, BINS)
        self._days, self._level = np.where(days < 0, np.nan, days), float(state["level"])
        self._faint_days, self._seed_refuted = int(state["faint_days"]), bool(state["seed_refuted"])
        if self._seed_refuted:
            self._seed = None

    def _faint(self, ratios: Floats) -> bool:
        return bool((ratios > _FAINT * self._level).sum() < 4)

    def _stated_size_fits(self) -> bool:
        stated = self._variable == "poa_global" or bool(self._site.capacity_w)
        return stated and self._level < 3 * self._first_guess

    def _start_afresh(self) -> None:
        self._seed_refuted |= self._seed is not None
        self._days, self._seed = np.empty((0, BINS)), None

    def _ratios(self, weights: Floats) -> Floats:
        if not len(self._days):
            return self._seed if self._seed is not None else np.full(BINS, self._level)
        counts = np.isfinite(self._days).sum(axis=0)
        seen = _fill_gaps(_column_quantile(self._days, counts))
        assert seen is not None
        seen = np.convolve(np.pad(seen, 2, mode="wrap"), _SMOOTHING / _SMOOTHING.sum(), mode="valid")
        if self._seed is not None:
            prior, trust = self._seed, counts / _DAYS_TO_LEAVE_SEED
        else:
            bright = seen[weights >= 0.25 * weights.max()]
            prior, trust = np.full(BINS, np.quantile(bright, 0.75)), counts / _DAYS_TO_LEAVE_SHAPE
        return prior + np.minimum(trust, 1) * (seen - prior)


def _by_bin(minutes: np.ndarray) -> Floats:
    return minutes.reshape(BINS, 15).mean(axis=1)


def _means(timeline: Timeline, variable: str, day: int) -> Floats:
    """NaN for a quarter hour that is not measured for the most part."""
    sums = timeline.sums(variable, day, 15, BINS)
    measured = sums[:, SECONDS] > QUARTER / 2
    return np.where(measured, sums[:, VALUE] / np.maximum(sums[:, SECONDS], 1), np.nan)


def _ratio(values: Floats, modelled: Floats) -> Floats:
    return np.where(modelled > 15, values / np.maximum(modelled, 15), np.nan)


def _follows_the_sun(means: Floats, modelled: Floats) -> bool:
    """As a working array's output does, and a dead meter's noise does not."""
    return bool(len(means) >= 16 and np.ptp(means) and np.corrcoef(means, modelled)[0, 1] > 0.6)


def _fill_gaps(ratios: Floats) -> Floats | None:
    known = np.flatnonzero(np.isfinite(ratios))
    return np.interp(np.arange(BINS), known, ratios[known]) if len(known) else None


def _column_quantile(days: Floats, counts: np.ndarray) -> Floats:
    """As numpy's nanquantile, which loops over the columns in Python."""
    ordered, columns = np.sort(days, axis=0), np.arange(BINS)
    rank = _QUANTILE * np.maximum(counts - 1, 0)
    low, high = ordered[np.floor(rank).astype(int), columns], ordered[np.ceil(rank).astype(int), columns]
    return low + rank % 1 * (high - low)
