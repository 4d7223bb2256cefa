"""Notices values whose size or sign only another unit explains, and names it. Nothing is ever rescaled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.settings.history import Column
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import SOLAR, VARIABLES
from sunahead_trainer.history.advice import set_column
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.names import speaks_of_energy
from sunahead_trainer.history.parsers.units import Unit, all_units, unit_named
from sunahead_trainer.history.quality.profiles import (
    HOTTEST_AIR,
    SUNNY_PEAKS,
    peak_of,
    share_of_clear_sky,
    sun_is_high,
)

_SMALLEST_PEAK = {"power": 30, "ghi": 2, "dni": 2, "dhi": 2, "poa_global": 2}
"""In W or W/m2. No array and no daylight stays under this, though every value in kW/m2 does."""
_SUNNY_KW = 0.5
"""The beam that a sunny hour passes, in kW/m2."""
_SMALLEST_SHARE = 1 / 200
"""The share of `capacity_w` that even a dull winter's day passes."""
_CONFIRMING_SHARE = 0.2
"""A peak above this share of `capacity_w` proves the unit, since no other lies within a factor of ten."""
_DIMMEST_WEEK = 0.3
"""The share of the clear sky's peak that even a dull week's brightest moment passes."""


class Doubt(NamedTuple):
    """What speaks against the way in which a column is read."""

    finding: str
    advice: str
    """A whole sentence that names the setting which would mend it."""
    setting: Column | None = None


def unit_doubt(measure: Measure, values: pd.Series, site: Site) -> Doubt | None:
    """Judge the size and sign of `values`, which are the measure's or those of a sum that it is part of."""
    variable, setting = measure.variable, measure.setting
    if not values.any() or (variable in SOLAR and not sun_is_high(values, site).any()):
        return None
    if variable in SOLAR and -values.quantile(0.1) > max(3 * values.max(), _SMALLEST_PEAK[variable]):
        turned = replace(setting, sign=-setting.sign)
        return Doubt(
            f"is negative by day, down to {values.min():g} {VARIABLES[variable].unit}",
            f"If that is production, {set_column(variable, turned)}.",
            turned,
        )
    finding = _wrong_size(variable, values, site) or _too_dim(measure, values, site)
    if finding is None or (variable == "dni" and _may_be_overcast(measure, values)):
        return None
    also = " Or correct capacity_w under [site]." if variable == "power" and site.capacity_w else ""
    if unit := _likelier_unit(measure, values, site):
        better = replace(setting, unit=unit.name)
        return Doubt(finding, f"If it is in {unit.name}, {set_column(variable, better)}.{also}", better)
    return Doubt(finding, f"Check its `unit` under [history.columns].{also}")


def _likelier_unit(measure: Measure, values: pd.Series, site: Site) -> Unit | None:
    """Find another unit in which the values are plausible. For light, the clear sky tells which."""
    variable, step = measure.variable, usual_step(measure.times) or HOUR
    as_written = (values - measure.unit.offset) / measure.unit.factor * (step if measure.unit.energy else 1)
    plausible = {}
    for unit in filter(None, (unit_named(variable, name) for name in all_units(variable))):
        converted = as_written * unit.factor / (step if unit.energy else 1) + unit.offset
        if unit != measure.unit and not _wrong_size(variable, converted, site):
            plausible[unit] = converted
    if variable in SOLAR and variable != "power" and measure.assumed:
        for unit, converted in plausible.items():
            if SUNNY_PEAKS[0] < share_of_clear_sky(converted, site) < SUNNY_PEAKS[1]:
                return unit
    energy = measure.unit.energy or _may_be_energy(measure)
    return next((unit for unit in plausible if unit.energy == energy), None)


def _too_dim(measure: Measure, values: pd.Series, site: Site) -> str | None:
    """Notice light with no unit that is far too weak for W/m2, as its energy in each interval would be."""
    judged = measure.variable in ("ghi", "poa_global") and measure.assumed and np.ptp(values.index) > 6 * DAY
    if judged and share_of_clear_sky(values, site) < _DIMMEST_WEEK:
        return f"has no unit, and peaks near {peak_of(values):g}, which is too little for W/m2"
    return None


def assumed_watts(measure: Measure, values: pd.Series, site: Site) -> Doubt | None:
    """Doubt power that has no unit, unless `capacity_w` bears it out. A plant's kW look like a home's W."""
    if measure.variable != "power" or not measure.assumed or not values.any():
        return None
    if site.capacity_w and peak_of(values) > _CONFIRMING_SHARE * site.capacity_w:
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


def _wrong_size(variable: str, values: pd.Series, site: Site) -> str | None:
    limits, peak, middle = VARIABLES[variable], peak_of(values), float(values.median())
    if variable == "power" and site.capacity_w:
        wrong = 0 < peak < _SMALLEST_SHARE * site.capacity_w or peak > 2 * site.capacity_w
        return f"peaks near {peak:g} W, on a site of {site.capacity_w:g} W" if wrong else None
    if variable in SOLAR:
        wrong = 0 < peak < _SMALLEST_PEAK[variable] or peak > limits.highest
        return f"peaks near {peak:g} {limits.unit}" if wrong else None
    too_hot = variable == "temp_air" and peak > HOTTEST_AIR
    fraction = variable in ("relative_humidity", "battery_soc") and 0 < peak <= limits.highest / 100
    if too_hot or fraction or not limits.lowest <= middle <= limits.highest:
        return f"has values near {peak if too_hot else middle:g} {limits.unit}"
    return None


def _may_be_overcast(measure: Measure, values: pd.Series) -> bool:
    """A sensor can show next to no beam for a day or two. With no unit, a sunny day in kW/m2 is likelier."""
    noise = _SUNNY_KW if measure.assumed else _SMALLEST_PEAK["dni"]
    return bool(values.max() < noise and np.ptp(values.index) < 2 * DAY)
