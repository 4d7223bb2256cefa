"""Holds a column against what its variable looks like, since a name is only a guess.

There are two kinds of doubt. The values may be something else altogether, or they may be the variable in
another unit. Neither test trusts the file's clock, which is checked later, and nothing is ever rescaled.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.history import Column
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import LIMIT_SIGNALS, SOLAR, VARIABLES
from sunahead_trainer.history.advice import set_column
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.names import TELLS_PLAINLY, ranks, speaks_of_energy
from sunahead_trainer.history.parsers.units import all_units, unit_named

_MOST_ROWS = 50_000
"""A longer series is judged by whole days from all over it, which together have about this many rows."""
_HIGH_SUN = 10
"""Degrees of elevation above which any array or light sensor shows something."""
_SMALLEST_PEAK = {"power": 30, "ghi": 2, "dni": 2, "dhi": 2, "poa_global": 2}
"""In W or W/m2. No array and no daylight stays under this, though every value in kW/m2 does."""
_SUNNY_KW = 0.5
"""The beam that a sunny hour passes, in kW/m2."""
_SMALLEST_SHARE = 1 / 200
"""The share of `capacity_w` that even a dull winter's day passes."""
_CONFIRMING_SHARE = 0.2
"""A peak above this share of `capacity_w` proves the unit, since no other lies within a factor of ten."""
_NIGHT_SHARE = 0.1
"""The darkest hour of sunlight or output stays under this share of the brightest."""
_HOTTEST_AIR = 57
"""Degrees Celsius: the world's record."""
_WIDEST_SWING = 28
"""Kelvin from a usual day's low to its high. Deserts reach about 22."""
_HEATED_SWING, _HEATED_CORRELATION = 12, 0.93
"""A part that the sun heats swings by so many kelvin, and follows output this closely. The air lags."""
_SAME_SENSOR = 0.9999
"""No array follows a light sensor as closely as this correlation."""
_RAGGED = 0.08
"""The mean size of the kinks in a curve, as a share of its level, from which it shows passing clouds."""


class Doubt(NamedTuple):
    """What speaks against the way in which a column is read."""

    finding: str
    advice: str
    """A whole sentence that names the setting which would mend it."""
    setting: Column | None = None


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
    return _correlation(values, np.maximum(np.sin(np.radians(_elevation(values, site))), 0))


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
    if variable == "power":
        return _light_in_another_unit(measure, values, others)
    if "power" in others and _misses_the_clouds(values, profile(others["power"])):
        return f"shows none of the clouds that {others['power'].column!r} does, as if it were a forecast"
    return None


def unit_doubt(measure: Measure, values: pd.Series, site: Site) -> Doubt | None:
    """Judge the size and sign of `values`, which are the measure's or those of a sum that it is part of."""
    variable, setting = measure.variable, measure.setting
    if not values.any() or (variable in SOLAR and not (_elevation(values, site) > _HIGH_SUN).any()):
        return None
    if variable in SOLAR and -values.quantile(0.1) > max(3 * values.max(), _SMALLEST_PEAK[variable]):
        turned = replace(setting, sign=-setting.sign)
        return Doubt(
            f"is negative by day, down to {values.min():g} {VARIABLES[variable].unit}",
            f"If that is production, {set_column(variable, turned)}.",
            turned,
        )
    finding = _wrong_size(variable, values, site)
    if finding is None or (variable == "dni" and _may_be_overcast(measure, values)):
        return None
    also = " Or correct capacity_w under [site]." if variable == "power" and site.capacity_w else ""
    as_written = (values - measure.unit.offset) / measure.unit.factor
    energy = measure.unit.energy or _may_be_energy(measure)
    if energy and not measure.unit.energy:
        as_written = as_written / (usual_step(measure.times) or HOUR)
    for unit in filter(None, (unit_named(variable, name) for name in all_units(variable))):
        if unit.energy == energy and not _wrong_size(variable, as_written * unit.factor + unit.offset, site):
            better = replace(setting, unit=unit.name)
            return Doubt(finding, f"If it is in {unit.name}, {set_column(variable, better)}.{also}", better)
    return Doubt(finding, f"Check its `unit` under [history.columns].{also}")


def assumed_watts(measure: Measure, values: pd.Series, site: Site) -> Doubt | None:
    """Doubt power that has no unit, unless `capacity_w` bears it out. A plant's kW look like a home's W."""
    if measure.variable != "power" or not measure.assumed or not values.any():
        return None
    if site.capacity_w and _peak(values) > _CONFIRMING_SHARE * site.capacity_w:
        return None
    likeliest, others = (
        ("Wh", '"kWh", "W" or "kW"') if _may_be_energy(measure) else ("kW", '"W", "Wh" or "kWh"')
    )
    advice = set_column("power", replace(measure.setting, unit=likeliest))
    return Doubt(
        f"has no unit, and is read in W, so that power peaks at {values.max():g} W",
        f"If it is in {likeliest}, {advice}. Otherwise give the unit there as {others}.",
    )


def _may_be_energy(measure: Measure) -> bool:
    return measure.assumed and measure.variable in SOLAR and speaks_of_energy(measure.column)


def _peak(values: pd.Series) -> float:
    """Return the highest value but for spikes."""
    return float(values.quantile(0.99, interpolation="higher"))


def _elevation(values: pd.Series, site: Site) -> Floats:
    return sun_position(values.index.to_numpy(float), site.latitude, site.longitude).elevation


def _correlation(one: pd.Series, other: pd.Series | Floats) -> float:
    if len(one) < 3 or not np.ptp(one) or not np.ptp(other):
        return 0.0
    return float(np.corrcoef(one, other)[0, 1])


def _wrong_size(variable: str, values: pd.Series, site: Site) -> str | None:
    limits, peak, middle = VARIABLES[variable], _peak(values), float(values.median())
    if variable == "power" and site.capacity_w:
        wrong = 0 < peak < _SMALLEST_SHARE * site.capacity_w or peak > 2 * site.capacity_w
        return f"peaks near {peak:g} W, on a site of {site.capacity_w:g} W" if wrong else None
    if variable in SOLAR:
        wrong = 0 < peak < _SMALLEST_PEAK[variable] or peak > limits.highest
        return f"peaks near {peak:g} {limits.unit}" if wrong else None
    too_hot = variable == "temp_air" and peak > _HOTTEST_AIR
    fraction = variable in ("relative_humidity", "battery_soc") and 0 < peak <= limits.highest / 100
    if too_hot or fraction or not limits.lowest <= middle <= limits.highest:
        return f"has values near {peak if too_hot else middle:g} {limits.unit}"
    return None


def _may_be_overcast(measure: Measure, values: pd.Series) -> bool:
    """A sensor can show next to no beam for a day or two. With no unit, a sunny day in kW/m2 is likelier."""
    noise = _SUNNY_KW if measure.assumed else _SMALLEST_PEAK["dni"]
    return bool(values.max() < noise and np.ptp(values.index) < 2 * DAY)


def _has_nights(values: pd.Series, site: Site) -> bool:
    """Tell whether some hour of the day is dark. Where the file or the sun has no night, it may be so."""
    by_hour = values.abs().groupby(values.index % DAY // HOUR).quantile(0.5)
    if len(by_hour) < 22 or np.mean(_elevation(values, site) < 0) < 0.1:
        return True
    return bool(by_hour.min() <= _NIGHT_SHARE * _peak(values.abs()))


def _light_in_another_unit(measure: Measure, values: pd.Series, others: Mapping[str, Measure]) -> str | None:
    """Notice a weather station's "solar energy", which is its irradiance added up."""
    if measure.assumed and ranks(measure.column).get("power", 0) < TELLS_PLAINLY and "ghi" in others:
        values, light = values.align(profile(others["ghi"]), "inner")
        if _correlation(values, light) > _SAME_SENSOR:
            return f"is {others['ghi'].column!r} in another unit"
    return None


def _misses_the_clouds(light: pd.Series, power: pd.Series) -> bool:
    """Tell whether the light is smooth where the power is ragged, and shares none of its kinks."""
    light, power = light.align(power, "inner")
    lit = (power > _NIGHT_SHARE * _peak(power)) & power.diff().diff().notna()
    if lit.sum() < 50 or not light[lit].any():
        return False
    light_kinks, power_kinks = (values.diff().diff()[lit] / values[lit].mean() for values in (light, power))
    ragged = power_kinks.abs().mean() > max(_RAGGED, 2 * light_kinks.abs().mean())
    return bool(ragged) and _correlation(light_kinks, power_kinks) < 0.2


def _not_air(measure: Measure, values: pd.Series, site: Site, others: Mapping[str, Measure]) -> str | None:
    """Notice the temperature of an inverter or a module."""
    if np.mean(values == 0) > 0.1 and np.mean((values != 0) & (values.abs() < 10)) < 0.01:
        return "leaps between 0 and warm, as an inverter's own temperature does when it sleeps"
    may_be_fahrenheit = measure.assumed and _peak(values) > _HOTTEST_AIR
    days = values.groupby((values.index + site.longitude / 360 * DAY) // DAY)
    swing = (days.max() - days.min()).quantile(0.5, interpolation="higher") / (
        1.8 if may_be_fahrenheit else 1
    )
    if swing > _WIDEST_SWING:
        return f"swings by {swing:.0f} C in a day, as an inverter or a module does and the air does not"
    if ranks(measure.column).get("temp_air", 0) >= TELLS_PLAINLY:
        return None
    for source in (others[variable] for variable in ("power", "poa_global", "ghi") if variable in others):
        if (
            swing > _HEATED_SWING
            and _correlation(*values.align(profile(source), "inner")) > _HEATED_CORRELATION
        ):
            return f"rises and falls with {source.column!r}, as an inverter or a module does"
    # The hottest months average 40 C in the deserts, and about half a degree less for each further degree.
    hottest = 42 - max(abs(site.latitude) - 30, 0) / 2
    if not may_be_fahrenheit and np.ptp(values.index) >= DAY and values.median() > hottest:
        return f"is usually {values.median():.0f} C, which is too warm for the air"
    return None
