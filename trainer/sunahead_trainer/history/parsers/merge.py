"""Makes interval means of all measures, and joins them in one table."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, format_time
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.history.advice import SET_COMBINE
from sunahead_trainer.history.parsers.counters import counter_rates
from sunahead_trainer.history.parsers.intervals import (
    held_means,
    interval_ends,
    lengths,
    resampled,
    usual_step,
)
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.sums import added, by_device

_ADDED = ("power", "power_limit")
"""The variables that add up over a plant's inverters."""
_ROUNDING = 0.002
"""The share of the peak by which two exports of one logger may differ in a row."""
_SAME_ENERGY = 0.02
"""The share by which the energy of two exports may differ, where their steps or kinds do."""


def merge(measures: Sequence[Measure], settings: Settings, warnings: list[str]) -> pd.DataFrame:
    """Make the tidy table. The parts of a plant are added; where others overlap, the first one counts."""
    columns = {}
    for variable in VARIABLES:
        own = [measure for measure in measures if measure.variable == variable and len(measure.times)]
        if own:
            whole = _whole([_without_strays(measure, warnings) for measure in own], settings, warnings)
            columns[variable] = whole.times, whole.values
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


def _whole(measures: list[Measure], settings: Settings, warnings: list[str]) -> Measure:
    """Make one series of interval means from all the measures of one variable."""
    site, combine = settings.site, bool(settings.history.combine) and measures[0].variable in _ADDED

    def means(alternatives: list[Measure]) -> list[Measure]:
        return [_means(measure, site, warnings) for measure in _join_counters(alternatives)]

    plants = _plants(measures, combine)
    in_a_plant = set(itertools.chain(*plants))
    wholes = [measure for measure in measures if measure not in in_a_plant]
    series = {wholes[0]: means(wholes)} if wholes else {}
    for parts in plants:
        devices = by_device(parts, trust_names=not combine)
        if combine:
            _report_devices(devices, warnings)
        series[parts[0]] = [added([_overlay(means(device), warnings) for device in devices], site, warnings)]
    return _overlay([one for measure in measures for one in series.get(measure, ())], warnings)


def _report_devices(devices: list[list[Measure]], warnings: list[str]) -> None:
    """Say how the files were sorted into devices, since nothing but their values shows it."""
    for device in devices:
        for earlier, measure in itertools.pairwise(device):
            if np.array_equal(earlier.times, measure.times):
                warnings.append(f"{measure.place}: repeats {earlier.file}, so it counts once.")
    if len(devices) > 1 and len({measure.file for device in devices for measure in device}) > 1:
        for measure in itertools.chain(*devices):
            measure.remarks.append(f"one of {len(devices)} devices that are added")
        if devices[0][0].tidy:
            warnings.append(
                f"{devices[0][0].file} and the other tidy files are added, as `combine` asks. "
                "If each is the whole plant, give only one of them."
            )


def _plants(measures: list[Measure], combine: bool) -> list[list[Measure]]:
    """Group the measures that are parts of one plant. Any that are in no group stand for all of it."""
    if combine:
        # [history] describes raw files, so a tidy one is the whole plant, unless all are tidy and lie alike.
        raw = [measure for measure in measures if not measure.tidy]
        starts, ends = (np.array([measure.times[end] for measure in measures]) for end in (0, -1))
        alike = ends.min() - starts.max() >= (ends.max() - starts.min()) / 2
        return [raw] if raw else [measures] if alike else []
    plants: list[list[Measure]] = []
    for _, group in itertools.groupby((one for one in measures if one.part), lambda measure: measure.file):
        parts = list(group)
        names = {part.identity for part in parts}
        plant = next((one for one in plants if any(part.identity in names for part in one)), None)
        if plant is None:
            plants.append(parts)
        else:
            plant.extend(parts)
    for lone in (measure for measure in measures if not measure.part):  # a day on which only one was logged
        for plant in plants:
            if lone.serial and any(part.device == lone.serial for part in plant):
                plant.append(lone)
                break
    return plants


def _join_counters(measures: list[Measure]) -> list[Measure]:
    """Join the readings of each counter, which runs on from one day's file to the next."""
    alike: dict[object, list[Measure]] = {}
    for number, measure in enumerate(measures):
        kind = (measure.column, measure.clock.label) if measure.counter else number
        alike.setdefault(kind, []).append(measure)
    joined = []
    for first, *others in (one for group in alike.values() for one in by_device(group, trust_names=False)):
        if first.counter:
            times = np.concatenate([measure.times for measure in (first, *others)])
            values = np.concatenate([measure.values for measure in (first, *others)])
            times, rows = np.unique(times[~np.isnan(values)], return_index=True)
            first = replace(first, times=times, values=values[~np.isnan(values)][rows])
        joined.append(first)
    return joined


def _without_strays(measure: Measure, warnings: list[str]) -> Measure:
    """Drop the few rows that a logger writes in 1970, 2000 or 2099 when it has lost its clock."""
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
    """Return the measure with the ends of intervals for `times`, and their means for `values`."""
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
    """Round converted values, so that 1.1 kW becomes 1100 W and not 1100.0000000000002."""
    untouched = measure.unit.factor == 1 and not measure.unit.offset
    return replace(measure, times=times, values=values if untouched else np.round(values, 6))


def _overlay(parts: list[Measure], warnings: list[str]) -> Measure:
    """Join interval means of the same thing. Where they overlap, the earlier in the list counts."""
    if len(parts) == 1:
        return parts[0]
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
    return replace(parts[0], times=times[order], values=merged[order])


def _covered(earlier: Measure, later: Measure, warnings: list[str]) -> Bools:
    """Mark the rows of `later` that end within an interval that `earlier` has, and report a conflict."""
    known = ~np.isnan(earlier.values)
    times, values = np.append(earlier.times[known], np.inf), np.append(earlier.values[known], np.nan)
    ahead = np.searchsorted(times, later.times)
    covered = times[ahead] - later.times < max(usual_step(earlier.times), 1e-3)
    differs = covered & (times[ahead] == later.times) & (np.abs(values[ahead] - later.values) > 1e-3)
    if later.variable == "power" and _another_device(earlier, later):
        warnings.append(
            f"{later.place}: covers the same time as {earlier.file} with other values, and only the latter "
            f"is used there. If they are two devices of one plant, {SET_COMBINE}."
        )
    elif differs.any():
        warnings.append(
            f"{later.place}: differs from {earlier.file} in {differs.sum()} rows, from "
            f"{format_time(later.times[differs][0])}; the latter is kept."
        )
    return covered


def _another_device(one: Measure, other: Measure) -> bool:
    """Tell two devices from two exports of one plant, which agree in most rows though their steps differ."""
    fine, coarse = sorted((one, other), key=lambda measure: usual_step(measure.times))
    if len(fine.times) < 2:
        return False
    starts = coarse.times - lengths(coarse.times, "end")
    ours, theirs = coarse.values, resampled(fine.times, fine.values, starts, coarse.times)
    producing = ours + theirs > 0  # which a missing value is not
    if producing.sum() < 3:
        return False
    ours, theirs = ours[producing], theirs[producing]
    same_kind = usual_step(fine.times) > 0.9 * usual_step(coarse.times) and one.counter == other.counter
    if same_kind and not one.counter:
        return bool(np.mean(np.abs(ours - theirs) > _ROUNDING * ours.max()) > 0.5)
    return bool(abs(ours.sum() - theirs.sum()) > _SAME_ENERGY * ours.sum())
