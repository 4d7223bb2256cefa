"""A column's rough values, and the figures of them by which the checks on a name or a unit judge."""

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.clearsky import clear_sky
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.parsers.measures import Measure

_MOST_ROWS = 50_000
"""A longer series is judged by whole days from all over it, which together have about this many rows."""
_HIGH_SUN = 10
"""Degrees of elevation above which any array or light sensor shows something."""
HOTTEST_AIR = 57
"""Degrees Celsius: the world's record."""
SUNNY_PEAKS = (0.6, 1.5)
"""The shares of the clear sky's peak between which that of a few days' light usually lies."""
_CLOCK_ERRORS = HOUR * np.arange(-2, 3)
"""The seconds by which stamps are commonly off, as when UTC is read as a European zone."""


def profile(measure: Measure) -> pd.Series:
    """Return rough values in the standard unit, none missing, indexed by seconds since 1970."""
    known = ~np.isnan(measure.values)
    times, values = measure.times[known], measure.values[known]
    step = usual_step(times[:_MOST_ROWS]) or HOUR
    if measure.counter:
        times, values = times[1:], np.maximum(np.diff(values), 0) / np.maximum(np.diff(times), step)
    elif measure.unit.energy:
        values = values / step
    kept = times // DAY % (len(times) // _MOST_ROWS + 1) == 0
    return pd.Series(values[kept], times[kept]) if kept.any() else pd.Series(values, times)


def is_dead(measure: Measure) -> bool:
    """Tell whether the column has no values, or only zeros, or is a counter that never counts."""
    return not profile(measure).any()


def likeness_to_sun(measure: Measure, site: Site) -> float:
    """Return the correlation of the values' size with the sun's height, or 0 where either is constant."""
    values = profile(measure).abs()
    elevations = (sun_elevation(values.set_axis(values.index + error), site) for error in _CLOCK_ERRORS)
    return max(correlation(values, np.maximum(np.sin(np.radians(one)), 0)) for one in elevations)


def share_of_clear_sky(values: pd.Series, site: Site) -> float:
    """Return the peak of some light as a share of the clear sky's global irradiance at its own peak."""
    sun = sun_position(values.index.to_numpy(float), site.latitude, site.longitude)
    return peak_of(values) / max(peak_of(pd.Series(clear_sky(sun, site.altitude).ghi)), 1)


def sun_is_high(values: pd.Series, site: Site) -> Bools:
    """Mark the values at which any array or light sensor shows something."""
    return sun_elevation(values, site) > _HIGH_SUN


def rounding_of(values: pd.Series) -> float:
    """Return the step that the values are rounded to: the smallest difference between two of them."""
    return float(np.diff(np.unique(values.round(3))).min(initial=values.abs().max()))


def solar_days(values: pd.Series, site: Site) -> pd.Index:
    """Number the day of each value, from one solar midnight to the next."""
    return (values.index + site.longitude / 360 * DAY) // DAY


def peak_of(values: pd.Series) -> float:
    """Return the highest value but for spikes."""
    return float(values.quantile(0.99, interpolation="higher"))


def sun_elevation(values: pd.Series, site: Site) -> Floats:
    """Return the sun's height at each value, in degrees."""
    return sun_position(values.index.to_numpy(float), site.latitude, site.longitude).elevation


def correlation(one: pd.Series, other: pd.Series | Floats) -> float:
    if len(one) < 3 or not np.ptp(one) or not np.ptp(other):
        return 0.0
    return float(np.corrcoef(one, other)[0, 1])
