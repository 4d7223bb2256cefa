"""Instants are seconds since 1970 in UTC; this module reads and writes their text form."""

import functools
import time
from datetime import UTC, datetime, tzinfo

MINUTE = 60
QUARTER = 900
HOUR = 3600
DAY = 86400


@functools.lru_cache(maxsize=128)  # a forecast's edges come up again in the following ones
def format_time(instant: float) -> str:
    day, seconds = divmod(int(instant // 1), DAY)
    return f"{_date(day)}T{seconds // HOUR:02}:{seconds // MINUTE % 60:02}:{seconds % MINUTE:02}Z"


@functools.lru_cache(maxsize=8)
def _date(day: int) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(day * DAY))


def parse_time(text: str, zone: tzinfo = UTC) -> float:
    """Read ISO 8601; `zone` applies where the text has no offset. Raises ValueError."""
    moment = datetime.fromisoformat(text.strip())
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def slot_for(step: float) -> int:
    """The slot length for readings that come `step` seconds apart."""
    if step > 2400:
        return HOUR
    return 2 * QUARTER if step > 1100 else QUARTER
