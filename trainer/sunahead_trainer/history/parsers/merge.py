"""Makes interval means of all measures, and joins them in one table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.errors import InputError
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, format_time
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.history.parsers.counters import counter_rates
from sunahead_trainer.history.parsers.intervals import held_means, interval_ends, lengths, usual_step
from sunahead_trainer.history.parsers.measures import Measure


def merge(measures: Sequence[Measure], site: Site, warnings: list[str]) -> pd.DataFrame:
    """Where files overlap, the one that was given first counts."""
    columns = {}
    for variable in VARIABLES:
        own = [measure for measure in measures if measure.variable == variable and len(measure.times)]
        if own:
            parts = [
                _means(_without_strays(measure, warnings), site, warnings) for measure in _join_counters(own)
            ]
            columns[variable] = _overlay(parts, warnings)
    stamps = [times for times, _ in columns.values()] or [np.empty(0)]
    alike = all(np.array_equal(times, stamps[0]) for times in stamps)
    index = stamps[0] if alike else np.unique(np.concatenate(stamps))
    table = np.full((len(columns), len(index)), np.nan)
    for row, (times, values) in zip(table, columns.values(), strict=True):
        row[slice(None) if alike else np.searchsorted(index, times)] = values
    moments = (np.round(index * 1000).astype(np.int64) * 1000).astype("datetime64[us]")
    return pd.DataFrame(
        table.T, pd.DatetimeIndex(moments, name="time").tz_localize("UTC"), list(columns), copy=False
    )


def _join_counters(measures: list[Measure]) -> list[Measure]:
    """A counter runs on from one day's file to the next, so its readings are joined before they are used."""
    groups: dict[object, list[Measure]] = {}
    for number, measure in enumerate(measures):
        groups.setdefault((measure.column, measure.clock.label) if measure.counter else number, []).append(
            measure
        )
    joined = []
    for first, *others in groups.values():
        if first.counter:
            times = np.concatenate([measure.times for measure in (first, *others)])
            values = np.concatenate([measure.values for measure in (first, *others)])
            times, rows = np.unique(times[~np.isnan(values)], return_index=True)
            first = replace(first, times=times, values=values[~np.isnan(values)][rows])
        joined.append(first)
    return joined


def _without_strays(measure: Measure, warnings: list[str]) -> Measure:
    """A logger that has lost its clock writes a few rows in 1970, 2000 or 2099."""
    starts = np.flatnonzero(np.diff(measure.times) > 366 * DAY) + 1
    if not len(starts):
        return measure
    parts = np.split(measure.times, starts)
    stray = np.concatenate([np.full(len(part), np.ptp(part) < DAY) for part in parts])
    if not stray.any() or max(map(len, parts)) < 0.95 * len(stray) or stray.mean() > 0.05:
        return measure
    warnings.append(
        f"{measure.file}: {format_time(measure.times[stray][0])} is years away from the other stamps. "
        f"Rows left out for that: {stray.sum()}."
    )
    return replace(measure, times=measure.times[~stray], values=measure.values[~stray])


def _means(measure: Measure, site: Site, warnings: list[str]) -> Measure:
    """With `times` the ends of intervals, and `values` their means."""
    times, values, label = measure.times, measure.values, measure.clock.label
    if measure.on_change and not measure.counter:
        times, values = held_means(times, values, measure.variable, measure.place)
        return replace(measure, times=times, values=values)
    if label == "end" and not measure.unit.energy:
        return (
            measure
            if measure.unit.factor == 1 and not measure.unit.offset
            else _rounded(measure, times, values)
        )
    if len(times) < 2:
        raise InputError(
            f"{measure.place}: one row does not tell how long its interval is. Give two or more."
        )
    known = ~np.isnan(values)
    if usual_step(times[known]) > 1.5 * usual_step(times):  # a slower column in a faster table
        times, values = times[known], values[known]
    ends = times if measure.on_change else interval_ends(times, label)
    if not measure.counter:
        return _rounded(measure, ends, values / lengths(times, label) if measure.unit.energy else values)
    rates = counter_rates(ends, values, site, measure.place)
    measure.remarks.extend(
        f"{what}: {count}"
        for what, count in (("resets", rates.resets), ("glitches", rates.glitches))
        if count
    )
    if rates.unplaced:
        warnings.append(
            f"{measure.place}: {rates.unplaced / measure.unit.factor:g} {measure.unit.name} were counted "
            "during gaps of more than an hour of daylight. Those gaps stay empty."
        )
    return _rounded(measure, rates.ends, rates.values)


def _rounded(measure: Measure, times: Floats, values: Floats) -> Measure:
    """So that 1.1 kW becomes 1100 W and not 1100.0000000000002."""
    untouched = measure.unit.factor == 1 and not measure.unit.offset
    return replace(measure, times=times, values=values if untouched else np.round(values, 6))


def _overlay(parts: list[Measure], warnings: list[str]) -> tuple[Floats, Floats]:
    if len(parts) == 1:
        return parts[0].times, parts[0].values
    firsts, lasts = (np.array([part.times[end] for part in parts]) for end in (0, -1))
    values = []
    for number, part in enumerate(parts):
        own = part.values.copy()
        for earlier in np.flatnonzero(
            (firsts[:number] <= lasts[number]) & (lasts[:number] >= firsts[number])
        ):
            own[_covered(parts[earlier], part, warnings)] = np.nan
        values.append(own)
    times, merged = np.concatenate([part.times for part in parts]), np.concatenate(values)
    kept = ~np.isnan(merged) | np.isnan(np.concatenate([part.values for part in parts]))
    times, merged = times[kept], merged[kept]
    order = np.lexsort((np.isnan(merged), times))
    order = order[np.diff(times[order], prepend=-np.inf) > 0]
    return times[order], merged[order]


def _covered(earlier: Measure, later: Measure, warnings: list[str]) -> Bools:
    """The rows of `later` that end within an interval that `earlier` has a value for."""
    known = ~np.isnan(earlier.values)
    times, values = np.append(earlier.times[known], np.inf), np.append(earlier.values[known], np.nan)
    ahead = np.searchsorted(times, later.times)
    covered = times[ahead] - later.times < max(usual_step(earlier.times), 1e-3)
    differs = covered & (times[ahead] == later.times) & (np.abs(values[ahead] - later.values) > 1e-3)
    if differs.any():
        warnings.append(
            f"{later.place}: differs from {earlier.file} in {differs.sum()} rows, from "
            f"{format_time(later.times[differs][0])}; the latter is kept. To add up two devices, put them "
            "in one file, and list both columns under [history.columns]."
        )
    return covered
