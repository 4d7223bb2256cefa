"""Learns how the inverters' outputs compare at each time of day.

Arrays that face different ways keep no fixed ratio, so there is a row for each half hour of solar time. A
row holds a fading mean of each inverter's power. Only the ratios within a row are used.
"""

import math
from collections.abc import Iterable, Mapping

from sunahead_agent.sensors.parts import Part
from sunahead_agent.times import DAY, QUARTER

_ROW_SECONDS = 2 * QUARTER
_ROWS = DAY // _ROW_SECONDS
_MEMORY = 5 * _ROW_SECONDS
"""Seconds of readings over which a row fades by 1/e. That is five days, which follows the seasons."""


class Shares:
    """Estimates one inverter's power from that of the others."""

    def __init__(self, longitude: float) -> None:
        self._solar_offset = longitude / 360 * DAY
        self._rows: list[dict[Part, float]] = [{} for _ in range(_ROWS)]
        self._learned_at = -math.inf

    def learn(self, watts: Mapping[Part, float], time: float) -> None:
        """Take in the power of those inverters that can be believed at `time`."""
        seconds, self._learned_at = min(abs(time - self._learned_at), QUARTER), time
        if len(watts) < 2 or sum(watts.values()) <= 0:
            return
        row = self._rows[int(self._place(time))]
        weight = -math.expm1(-seconds / _MEMORY)
        if not any(row.values()):
            row.update({part: weight * power for part, power in watts.items()})
        elif brightness := _brightness(row, watts):
            for part, usual in row.items():
                # One that is missing keeps its ratio to the others.
                row[part] += weight * (watts.get(part, usual * brightness) - usual)
            growth = 1 + weight * (brightness - 1)
            row.update({part: growth * watts[part] / brightness for part in watts.keys() - row.keys()})

    def estimate(self, part: Part, others: Mapping[Part, float], time: float) -> float | None:
        """Return the part's power in W, or None if it has never been seen beside any of the others.

        It is interpolated between the nearest rows on either side that know, but never across midnight.
        """
        place = self._place(time) - 0.5  # a row stands for the middle of its half hour
        before = self._nearest(part, others, range(math.floor(place), -1, -1))
        after = self._nearest(part, others, range(math.floor(place) + 1, _ROWS))
        if before and after:
            return before[1] + (after[1] - before[1]) * (place - before[0]) / (after[0] - before[0])
        nearest = before or after
        return nearest[1] if nearest else None

    def has_seen(self, part: Part, time: float) -> bool:
        """Tell whether the part has ever been seen beside another at this time of day."""
        return part in self._rows[int(self._place(time))]

    def forget(self, part: Part) -> None:
        for row in self._rows:
            row.pop(part, None)

    def state(self, part: Part) -> list[float | None]:
        """Return the part's entry in each row."""
        return [float(f"{row[part]:.4g}") if part in row else None for row in self._rows]

    def restore(self, part: Part, state: list[float | None]) -> None:
        for row, usual in zip(self._rows, state, strict=True):
            if usual is not None and 0 <= usual < math.inf:
                row[part] = float(usual)

    def _place(self, time: float) -> float:
        """Return the solar time of day, counted in rows."""
        return int(time + self._solar_offset) % DAY / _ROW_SECONDS

    def _nearest(
        self, part: Part, others: Mapping[Part, float], numbers: Iterable[int]
    ) -> tuple[int, float] | None:
        """Return the number of the first of these rows that can estimate the part, and its estimate."""
        for number in numbers:
            row = self._rows[number]
            if part in row and (brightness := _brightness(row, others)) is not None:
                return number, row[part] * brightness
        return None


def _brightness(row: Mapping[Part, float], watts: Mapping[Part, float]) -> float | None:
    """Return the power of these parts over their entries in the row, or None if they have none."""
    known = [part for part in watts if part in row]
    usual = sum(row[part] for part in known)
    return max(sum(watts[part] for part in known), 0) / usual if usual > 0 else None
