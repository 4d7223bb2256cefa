"""Reads one value from a payload: a number, a number with its unit, a flag or a time stamp."""

import math
import re
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from sunahead_agent.sensors.causes import Cause
from sunahead_agent.units import to_standard

_FLAGS = {**dict.fromkeys(("true", "t", "on", "yes"), 1.0), **dict.fromkeys(("false", "f", "off", "no"), 0.0)}
# From 1971, since a clock that was never set counts from 1970, to 2200.
_EARLIEST, _LATEST = 31_536_000, 7_258_118_400
_LONGEST_QUANTITY = 64
"""Characters. Longer text is no number with a unit, and is not searched for one."""
_QUANTITY = re.compile(r"([-+]?[.,]?\d(?:[\d.,'\u2019\s]*\d)?(?:[eE][-+]?\d+)?)\s*([^\d\s.,+-].*)?")
_WRITTEN_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}'\u2019\s]\d{{3}})+)(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
"""For each decimal mark, a number whose thousands may be parted by the other mark, a blank or a tick."""


class Quantity(NamedTuple):
    """A number as it was sent, with the unit that was written after it, if any."""

    number: float
    unit: str | None = None


def number(raw: Any) -> float | Cause:
    """Return a finite number, also from plain text. A boolean is none."""
    if type(raw) is str:
        try:
            raw = math.nan if "_" in raw else float(raw)
        except ValueError:
            return Cause.UNAVAILABLE if raw.lower() == "unavailable" else Cause.INVALID
    if type(raw) is float and math.isfinite(raw):
        return raw
    return raw if isinstance(raw, Cause) else Cause.INVALID


def quantity(raw: Any, decimal: str | None = None) -> Quantity | Cause:
    """Read a number as people write it, such as `1,250 kW` or `1 250.5W`.

    `decimal` is the sender's decimal mark. Where that is not known it is the point, and `1,250` is refused:
    the comma may as well part thousands as decimals.
    """
    plain = number(raw)
    if type(raw) is not str or (decimal != "," and not isinstance(plain, Cause)):
        return plain if isinstance(plain, Cause) else Quantity(plain)
    text = raw.strip().replace("\N{MINUS SIGN}", "-")
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST_QUANTITY else None
    if not match:
        return plain if isinstance(plain, Cause) else Cause.INVALID
    digits, mark = match[1], decimal or "."
    ambiguous = decimal is None and "," in digits and "." not in digits
    if ambiguous or not _WRITTEN_NUMBER[mark].fullmatch(digits):
        return Cause.INVALID
    value = number(re.sub(rf"[^\deE{mark}+-]", "", digits).replace(",", "."))
    return value if isinstance(value, Cause) else Quantity(value, match[2])


def in_standard_unit(variable: str, value: float, unit: str | None) -> float | Cause:
    """Convert a value. With no `unit` it is in the standard one, and with a foreign one it is invalid."""
    try:
        factor, offset = (1.0, 0.0) if unit is None else to_standard(variable, unit)
    except LookupError:
        return Cause.INVALID
    return number(value * factor + offset)


def flag(raw: Any) -> float | Cause:
    """Return 1 or 0 from a boolean or a word for one, and a number as it is."""
    if isinstance(raw, bool | str) and (word := str(raw).strip().lower()) in _FLAGS:
        return _FLAGS[word]
    return number(raw)


def token(raw: Any) -> float | str | None:
    """Return what a setting and a payload are compared by: 77 equals "77.0", and true equals "True"."""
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
    """Return the instant of a moment that may have no offset."""
    if moment.tzinfo:
        return moment.timestamp()
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return second if second > first and abs(second - near) <= abs(first - near) else first
