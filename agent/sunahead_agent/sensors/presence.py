"""Follows a device's availability topic."""

from typing import Any

from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.payloads import find, keys_of
from sunahead_agent.sensors.values import token
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import MINUTE
from sunahead_agent.variables import SOLAR

_FRESH_OFFLINE = MINUTE
"""For this long nothing outranks an `offline`, since values that were under way can still arrive."""


class Presence:
    """Knows whether a device is there, as far as it has said so."""

    def __init__(self, sensor: Sensor) -> None:
        self.online: bool | None = None
        """None while that is not known. The device's values then count."""
        self._sensor = sensor
        self._said_at = 0.0
        self._last_value: float | None = None

    def hear(self, document: Any, time: float) -> None:
        """Take in a payload of the availability topic."""
        availability = self._sensor.availability
        if document is Cause.EMPTY:  # a retained state was cleared
            self.forget()
        elif availability and (state := token(find(document, keys_of(availability.path)))) is not None:
            self.online, self._said_at = state in map(token, availability.online), time

    def forget(self) -> None:
        self.online = None

    def note_live_value(self, value: float, time: float) -> None:
        """Let a new measurement outrank an old `offline`, whose `online` must have been missed.

        A gateway that has lost its inverter goes on sending the last value, or zero. Neither is new.
        """
        last, self._last_value = self._last_value, value
        changed = self._sensor.on_change if last is None else value != last
        blank = value == 0 and self._sensor.variable in SOLAR
        if self.online is False and changed and not blank and abs(time - self._said_at) > _FRESH_OFFLINE:
            self.forget()
