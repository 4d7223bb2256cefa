"""Reads one value from a payload: a number, a flag or a time stamp."""

import math
from datetime import datetime, tzinfo
from typing import Any

from sunahead_agent.sensors.causes import Cause

_FLAGS = {**dict.fromkeys(("true", "t", "on", "yes"), 1.0), **dict.fromkeys(("false", "f", "off", "no"), 0.0)}
# From 1971, since a clock that was never set counts from 1970, to 2200.
_EARLIEST, _LATEST = 31_536_000, 7_258_118_400


def number(raw: Any) -> float | Cause:
    """A finite number, also from text. A boolean is none."""
    if type(raw) is str:
        try:
            raw = math.nan if "_" in raw else float(raw)
        except ValueError:
            return Cause.UNAVAILABLE if raw.lower() == "unavailable" else Cause.INVALID
    if type(raw) is float and math.isfinite(raw):
        return raw
    return raw if isinstance(raw, Cause) else Cause.INVALID


def flag(raw: Any) -> float | Cause:
    """1 or 0 from a boolean or a word for one; a number as it is."""
    if isinstance(raw, bool | str) and (word := str(raw).strip().lower()) in _FLAGS:
        return _FLAGS[word]
    return number(raw)


def token(raw: Any) -> float | str | None:
    """What a setting and a payload are compared by: 77 equals "77.0", and true equals "True"."""
    if raw is None or isinstance(raw, dict | list | Cause):
        return None
    value = number(str(raw))
    return str(raw).strip().lower() if isinstance(value, Cause) else value


def instant(raw: Any, zone: tzinfo, near: float) -> float | Cause:
    """Read ISO 8601, or a count of seconds, milli-, micro- or nanoseconds since 1970.

    Text without an offset is local to `zone`; in autumn's doubled hour, the instant closer to `near` wins.
    """
    count = number(raw)
    if not isinstance(count, Cause):
        for per_second in (1, 1e3, 1e6, 1e9):
            if _EARLIEST <= count / per_second < _LATEST:
                # Nanoseconds overrun a float's digits, and a whole minute must stay one.
                return round(count / per_second, 3)
    elif type(raw) is str and len(text := raw.strip()) > len("2024-06-01"):
        try:
            time = _placed(datetime.fromisoformat(text.upper().replace(" UTC", "Z")), zone, near)
        except (ValueError, OverflowError):
            return Cause.BAD_TIME
        if _EARLIEST <= time < _LATEST:
            return time
    return Cause.BAD_TIME


def _placed(moment: datetime, zone: tzinfo, near: float) -> float:
    if moment.tzinfo:
        return moment.timestamp()
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return second if second > first and abs(second - near) <= abs(first - near) else first
