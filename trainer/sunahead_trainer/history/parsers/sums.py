"""Adds up the devices of one plant, each of which may have several files and stamps of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.errors import InputError
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import format_time
from sunahead_trainer.history.parsers.files import MOST_ROWS
from sunahead_trainer.history.parsers.intervals import grid_for, resampled, usual_step
from sunahead_trainer.history.parsers.measures import Measure

_ASLEEP_SHARE = 0.03
"""While the others give less than this share of their peak, a silent inverter may be asleep, and so at 0."""


def by_device(measures: Sequence[Measure], trust_names: bool) -> list[list[Measure]]:
    """Sort measures into the fewest devices, such that none has two different values at one time.

    So the months of one inverter come together, as do an inverter and its replacement, and a second copy of
    a file is not counted twice. With `trust_names`, what has the same name is one device in any case.
    """
    devices: list[list[Measure]] = []
    for measure in measures:
        namesakes = [one for one in devices if any(other.identity == measure.identity for other in one)]
        free = (one for one in (*namesakes, *devices) if not any(_clash(other, measure) for other in one))
        device = namesakes[0] if trust_names and namesakes else next(free, None)
        if device is None:
            devices.append([measure])
        else:
            device.append(measure)
    return devices


def added(parts: Sequence[Measure], site: Site, warnings: list[str]) -> Measure:
    """Add interval means. Where one part is missing and the others produce, the sum is missing too."""
    parts = [part for part in parts if np.nan_to_num(part.values).any()] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    ends, table = _on_common_stamps(parts)
    total, silent = np.nansum(table, axis=0), np.isnan(table)
    unknown = np.asarray(silent.any(axis=0))
    if parts[0].variable == "power":
        rows = np.flatnonzero(unknown)
        dark = sun_position(ends[rows], site.latitude, site.longitude).elevation < 0
        dim = np.abs(total[rows]) <= _ASLEEP_SHARE * np.quantile(np.abs(total), 0.99)
        unknown[rows[dark | dim]] = False
    for part, missed in zip(parts, silent & unknown & ~silent.all(axis=0), strict=True):
        if missed.any():
            first, last = (format_time(time) for time in ends[missed][[0, -1]])
            warnings.append(
                f"{part.place}: has no value in {missed.sum()} rows in which other devices produce, between "
                f"{first} and {last}. The sum is left empty there, since a silent device is not one at 0."
            )
    total[unknown | silent.all(axis=0)] = np.nan
    return replace(parts[0], times=ends, values=np.round(total, 6))


def _clash(one: Measure, other: Measure) -> bool:
    """Tell whether the two cannot come from one device."""
    first, last = max(one.times[0], other.times[0]), min(one.times[-1], other.times[-1])
    if last <= first:
        return False
    if one.identity != other.identity and one.identity and other.identity:
        return True
    within = (first <= one.times) & (one.times <= last) & ~np.isnan(one.values)
    known = ~np.isnan(other.values)
    if not within.any() or not known.any():
        return False
    ours, theirs = one.values[within], np.interp(one.times[within], other.times[known], other.values[known])
    telling = (ours != 0) | (theirs != 0)
    # One counter, read at other times, differs a little between its readings.
    tolerance = np.ptp(ours) / 100 if one.counter else np.abs(ours).max() / 500
    return bool(telling.any() and np.mean(np.abs(ours - theirs)[telling] > tolerance) > 0.5)


def _on_common_stamps(parts: Sequence[Measure]) -> tuple[Floats, Floats]:
    """Return interval ends, and a row of means for each part.

    Parts whose stamps line up keep them. Otherwise all are averaged over the coarsest one's intervals.
    """
    steps = [usual_step(part.times[~np.isnan(part.values)]) for part in parts]
    ends = np.unique(np.concatenate([part.times for part in parts]))
    closest = min(np.diff(part.times).min(initial=np.inf) for part in parts)
    if len(set(steps) - {0}) <= 1 and np.diff(ends).min(initial=np.inf) >= closest:
        table = np.full((len(parts), len(ends)), np.nan)
        for row, part in zip(table, parts, strict=True):
            row[np.searchsorted(ends, part.times)] = part.values
        return ends, table
    step = max(steps)
    coarse = [part for part, own in zip(parts, steps, strict=True) if own >= 0.9 * step]
    pattern = min(coarse, key=lambda part: float(np.median(part.times % step)))  # the roundest stamps
    edges = grid_for(pattern.times[~np.isnan(pattern.values)], pattern.place, keep_own=True)
    width = edges[1] - edges[0]
    before, after = np.ceil((edges[0] - ends[0]) / width) + 1, np.ceil((ends[-1] - edges[0]) / width)
    if before + after > MOST_ROWS:
        raise InputError(f"{pattern.place}: the devices' files lie years apart. Give files of the same span.")
    edges = np.round(edges[0] + width * np.arange(-before, after + 1), 3)
    table = np.array([resampled(part.times, part.values, edges[:-1], edges[1:]) for part in parts])
    seen = ~np.isnan(table).all(axis=0)
    return edges[1:][seen], table[:, seen]
