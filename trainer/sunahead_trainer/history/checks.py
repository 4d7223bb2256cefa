"""The checks that a history passes before training."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, format_time
from sunahead_agent.variables import LIMIT_SIGNALS, SOLAR, VARIABLES
from sunahead_trainer.history.quality import faults
from sunahead_trainer.history.quality.capacity import capacity_changes
from sunahead_trainer.history.quality.faults import Track
from sunahead_trainer.history.quality.sun_check import sun_mismatches
from sunahead_trainer.history.table import seconds

log = logging.getLogger(__name__)

LEFT_OUT = {
    "curtailed": "held back by a limit, and so only a lower bound",
    "stuck": "one value for too long",
    "impossible": "beyond the physical limits",
    "capped": "held at a level below the array's usual peak",
    "outage": "nothing in broad daylight",
}
"""The causes for which a value is left out. A value counts under the first one that fits it."""
_KEPT = {"clipped": "held at the inverter's limit", "snow": "whole days without output, cold enough for snow"}
"""The findings that are reported, but whose values stay, since a forecast should expect them again."""
_LONGEST_THIN_SPAN = 8 * 365 * DAY
"""Seconds. A longer history must fill a quarter of its span, or its empty minutes would fill the memory."""
_MOST_IMPOSSIBLE = 0.3
"""The share of a target's daylight values above which the unit is wrong, and not just some readings."""


class Checked(NamedTuple):
    """A history after its checks, and what they took out of it."""

    table: pd.DataFrame
    """The history, with NaN in place of each value that was left out. Curtailed power stays."""
    left_out: pd.DataFrame
    """A row for each value that was left out, with its `time`, `variable` and `cause`."""


def check_history(table: pd.DataFrame, settings: Settings, training: bool = True) -> Checked:
    """Blank the values that are no measurement of the weather.

    For `training`, it also logs what it left out, and raises InputError for a history that would ruin the
    model.
    """
    site = settings.site
    if training:
        _require_one_stretch(table)
        _require_sun(table, settings)
    times, checked = seconds(table.index), table.copy()
    rows = {name: np.flatnonzero(table[name].notna()) for name in table if name in VARIABLES}
    tracks = {
        name: Track(name, times[own], table[name].to_numpy(float)[own], site)
        for name, own in rows.items()
        if len(own)
    }
    left_out = [pd.DataFrame({"time": table.index[:0], "variable": "", "cause": ""})]
    for variable, track in tracks.items():
        found = _findings(track, tracks)
        if variable == "power" and tracks.keys() & set(LIMIT_SIGNALS):
            found["curtailed"] = faults.curtailed(track, table) & ~found["impossible"]
        bad = np.zeros(len(track.values), bool)
        for cause in LEFT_OUT:
            if cause in found and (new := found[cause] & ~bad).any():
                bad |= new
                when = table.index[rows[variable][new]]
                left_out.append(pd.DataFrame({"time": when, "variable": variable, "cause": cause}))
                if training:
                    log.info("Left out %s: %s (%s).", _share(track, new), cause, LEFT_OUT[cause])
        # A lower bound is nothing to learn from, but it tells the clear-day curve and the sky something.
        if (blanked := bad & ~found.get("curtailed", np.False_)).any():
            values = table[variable].to_numpy(float, copy=True)
            values[rows[variable][blanked]] = np.nan
            checked[variable] = values
        if training:
            _require_possible(track, found["impossible"], site)
            _report_what_stays(track, found, bad)
    return Checked(checked, pd.concat(left_out, ignore_index=True))


def _findings(track: Track, tracks: dict[str, Track]) -> dict[str, Bools]:
    """Mark the rows of `track` under each cause that applies to its variable."""
    found = {"impossible": faults.impossible(track), **faults.flat_stretches(track)}
    if track.variable in SOLAR:
        found |= faults.dead_stretches(track, tracks.get("temp_air"))
    return found


def _share(track: Track, chosen: Bools) -> str:
    """Describe the chosen values: how many there are, their share of the daylight, and their dates."""
    counted, of = np.full(len(chosen), True), "its values"
    if track.variable in SOLAR and (chosen & (track.sun.elevation > 0)).any():
        counted, of = track.sun.elevation > 0, "its daylight"
    share = 100 * chosen[counted].mean()
    first, last = (format_time(time)[:10] for time in track.times[chosen][[0, -1]])
    dates = f"on {first}" if first == last else f"between {first} and {last}"
    return (
        f"{chosen.sum()} values of {track.variable}, {share:.{1 if share >= 0.1 else 3}f}% of {of}, {dates}"
    )


def _report_what_stays(track: Track, found: dict[str, Bools], bad: Bools) -> None:
    for cause, meaning in _KEPT.items():
        if cause in found and (kept := found[cause] & ~bad).any():
            log.info("Kept %s: %s (%s).", _share(track, kept), cause, meaning)
    if track.variable == "power" and not bad.all():
        for change in capacity_changes(Track("power", track.times[~bad], track.values[~bad], track.site)):
            log.info(
                "Kept a lasting change of capacity: near %s, the output of clear days %s to %.0f%% of what "
                "it was. The clear-day curve follows it.",
                format_time(change.time)[:10],
                "fell" if change.ratio < 1 else "rose",
                100 * change.ratio,
            )


def _require_sun(table: pd.DataFrame, settings: Settings) -> None:
    """Refuse stamps that clearly disagree with the sun, and warn of those that seem to."""
    for mismatch in sun_mismatches(table, settings):
        if mismatch.clear and settings.history.sun_check:
            raise InputError(
                f"{mismatch.message} To train all the same, set sun_check = false under [history]."
            )
        log.warning("%s", mismatch.message)


def _require_possible(track: Track, impossible: Bools, site: Site) -> None:
    """Refuse a target with so many impossible values that its unit must be wrong."""
    if track.variable in site.targets:
        daylight = track.sun.elevation > faults.BROAD_DAYLIGHT
        if daylight.any() and impossible[daylight].mean() > _MOST_IMPOSSIBLE:
            also = ", and capacity_w under [site]" if track.variable == "power" else ""
            raise InputError(
                f"{impossible[daylight].mean():.0%} of the daylight values of {track.variable} are "
                f"impossible, such as {track.values[impossible & daylight][0]:g} "
                f"{VARIABLES[track.variable].unit}. Check its `unit` under [history.columns]{also}."
            )


def _require_one_stretch(table: pd.DataFrame) -> None:
    """Refuse a long history that is mostly gaps, since training holds every minute of its span in memory."""
    gaps = np.diff(seconds(table.index))
    if gaps.sum() > _LONGEST_THIN_SPAN and np.minimum(gaps, DAY).sum() < gaps.sum() / 4:
        raise InputError(
            f"the history runs from {table.index[0]:%Y} to {table.index[-1]:%Y} and is mostly gaps. If it is "
            "a typical year, set year = 2001 under [history] to put its months in one year. Otherwise "
            "train on its latest years."
        )
