"""Notices values whose size or sign suggests another unit. Nothing is rescaled."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.variables import SOLAR, VARIABLES
from sunahead_trainer.history.parsers.columns import setting_text
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.units import Unit, all_units, unit_named
from sunahead_trainer.history.table import seconds

_SMALLEST_PEAK_W = 30
_MOST_ROWS = 100_000


def unit_hints(table: pd.DataFrame, measures: Sequence[Measure], site: Site) -> Iterator[str]:
    sample = table.iloc[:: len(table) // _MOST_ROWS | 1]
    high_sun = sun_position(seconds(sample.index), site.latitude, site.longitude).elevation > 10
    for variable, measure in {measure.variable: measure for measure in reversed(measures)}.items():
        values = sample[variable].to_numpy() if variable in sample else np.empty(0)
        values = (
            values[~np.isnan(values) & (high_sun if variable in SOLAR else True)] if len(values) else values
        )
        if not values.any():
            continue
        usual = VARIABLES[variable].unit
        if variable in SOLAR and np.quantile(-values, 0.75) > max(3 * values.max(), _SMALLEST_PEAK_W):
            yield (
                f"{measure.place}: is negative by day, down to {values.min():g} {usual}. If that is "
                f"production, add `sign = -1` to {variable} under [history.columns]."
            )
        elif doubt := _doubt(variable, values, site):
            better = [
                unit for unit in _others(measure) if not _doubt(variable, _in(unit, measure, values), site)
            ]
            advice = "Check its `unit` under [history.columns]."
            if better:
                line = setting_text(variable, measure.column, better[0].name, measure.counter)
                advice = f"If it is in {better[0].name}, set {line} under [history.columns]."
            also = " Or correct capacity_w under [site]." if variable == "power" and site.capacity_w else ""
            yield f"{measure.place}: {doubt}. {advice}{also}"


def _doubt(variable: str, values: Floats, site: Site) -> str | None:
    limits = VARIABLES[variable]
    peak, middle = float(np.quantile(values, 0.99, method="higher")), float(np.median(values))
    if variable == "power" and site.capacity_w:
        wrong = 0 < peak < site.capacity_w / 200 or peak > 2 * site.capacity_w
        return f"peaks near {peak:g} W, on a site of {site.capacity_w:g} W" if wrong else None
    if variable in SOLAR:
        wrong = 0 < peak < (_SMALLEST_PEAK_W if variable == "power" else 2) or peak > limits.highest
        return f"peaks near {peak:g} {limits.unit}" if wrong and (variable != "dni" or peak > 2) else None
    too_high = variable == "temp_air" and peak > 57
    fraction = variable == "relative_humidity" and peak <= 1.05
    if too_high or fraction or not limits.lowest <= middle <= limits.highest:
        return f"has values near {peak if too_high else middle:g} {limits.unit}"
    return None


def _others(measure: Measure) -> list[Unit]:
    units = (unit_named(measure.variable, name) for name in all_units(measure.variable))
    return [unit for unit in units if unit and unit.energy == measure.unit.energy and unit != measure.unit]


def _in(unit: Unit, measure: Measure, values: Floats) -> Floats:
    return (values - measure.unit.offset) / measure.unit.factor * unit.factor + unit.offset
