"""Puts local clock times on UTC, through both changes of daylight saving."""

import datetime
import functools
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats
from sunahead_agent.times import DAY, HOUR, QUARTER

_ABBREVIATIONS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2,
    "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8,
    "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
"""Hours ahead of UTC."""
_SEASONS = [datetime.datetime(2024, month, 15) for month in (1, 7)]
"""One day in each half of the year, of which one has daylight saving if the zone does."""


@functools.cache
def abbreviation_offset(abbreviation: str, zone: ZoneInfo) -> int | None:
    """Return the seconds ahead of UTC. The site's zone is asked first, since CST is also China's."""
    for moment in _SEASONS:
        if zone.tzname(moment) == abbreviation:
            return _offset(zone, moment)
    hours = _ABBREVIATIONS.get(abbreviation)
    return None if hours is None else round(hours * HOUR)


def offset_in_name(name: str, zone: ZoneInfo) -> int | None:
    """Return the seconds ahead of UTC that a heading such as `MST`, `time_utc` or `Zeit (UTC+1)` states."""
    if found := re.search(r"(?:UTC|GMT) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?\b", name.upper()):
        return int(found[1] + "1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)
    named = {abbreviation_offset(word, zone) for word in re.findall(r"[A-Z]{3,4}\b|UTC", name.upper())}
    named.discard(None)
    return named.pop() if len(named) == 1 else None


def offset_in_notes(notes: str, zone: ZoneInfo) -> int | None:
    """Return the seconds ahead of UTC that a note such as `All times are in UTC+1` states."""
    subject = r"(?:time(?:s|stamps?| ?zone| reference)?|zeitzone)(?: are| is)?(?: in |[:,=] ?)"
    found = re.search(rf"(?im)(?:^[#\s]*|all |units: ){subject}(universal time|(?:UTC|GMT)\S*)", notes)
    return offset_in_name(re.sub("(?i)universal time", "UTC", found[1]), zone) if found else None


def standard_offset(zone: ZoneInfo) -> int:
    """Return the zone's seconds ahead of UTC without daylight saving."""
    return min(_offset(zone, moment) for moment in _SEASONS)


def fixed_zone_name(offset: float) -> str | None:
    """Return the name to set for a fixed offset. These names have the sign the other way round."""
    if offset % HOUR or not -12 * HOUR <= offset <= 14 * HOUR:
        return None
    return f"Etc/GMT{-int(offset // HOUR):+d}" if offset else "UTC"


def offset_text(offset: float) -> str:
    minutes = round(abs(offset) / 60)
    return f"UTC{'-' if offset < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"


def offsets_at(instants: Floats, zone: ZoneInfo) -> Floats:
    """Return the zone's seconds ahead of UTC at each instant."""
    return np.array([_offset(zone, datetime.datetime.fromtimestamp(instant, zone)) for instant in instants])


def to_utc(clock: Floats, zone: ZoneInfo) -> Floats:
    """Place local clock times, given in the file's order, on UTC.

    The result is NaN for a time that was skipped, or that came twice and is here only once.
    """
    quarters, which = np.unique(clock // QUARTER, return_inverse=True)
    local = pd.DatetimeIndex((quarters * QUARTER).astype(np.int64).astype("datetime64[s]"))
    readings = []
    for summer in (True, False):
        placed = local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
        readings.append(((local - placed.tz_convert(None)) / pd.Timedelta(seconds=1)).to_numpy()[which])
    instants, later = clock - np.maximum(*readings), clock - np.minimum(*readings)
    twice = np.flatnonzero(later > instants)
    if (np.diff(clock) < 0).sum() > (np.diff(clock) > 0).sum():  # newest first
        twice = twice[::-1]
    nights = (clock[twice] + DAY / 2) // DAY
    for night in np.unique(nights):
        rows = twice[nights == night]
        instants[rows] += _second_pass(clock[rows]) * (later[rows] - instants[rows])
    return instants


def _second_pass(clock: Floats) -> Floats:
    """Give each row of the repeated hour 0 for its first pass, 1 for its second, or NaN if nothing tells."""
    turns = np.flatnonzero(np.diff(clock) <= 0)
    if len(turns) == 1:
        return (np.arange(len(clock)) > turns[0]).astype(float)
    back = np.flatnonzero(np.diff(clock) < 0)
    if len(back) == 1:
        return (np.arange(len(clock)) > back[0]).astype(float)
    same = pd.Series(clock).groupby(clock)  # a sorted file: each stamp's first row is the earlier one
    return np.where(same.transform("size") % 2 == 0, same.cumcount() % 2, np.nan)


def _offset(zone: ZoneInfo, moment: datetime.datetime) -> int:
    offset = zone.utcoffset(moment)
    return round(offset.total_seconds()) if offset else 0
