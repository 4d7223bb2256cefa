"""Passes the chosen entities on to the agent's `sensors` topic.

A state changes only when its value does, while the agent needs to hear of every interval. So each entity's
mean over time is sent at a steady pace, whether or not it has moved. One that is unavailable is left out,
which the agent tells from zero.
"""

import json
import math
import time
from datetime import datetime, timedelta
from typing import NamedTuple

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import Event, HomeAssistant, State, callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.event import async_track_state_change_event, async_track_time_interval

from .const import BATTERY, GRID, GRID_EXPORT_POSITIVE, LIGHT, POWER, SITE, topic

_INTERVAL = timedelta(seconds=15)
"""The agent forecasts every minute, from readings that are then no older than this."""
_WATTS = {"mW": 1e-3, "W": 1.0, "kW": 1e3, "MW": 1e6, "GW": 1e9, "BTU/h": 0.293071}
_LUX_PER_W_M2 = 126.0


class Quantity(NamedTuple):
    """What one field of the form stands for."""

    variable: str
    """The agent's name for it."""
    factors: dict[str, float]
    """What turns each of Home Assistant's units into the agent's."""


QUANTITIES = {
    POWER: Quantity("power", _WATTS),
    BATTERY: Quantity("battery_soc", {"%": 1.0}),
    GRID: Quantity("grid_power", _WATTS),
    LIGHT: Quantity("ghi", {"W/m²": 1.0, "W/m2": 1.0, "BTU/(h⋅ft²)": 3.154591, "lx": 1 / _LUX_PER_W_M2}),
}


def entities_in(choice: str | list[str] | None) -> list[str]:
    """Return a field's entities. Only power may have several."""
    return [choice] if isinstance(choice, str) else choice or []


class _TimeMean:
    """The mean of a value that holds from one change to the next."""

    def __init__(self, value: float | None) -> None:
        self._value, self._since = value, time.monotonic()
        self._integral = self._seconds = 0.0

    def change(self, value: float | None) -> None:
        now = time.monotonic()
        if self._value is not None:
            self._integral += self._value * (now - self._since)
            self._seconds += now - self._since
        self._value, self._since = value, now

    def collect(self) -> float | None:
        """Return the mean since the last call, or None if there was no value in all that time."""
        self.change(self._value)
        mean = self._integral / self._seconds if self._seconds else None
        self._integral = self._seconds = 0.0
        return mean


class ReadingsSender:
    """Follows one entry's entities until the entry is unloaded."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        self._hass, self._entry = hass, entry
        self._entities = {
            field: entities for field in QUANTITIES if (entities := entities_in(entry.options.get(field)))
        }
        self._means = {field: _TimeMean(self._value(field)) for field in self._entities}

    def start(self) -> None:
        if watched := [entity for entities in self._entities.values() for entity in entities]:
            self._entry.async_on_unload(async_track_state_change_event(self._hass, watched, self._on_change))
            self._entry.async_on_unload(async_track_time_interval(self._hass, self._send, _INTERVAL))

    @callback
    def _on_change(self, _: Event) -> None:
        for field, mean in self._means.items():
            mean.change(self._value(field))

    def _value(self, field: str) -> float | None:
        """Return the sum of a field's entities. With one inverter missing, the others are not the total."""
        parts = [_converted(self._hass.states.get(name), QUANTITIES[field]) for name in self._entities[field]]
        if None in parts:
            return None
        sign = -1 if field == GRID and self._entry.options.get(GRID_EXPORT_POSITIVE) else 1
        return sign * sum(filter(None, parts))

    async def _send(self, _: datetime) -> None:
        means = {QUANTITIES[field].variable: mean.collect() for field, mean in self._means.items()}
        # With no `time`, the agent takes the arrival for it, and the two clocks need not agree.
        if readings := {variable: round(mean, 2) for variable, mean in means.items() if mean is not None}:
            await publish(self._hass, topic(self._entry.data[SITE], "sensors"), readings)


async def publish(hass: HomeAssistant, mqtt_topic: str, document: object, retain: bool = False) -> bool:
    """Send JSON, and return whether it went. The MQTT integration itself reports a broker that is away."""
    try:
        await mqtt.async_publish(hass, mqtt_topic, json.dumps(document), retain=retain)
    except HomeAssistantError:
        return False
    return True


def _converted(state: State | None, quantity: Quantity) -> float | None:
    """Return a state in the agent's unit. The unit is read each time, since the user can change it."""
    if state is None:
        return None
    try:
        value = float(state.state) * quantity.factors[state.attributes[ATTR_UNIT_OF_MEASUREMENT]]
    except (KeyError, ValueError):  # "unavailable" and "unknown" among them
        return None
    return value if math.isfinite(value) else None
