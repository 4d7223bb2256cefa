"""Checks a history's stamps against the sun, and finds the setting that would mend them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR, MINUTE, format_time
from sunahead_trainer.history.parsers.intervals import usual_step
from sunahead_trainer.history.parsers.measures import StampConvention
from sunahead_trainer.history.parsers.zones import fixed_zone_name, offsets_at, standard_offset
from sunahead_trainer.history.quality.daylight import Days, daily_shifts
from sunahead_trainer.history.quality.faults import SECONDS_PER_DEGREE
from sunahead_trainer.history.summary import duration
from sunahead_trainer.history.table import seconds

_CLEAR_SHIFT, _CLEAR_DEPTH = 38 * MINUTE, 2.5
"""A day proves the clock wrong if it is shifted by so many seconds, with light so many degrees into dusk."""
_DOUBTFUL_SHIFT, _DOUBTFUL_DEPTH = 11 * MINUTE, 1.0
"""The same for a day that only raises a doubt, as the wrong label on quarter hours does."""
_TOO_LONG = 90 * MINUTE
"""Seconds by which twilight cannot lengthen a day."""
_TIDY = ["the history", *StampConvention(None, 0, True, "end", "")]
"""The file and clock of a table that did not come from the reader."""


class Mismatch(NamedTuple):
    """A disagreement with the sun. It is `clear` where the data proves it, and otherwise only a doubt."""

    clear: bool
    message: str


class _Remedy(NamedTuple):
    """A setting that would move the stamps, in words."""

    text: str
    shift: Floats | float
    """The seconds by which each day's stamps would be late, if this is what is wrong."""
    unlikely: float
    """A handicap for a rare mistake, in minutes, which is added to the remedy's misfit."""


def sun_mismatches(table: pd.DataFrame, settings: Settings) -> list[Mismatch]:
    """Find the files whose stamps disagree with the sun. Each file gets one message at most."""
    site, times = settings.site, seconds(table.index)
    found: dict[str, Mismatch] = {}
    for variable in dict.fromkeys((*site.targets, "ghi", "power", "poa_global")):
        file, *clock = table.attrs.get("clocks", {}).get(variable, _TIDY)
        if variable in table and not (file in found and found[file].clear):
            values = table[variable].to_numpy(float)
            known = ~np.isnan(values)
            verdict = _judge(variable, times[known], values[known], StampConvention(*clock), site)
            if verdict and (verdict[0] or file not in found):
                found[file] = Mismatch(verdict[0], f"{file}: {variable} {verdict[1]}")
    return list(found.values())


def _judge(
    variable: str, times: Floats, values: Floats, clock: StampConvention, site: Site
) -> tuple[bool, str] | None:
    """Return whether a disagreement is proven and the words for it, or None where the days fit the sun."""
    step = usual_step(times)
    days = daily_shifts(times, values, step, site)
    if days.shift.empty:
        return None
    too_long = _smooth(days.excess) > _TOO_LONG
    if too_long.sum() >= 3 and too_long.mean() > 0.15:
        mirrored = daily_shifts(times, values, step, replace(site, latitude=-site.latitude))
        if not (_smooth(mirrored.excess) > _TOO_LONG / 2).any() and mirrored.excess.median() > -_TOO_LONG:
            return True, (
                f"has days of the wrong length {_dates(days, too_long)}, which fit the other hemisphere. The "
                f"latitude seems to have the wrong sign: set latitude = {-site.latitude:g} under [site]."
            )
        return False, (
            f"is above zero before sunrise and after sunset {_dates(days, too_long)}. Check that the column "
            "is solar output alone, without a battery or a load, and check latitude under [site]."
        )

    # Round their own mean, so that 11 hours late and 11 hours early count as two hours apart.
    centre = np.angle(np.exp(2j * np.pi * days.shift.to_numpy() / DAY).sum()) * DAY / (2 * np.pi)
    shift, depth = _smooth(centre + _wrap(days.shift - centre)), _smooth(days.depth)
    size = np.where(too_long, 0, np.abs(shift))
    size[size < 0.7 * step] = 0  # spot readings look half a step early, and do little harm
    clear = (size >= _CLEAR_SHIFT) & (depth >= _CLEAR_DEPTH)
    # A level sensor faces no side, so for ghi a shift counts even without light in the dark.
    doubtful = (size >= _DOUBTFUL_SHIFT) & (depth >= (-1.5 if variable == "ghi" else _DOUBTFUL_DEPTH))
    proven = clear.sum() >= max(3, min(10, len(shift) / 2))
    if not proven and not (doubtful.mean() > 0.5 and (len(shift) >= 5 or clear.any())):
        return None
    amount = float(np.median(shift[clear if proven else doubtful]))
    off = np.abs(shift - amount) < np.abs(shift) if proven else np.full(len(shift), True)
    grain = 15 * MINUTE if abs(amount) < 50 * MINUTE else 30 * MINUTE
    rounded = round(abs(amount) / grain) * grain
    return bool(proven), (
        f"{'disagrees' if proven else 'seems to disagree'} with the sun {_dates(days, off)}: its stamps are "
        f"about {'1 h' if rounded == HOUR else duration(rounded)} {'late' if amount > 0 else 'early'}. "
        f"{_best_remedy(days.shift.index.to_numpy(), shift, off, step, clock, site)}"
    )


def _best_remedy(
    noons: Floats, shift: Floats, off: Bools, step: float, clock: StampConvention, site: Site
) -> str:
    """Name the setting that best explains the daily `shift`. `off` marks the days that disagree."""
    remedies = list(_remedies(noons, step, clock, site))

    def misfits(remedy: _Remedy) -> Floats:
        return np.minimum(np.abs(_wrap(shift - remedy.shift)), 2 * HOUR) / MINUTE

    def ranked(days: Bools) -> list[tuple[float, _Remedy]]:
        return sorted(
            ((misfits(remedy)[days].mean() + remedy.unlikely, remedy) for remedy in remedies),
            key=lambda pair: pair[0],
        )

    (cost, best), (next_cost, second), *_ = ranked(np.full(len(shift), True))
    if not off.all() and max(misfits(best)[off].mean(), misfits(best)[~off].mean()) > 30:
        return (
            "The other dates agree, so the logger's clock was changed. Leave those dates out, or convert "
            f"them as a file of their own: {ranked(off)[0][1].text}."
        )
    other = f" Or else {second.text}." if next_cost < cost + 2.5 else ""
    return f"{best.text[0].upper()}{best.text[1:]}.{other}"


def _remedies(noons: Floats, step: float, clock: StampConvention, site: Site) -> Iterator[_Remedy]:
    """List every mistake that could shift the days: the label, the longitude's sign, and each zone."""
    as_read = offsets_at(noons, ZoneInfo(clock.zone)) if clock.zone else np.full(len(noons), clock.offset)
    standard = standard_offset(site.zone)
    turned = "start" if clock.label == "end" else "end"
    relabel, by_label = f'label = "{turned}"', -step if turned == "start" else step
    yield _Remedy(
        f"they seem to mark the {turned} of each interval: set {relabel} under [history]", by_label, 0
    )

    # A zone lies near its longitude, so it shows which sign was meant.
    nearer = abs(_wrap(standard - SECONDS_PER_DEGREE * site.longitude)) - abs(
        _wrap(standard + SECONDS_PER_DEGREE * site.longitude)
    )
    yield _Remedy(
        f"the longitude seems to have the wrong sign (east is positive): set longitude = {-site.longitude:g} "
        "under [site]",
        2 * SECONDS_PER_DEGREE * site.longitude,
        3 if not standard else -10 if nearer > 0 else 30,
    )

    local = offsets_at(noons, site.zone)
    zones = {
        site.timezone: ("local time" + ", with daylight saving" * bool((local != standard).any()), local, 1)
    }
    for offset in range(-12 * HOUR, 14 * HOUR + 1, HOUR):
        usual = offset in (0, standard)
        what = "UTC" if not offset else "standard time all year" if usual else f"UTC{offset // HOUR:+d}"
        unlikely = 4 if usual else 12 + (abs(offset - standard) > 12 * HOUR)
        zones.setdefault(str(fixed_zone_name(offset)), (what, np.full(len(noons), offset), unlikely))
    for name, (what, offsets, unlikely) in zones.items():
        if (offsets != as_read).any():
            claim = ", whatever offset they state" if clock.stated else ""
            keys = f'timezone = "{name}"' + " and ignore_offsets = true" * clock.stated
            text, shift = f"they seem to be in {what}{claim}", offsets - as_read
            yield _Remedy(f"{text}: set {keys} under [history]", shift, unlikely)
            if step >= 15 * MINUTE:
                text += f", and to mark the {turned} of each interval"
                yield _Remedy(
                    f"{text}: set {keys} and {relabel} under [history]", shift + by_label, unlikely + 8
                )


def _wrap(shift: Floats | float) -> Floats:
    """Bring a shift in seconds to within half a day of zero."""
    return (np.asarray(shift) + DAY / 2) % DAY - DAY / 2


def _smooth(daily: Floats) -> Floats:
    """Take each week's median, since one dull dawn says nothing."""
    return pd.Series(np.asarray(daily)).rolling(7, center=True, min_periods=1).median().to_numpy()


def _dates(days: Days, chosen: Bools) -> str:
    """Name the first few spans of the chosen days."""
    noons = days.shift.index.to_numpy()[chosen]
    places = np.flatnonzero(chosen)
    runs = np.split(noons, np.flatnonzero(np.diff(places) > 10) + 1)
    spans = [f"from {format_time(run[0])[:10]} to {format_time(run[-1])[:10]}" for run in runs]
    return " and ".join(spans[:3]) + (" and later" if len(spans) > 3 else "")
