"""Passes a weather entity's hourly cloud cover on to the agent's `weather` topic."""

from datetime import timedelta
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.event import async_track_state_change_event, async_track_time_interval
from homeassistant.helpers.start import async_at_started
from homeassistant.util import dt

from .const import SITE, WEATHER, topic
from .readings import publish

_INTERVAL = timedelta(minutes=10)
"""A forecast can change while the entity's state does not. Asking reads only what the entity has fetched."""
_MOST_HOURS = 72
"""The outlook reaches 48 hours ahead, and the rest lets it go on through a day without news."""


async def cloud_cover(hass: HomeAssistant, entity: str) -> list[dict[str, Any]]:
    """Return the entity's hourly forecast of cloud cover, or nothing where it has none."""
    request = {"entity_id": entity, "type": "hourly"}
    try:
        answer = await hass.services.async_call(
            "weather", "get_forecasts", request, blocking=True, return_response=True
        )
    except HomeAssistantError:
        return []
    return [
        {"datetime": str(hour["datetime"]), "cloud_coverage": hour["cloud_coverage"]}
        for hour in answer.get(entity, {}).get("forecast", [])[:_MOST_HOURS]
        if hour.get("cloud_coverage") is not None
    ]


class WeatherSender:
    """Follows one entry's weather entity until the entry is unloaded."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        self._hass, self._entry = hass, entry
        self._entity = entry.options[WEATHER]
        self._sent: list[dict[str, Any]] = []

    def start(self) -> None:
        hass, on_unload = self._hass, self._entry.async_on_unload
        on_unload(async_at_started(hass, self._send))
        on_unload(async_track_state_change_event(hass, self._entity, self._send))
        on_unload(async_track_time_interval(hass, self._send, _INTERVAL))

    async def _send(self, _: object) -> None:
        """Send what is new. Home Assistant knows no issue time, so it is when the rows were first seen."""
        rows = await cloud_cover(self._hass, self._entity)
        if any(row not in self._sent for row in rows):
            document = {"issued": dt.utcnow().isoformat(timespec="seconds"), "forecast": rows}
            # Retained, for an agent that starts later.
            if await publish(self._hass, topic(self._entry.data[SITE], "weather"), document, retain=True):
                self._sent = rows
