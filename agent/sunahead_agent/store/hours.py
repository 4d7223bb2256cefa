"""An hour of readings as the store keeps it, and as `pull` sends it."""

import math
import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.hours import Hour
from sunahead_agent.observations.series import SECONDS, VALUE
from sunahead_agent.times import HOUR, MINUTE
from sunahead_agent.variables import VARIABLES

_SHAPE = (5, 60)
"""An hour has the five rows of `Hour.minutes`, and a column for each minute."""


def pack(hour: Floats) -> bytes:
    return zlib.compress(hour.astype("<f4").tobytes())


def unpack(data: bytes) -> Floats | None:
    """Return the hour, or None if its bytes are damaged, which zlib's checksum shows."""
    try:
        return np.frombuffer(zlib.decompress(data), "<f4").reshape(_SHAPE)
    except (zlib.error, ValueError, TypeError):
        return None


def merged(stored: Floats | None, new: Floats, keep_stored: bool) -> Floats:
    """Join two copies of an hour. Where both have a minute, `keep_stored` says which of them wins."""
    if stored is None:
        return new
    return np.where(new[SECONDS] > (stored[SECONDS] if keep_stored else 0), new, stored)


def reaches_beyond(hour: Hour, time: float) -> bool:
    """Return whether the hour has a reading in a minute that begins at `time` or later."""
    return bool(hour.minutes[SECONDS, math.ceil((time - hour.start) / MINUTE) :].any())


def minute_means(start: int, hours: Mapping[str, Floats]) -> Iterator[tuple[int, dict[str, float]]]:
    """Yield the end of each minute of one hour, with its means by variable, withheld readings too."""
    rows: list[dict[str, float]] = [{} for _ in range(HOUR // MINUTE)]
    # Curtailed power comes last, so that it marks every minute that it touches.
    for name in sorted(hours, key=lambda name: (name == "curtailed:power", name in VARIABLES)):
        variable, means = name.rpartition(":")[2], hours[name][VALUE].tolist()
        for minute in np.flatnonzero(hours[name][SECONDS]).tolist():
            mean = round(float(f"{means[minute]:.7g}"), 4) + 0.0  # the digits that float32 holds; never -0
            if variable == "wind_direction":
                mean = round(mean % 360, 3) % 360
            rows[minute][variable] = float(mean > 0) if variable == "curtailed" else mean
            if name == "curtailed:power":
                rows[minute]["curtailed"] = 1.0
    return ((start + MINUTE * (minute + 1), row) for minute, row in enumerate(rows) if row)
