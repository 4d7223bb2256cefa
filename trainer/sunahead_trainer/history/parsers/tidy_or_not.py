"""A file in tidy form that [history] fits may be raw, or may already have been converted with it."""

import numpy as np

from sunahead_agent.settings.site import Site
from sunahead_agent.variables import SOLAR, VARIABLES
from sunahead_trainer.history.parsers.intervals import interval_ends, usual_step
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.quality.daylight import daily_shifts

_LARGEST_UNSTATED_W = 1e6
"""Without `capacity_w`, more power than this suggests that a factor was applied twice."""


def likelier(as_set: list[Measure], as_it_is: list[Measure], site: Site) -> list[Measure] | None:
    """Return the way of reading that the values and the sun speak for, or else `as_set`.

    Return None where both ways give the same.
    """
    plain = {measure.variable: measure for measure in as_it_is}
    pairs = [(measure, plain[measure.variable]) for measure in as_set if measure.variable in plain]
    if len(pairs) == len(as_set) == len(as_it_is) and all(_same(*pair) for pair in pairs):
        return None
    for changed, kept in pairs:
        if not changed.unit.energy and _implausible(changed, site) and not _implausible(kept, site):
            return as_it_is
    for changed, kept in pairs:
        if changed.variable in SOLAR and not changed.counter and _misfit(kept, site) < _misfit(changed, site):
            return as_it_is
    return as_set


def _same(one: Measure, other: Measure) -> bool:
    how = [(measure.unit.energy, measure.clock.label, measure.on_change) for measure in (one, other)]
    same_values = np.array_equal(one.values, other.values, equal_nan=True)
    return how[0] == how[1] and np.array_equal(one.times, other.times) and same_values


def _implausible(measure: Measure, site: Site) -> bool:
    values = measure.values[~np.isnan(measure.values)]
    limits = VARIABLES[measure.variable]
    if measure.variable == "power":
        highest = 2 * site.capacity_w if site.capacity_w else _LARGEST_UNSTATED_W
        return bool(values.max(initial=0) > highest or values.sum() < 0)
    return bool(len(values)) and not limits.lowest <= np.median(values) <= values.max() <= limits.highest


def _misfit(measure: Measure, site: Site) -> float:
    """Return the mean seconds between the measured days and the sun's, or NaN with too few days to tell."""
    if len(measure.times) < 2:
        return np.nan
    ends = interval_ends(measure.times, measure.clock.label)
    shifts = daily_shifts(ends, measure.values, usual_step(ends), site).shift.dropna()
    return float(shifts.abs().mean()) if len(shifts) >= 3 else np.nan
