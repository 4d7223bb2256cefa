"""A variable may come from several devices, each a part of it: inverters add up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sunahead_agent.sensors.causes import ABSENCE, Cause
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import HOUR, MINUTE
from sunahead_agent.variables import SOLAR

COMBINED = ("power", "curtailed")
"""The variables that can have several parts."""
CLOCK_STEP = 10 * MINUTE
"""A time further back than this is taken for a clock that was set, and not for a late reading."""


@dataclass(eq=False, slots=True)
class Part:
    sensor: Sensor
    timeout: float
    """Seconds of silence after which it is absent."""
    value: float | Cause = Cause.MISSING
    """The last that it said."""
    heard: float = -math.inf

    def has_value(self, time: float) -> bool:
        return not isinstance(self.value, Cause) and time - self.heard <= self.timeout


def new_part(sensor: Sensor) -> Part:
    if sensor.timeout_s is not None:
        return Part(sensor, sensor.timeout_s)
    if not sensor.on_change:
        return Part(sensor, 6 * MINUTE)  # just over Tasmota's period, the longest in common use
    if sensor.variable == "curtailed":
        return Part(sensor, math.inf)
    return Part(sensor, HOUR if sensor.variable in SOLAR else 6 * HOUR)


def combine(parts: Sequence[Part], values: Sequence[float | Cause]) -> float | Cause:
    """The whole, given each part's value. A silent part's is `Cause.UNAVAILABLE`."""
    known = [value for value in values if not isinstance(value, Cause)]
    if not known:
        return Cause.UNAVAILABLE
    if parts[0].sensor.variable == "curtailed":
        return max(known)
    for part, value in zip(parts, values, strict=True):
        if isinstance(value, Cause) and not (part.sensor.sleeps and value in ABSENCE):
            return Cause.INCOMPLETE
    total = sum(known)
    return total if math.isfinite(total) else Cause.INVALID
