"""Holds a column against what its variable looks like, since a name is only a guess.

The file's clock is checked later, so these checks judge by peaks, shapes and lengths of day.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_agent.variables import LIMIT_SIGNALS, SOLAR, VARIABLES
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.names import TELLS_PLAINLY, ranks
from sunahead_trainer.history.quality.profiles import (
    HOTTEST_AIR,
    SUNNY_PEAKS,
    correlation,
    peak_of,
    profile,
    rounding_of,
    share_of_clear_sky,
    solar_days,
    sun_elevation,
)

_NIGHT_SHARE = 0.1
"""The darkest hour of sunlight or output stays under this share of the brightest."""
_ACTIVE_SHARE, _TWILIGHT = 0.02, 2 * HOUR
"""No array gives this share of its peak for so much longer than the sun is up."""
_SUNNY_BEAM = 100
"""In W/m2. Where the beam reaches this, it passes the global irradiance at some time while the sun is low."""
_LOW_SUN_GHI = 300
"""In W/m2. Under this the sun may be so low that the clear sky is known too roughly to judge by."""
_WIDEST_SWING = 28
"""Kelvin from a usual day's low to its high. Deserts reach about 22."""
_NIGHTLY_FALL = 6
"""Kelvin from the mean of a hot day down to its low."""
_HEATED_SWING, _HEATED_CORRELATION = 12, 0.93
"""A part that the sun heats swings by so many kelvin, and follows output this closely. The air lags."""
_SAME_SENSOR = 0.9999
"""No array follows a light sensor as closely as this correlation."""
_RAGGED = 0.08
"""The mean size of the kinks in a curve, as a share of its level, from which it shows passing clouds."""


def misfit(measure: Measure, site: Site, others: Mapping[str, Measure]) -> str | None:
    """Say why the values are not this variable in any unit. `others` were read from the same sheet."""
    variable, values = measure.variable, profile(measure)
    if values.empty:
        return "has no values"
    if variable in LIMIT_SIGNALS:
        return None
    if variable not in SOLAR:
        if values.nunique() == 1 and np.ptp(values.index) >= DAY:
            return f"is always {values.iloc[0]:g}"
        return _not_air(measure, values, site, others) if variable == "temp_air" else None
    if not values.any():
        return "is always 0"
    if not _has_nights(values, site):
        return "does not follow the sun, for it shows no night"
    if variable == "power" and _flows_both_ways(values):
        return "flows both ways, as a battery or the grid does"
    if variable == "power":
        return _outlasts_the_sun(values, site) or _light_in_another_unit(measure, values, others)
    if variable == "dni" and _is_horizontal(measure, values, others):
        return f"never passes {others['ghi'].column!r}, as if it were the beam on level ground"
    if variable == "ghi" and _is_tilted(measure, values, site):
        return "is brighter than the clear sky on level ground, as if its sensor were tilted"
    if "power" in others and misses_the_clouds(values, profile(others["power"])):
        return f"shows none of the clouds that {others['power'].column!r} does, as if it were a forecast"
    return None


def _has_nights(values: pd.Series, site: Site) -> bool:
    """Tell whether some hour of the day is dark. Where the file or the sun has no night, it may be so."""
    by_hour = values.abs().groupby(values.index % DAY // HOUR).quantile(0.5)
    if len(by_hour) < 22 or np.mean(sun_elevation(values, site) < 0) < 0.1:
        return True
    return bool(by_hour.min() <= _NIGHT_SHARE * peak_of(values.abs()))


def _flows_both_ways(values: pd.Series) -> bool:
    """Tell whether the values range widely on both sides of 0, unlike output with a steady standby draw."""
    wide = _NIGHT_SHARE * peak_of(values.abs())
    return all(side[side > wide].nunique() > max(5, len(values) / 200) for side in (values, -values))


def _outlasts_the_sun(values: pd.Series, site: Site) -> str | None:
    """Notice a battery or the grid in the column. A steady standby draw is neither."""
    active = (values.abs() > _ACTIVE_SHARE * peak_of(values.abs())) & (values.diff() != 0)
    step, days = usual_step(values.index.to_numpy(float)), solar_days(values, site)
    lasts = active.groupby(days).sum() * step
    if len(values) < 24 or step > HOUR:
        return None
    times = lasts.index.to_numpy(float)[:, None] * DAY + np.arange(0, DAY, 10 * MINUTE)
    daylight = DAY * np.mean(sun_position(times, site.latitude, site.longitude).elevation > 0, axis=1)
    if np.mean(lasts > daylight + _TWILIGHT + step) > 1 / 3:
        return "goes on for hours after dark, as a battery or the grid does"
    return None


def _is_tilted(measure: Measure, values: pd.Series, site: Site) -> bool:
    """Tell whether a bare "irradiance" is that on the array's plane. It shows only where the sun is low."""
    if ranks(measure.column).get("ghi", TELLS_PLAINLY) >= TELLS_PLAINLY or np.ptp(values.index) < DAY:
        return False
    peak = peak_of(values)
    return (
        _LOW_SUN_GHI < peak < VARIABLES["ghi"].highest and share_of_clear_sky(values, site) > SUNNY_PEAKS[1]
    )


def _is_horizontal(measure: Measure, values: pd.Series, others: Mapping[str, Measure]) -> bool:
    """Tell whether "direct" light is the part of the global irradiance, and not that which faces the sun."""
    if ranks(measure.column).get("dni", 0) >= TELLS_PLAINLY or "ghi" not in others:
        return False
    beam, whole = values.align(profile(others["ghi"]), "inner")
    return bool(beam.max() > _SUNNY_BEAM and not (beam > whole + _SUNNY_BEAM / 5).any())


def _light_in_another_unit(measure: Measure, values: pd.Series, others: Mapping[str, Measure]) -> str | None:
    """Notice a weather station's "solar energy", which is its irradiance added up."""
    if measure.assumed and ranks(measure.column).get("power", 0) < TELLS_PLAINLY and "ghi" in others:
        values, light = values.align(profile(others["ghi"]), "inner")
        if correlation(values, light) > _SAME_SENSOR:
            return f"is {others['ghi'].column!r} in another unit"
    return None


def misses_the_clouds(light: pd.Series, power: pd.Series) -> bool:
    """Tell whether the light is smooth where the power is ragged, and shares none of its kinks."""
    light, power = light.align(power, "inner")
    lit = (power > _NIGHT_SHARE * peak_of(power)) & power.diff().diff().notna()
    if lit.sum() < 50 or not light[lit].any():
        return False
    light_kinks, power_kinks = (values.diff().diff()[lit] / values[lit].mean() for values in (light, power))
    by_rounding = rounding_of(power) / power[lit].mean()
    ragged = power_kinks.abs().mean() > max(_RAGGED, 2 * light_kinks.abs().mean(), 2 * by_rounding)
    return bool(ragged) and correlation(light_kinks, power_kinks) < 0.2


def _not_air(measure: Measure, values: pd.Series, site: Site, others: Mapping[str, Measure]) -> str | None:
    """Notice the temperature of an inverter or a module."""
    if np.mean(values == 0) > 0.1 and np.mean((values != 0) & (values.abs() < 10)) < 0.01:
        return "leaps between 0 and warm, as an inverter's own temperature does when it sleeps"
    may_be_fahrenheit = measure.assumed and peak_of(values) > HOTTEST_AIR
    days = values.groupby(solar_days(values, site))
    swing = (days.max() - days.min()).quantile(0.5, interpolation="higher") / (
        1.8 if may_be_fahrenheit else 1
    )
    if swing > _WIDEST_SWING:
        return f"swings by {swing:.0f} C in a day, as an inverter or a module does and the air does not"
    # The hottest months average 40 C in the deserts, and about half a degree less for each further degree.
    hottest = 42 - max(abs(site.latitude) - 30, 0) / 2
    says_air = ranks(measure.column).get("temp_air", 0) >= TELLS_PLAINLY
    too_warm = days.min().median() > hottest - _NIGHTLY_FALL or (values.median() > hottest and not says_air)
    if too_warm and not may_be_fahrenheit and np.ptp(values.index) >= DAY:
        return f"is usually {values.median():.0f} C, which is too warm for the air"
    if says_air:
        return None
    for source in (others[variable] for variable in ("power", "poa_global", "ghi") if variable in others):
        if (
            swing > _HEATED_SWING
            and correlation(*values.align(profile(source), "inner")) > _HEATED_CORRELATION
        ):
            return f"rises and falls with {source.column!r}, as an inverter or a module does"
    return None
