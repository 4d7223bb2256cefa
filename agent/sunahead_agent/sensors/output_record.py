"""What has been seen of one inverter's output: its size, its ceiling, and since when it has not changed."""

import math
from typing import Any

from sunahead_agent.times import DAY, MINUTE

STANDING_AFTER = 20 * MINUTE
"""A value that has not changed for this long needs a reason. Clouds poll every quarter of an hour."""
_DAYS_KEPT = 14
"""The highest output is that of so many days, so that it follows an array that was changed."""
_SAME_LEVEL = 0.03
"""Outputs that differ by less than this share are at the same level."""
_FEW_STEPS = 10
_IDLE = 0.01
"""Up to this share of its highest output, an inverter is doing nothing."""
_MOST_STANDBY, _MOST_STANDBY_W = 0.03, 50.0
"""Standby draw stays under this share of the highest output, or under these watts."""
_BATTERY_REMEMBERED = 60 * DAY
"""A battery can lie empty for weeks of a dark winter."""


class OutputRecord:
    """Follows the power, in W, that one part of the sum reports."""

    def __init__(self) -> None:
        self.watts = 0.0
        """The last value."""
        self.changed = math.inf
        """The time at which that value first came."""
        self.frozen = False
        """The other inverters have shown the last value to be false. Any new value ends that."""
        self.woke_gently = True
        """Its first value after its last absence was next to nothing, as at dawn."""
        self.highest = 0.0
        """The most that two different values in a row have reached, so that no spike or sentinel counts."""
        self.resolution = math.inf
        """The smallest change that it has made."""
        self.first_heard = math.inf
        self.last_heard = -math.inf
        self._ceiling = 0.0
        """The level at which it has been seen to clip, or 0."""
        self._drew_power = -math.inf
        """The last time at which it was well below zero."""
        self._daily_highest: dict[int, float] = {}

    def follow(self, time: float, watts: float, returned: bool) -> None:
        """Take in a value. `returned` says that the part had none before it."""
        self.first_heard, self.last_heard = min(self.first_heard, time), time
        if returned:
            self.woke_gently = self._is_next_to_nothing(watts)
        elif watts == self.watts:
            return
        else:
            self._note_change(time, watts)
        self.watts, self.changed, self.frozen = watts, time, False

    def note_reached(self, time: float, watts: float) -> None:
        """Count an output toward the highest. Estimates count, or daily outages at noon would lower it."""
        day = int(time // DAY)
        if watts > self._daily_highest.get(day, 0):
            self._daily_highest[day] = watts
            if len(self._daily_highest) > _DAYS_KEPT:
                del self._daily_highest[next(iter(self._daily_highest))]
            self.highest = max(self._daily_highest.values())

    @property
    def days_seen(self) -> int:
        return len(self._daily_highest)

    @property
    def idle(self) -> bool:
        return self._is_next_to_nothing(self.watts)

    @property
    def has_reason_to_stand(self) -> bool:
        """The last value is zero, or at the top, or so few steps of the sensor that a sky can stay in one."""
        return self.idle or self.at_top or abs(self.watts) <= _FEW_STEPS * self.resolution <= self.highest

    @property
    def at_top(self) -> bool:
        """The last value is as high as any before it, as it is while the inverter clips."""
        return self.highest > 0 and self.watts >= (1 - _SAME_LEVEL) * self.highest

    @property
    def at_ceiling(self) -> bool:
        """The last value is at the level at which the inverter has clipped before."""
        return self.at_top and abs(self.watts - self._ceiling) <= _SAME_LEVEL * self._ceiling

    def is_standing(self, time: float) -> bool:
        return time - self.changed >= STANDING_AFTER

    def is_battery(self, time: float) -> bool:
        """Tell whether power flows both ways here, so that this part does not follow the sun."""
        return abs(time - self._drew_power) < _BATTERY_REMEMBERED

    def state(self) -> dict[str, Any]:
        """Return what is worth keeping over a restart, as JSON values. It needs a value to have come."""
        return {
            "heard": [self.first_heard, self.last_heard],
            "daily_highest": [list(day) for day in self._daily_highest.items()],
            "ceiling": self._ceiling,
            "resolution": self.resolution if math.isfinite(self.resolution) else None,
            "drew_power": self._drew_power if math.isfinite(self._drew_power) else None,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.first_heard, self.last_heard = map(float, state["heard"])
        self._daily_highest = {int(day): float(watts) for day, watts in state["daily_highest"]}
        self.highest = max(self._daily_highest.values(), default=0.0)
        self._ceiling = float(state["ceiling"])
        self.resolution = float(state["resolution"] or math.inf)
        self._drew_power = float(state["drew_power"] or -math.inf)

    def _note_change(self, time: float, watts: float) -> None:
        self.resolution = min(self.resolution, abs(watts - self.watts))
        if self.is_standing(time) and self.at_top and not self.frozen and watts < self.watts:
            self._ceiling = self.watts
        if max(watts, self.watts) < -max(_MOST_STANDBY * self.highest, _MOST_STANDBY_W):
            self._drew_power = time
        self.note_reached(time, min(watts, self.watts))

    def _is_next_to_nothing(self, watts: float) -> bool:
        return abs(watts) <= _IDLE * self.highest
