"""A variable may come from several devices, each a part of it: inverters add up."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sunahead_agent.observations.reading import Basis
from sunahead_agent.sensors.causes import ABSENCE, Cause
from sunahead_agent.sensors.device import Device
from sunahead_agent.sensors.output_record import OutputRecord
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_agent.variables import LIMIT_SIGNALS, SOLAR

SUMMED = ("power", "power_limit", "grid_power")
COMBINED = (*SUMMED, "curtailed", "relative_limit")
"""These variables can have several parts."""
SET_LIMITS = ("curtailed", "power_limit", "relative_limit")
"""These are set and not measured, so they stand until they are set again."""
CLOCK_STEP = 10 * MINUTE
"""A time further back than this is taken for a clock that was set, and not for a late reading."""


class Part:
    """One topic's contribution to a variable."""

    def __init__(self, device: Device, topic: str) -> None:
        self.sensor = device.sensor
        self.presence = device.presence
        self.topic = topic
        self.timeout = self.sensor.timeout_s or _usual_timeout(self.sensor)
        """Seconds of silence after which it is absent."""
        self.value: float | Cause = Cause.MISSING
        """The last that it said. It is `Cause.MISSING` until it is first heard."""
        self.heard = -math.inf
        self.output = OutputRecord()
        """This is kept up for power alone."""

    def hear(self, time: float, value: float | Cause) -> None:
        if self.sensor.variable == "power" and not isinstance(value, Cause):
            self.output.follow(time, value, returned=isinstance(self.value, Cause))
        self.value, self.heard = value, time

    def is_current(self, time: float) -> bool:
        """Tell whether its last value was sent recently, or else its device is known to be there.

        A device that is kept alive says when it leaves, so its zero stands. Its other values are asked for
        again before they run out, since it could have lost its own link.
        """
        silence = time - self.heard
        if isinstance(self.value, Cause) or silence < -CLOCK_STEP:
            return False
        if silence <= self.timeout:
            return True
        there = self.presence.online or (self.sensor.keepalive is not None and self.value == 0)
        return there and self.may_outlast_timeout

    @property
    def may_outlast_timeout(self) -> bool:
        """A timeout that the owner has set is always kept."""
        return self.sensor.is_held and self.sensor.timeout_s is None


class Whole(NamedTuple):
    """A variable's value, made of its parts."""

    value: float
    basis: Basis = Basis.MEASURED


Combine = Callable[[Mapping[Part, float | Cause], float], Whole | Cause]
"""Makes the whole of each part's value at a time. A part that has fallen silent has `Cause.UNAVAILABLE`."""


def combine_as_stated(values: Mapping[Part, float | Cause], time: float) -> Whole | Cause:
    """Combine the parts of anything but power: limits by the strictest, and all else by the sum."""
    known = [value for value in values.values() if not isinstance(value, Cause)]
    if not known:
        return Cause.UNAVAILABLE
    variable = next(iter(values)).sensor.variable
    if variable == "curtailed":
        return Whole(max(known))
    if variable == "relative_limit":
        return Whole(min(known))
    for part, value in values.items():
        if isinstance(value, Cause) and not (part.sensor.sleeps and value in ABSENCE):
            return Cause.INCOMPLETE
    return Whole(sum(known)) if math.isfinite(sum(known)) else Cause.INVALID


def _usual_timeout(sensor: Sensor) -> float:
    if sensor.counter:
        return 20 * MINUTE  # it takes a quarter of an hour to show that it stands still
    if not sensor.on_change:
        return 6 * MINUTE  # just over Tasmota's period, the longest in common use
    if sensor.variable in SET_LIMITS:
        return math.inf
    if sensor.variable in LIMIT_SIGNALS:
        return DAY  # a battery can be full, and the grid at zero, from morning to night
    return HOUR if sensor.variable in SOLAR else 6 * HOUR
