"""Joins Home Assistant to a Sunahead agent over MQTT: readings go to it, and its forecast comes back.

The agent's entities need none of this. It announces them itself, through MQTT discovery.
"""

import json
import logging

from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryNotReady

from .const import SITE, WEATHER, topic
from .energy import hourly_energy
from .readings import ReadingsSender
from .weather_forecast import WeatherSender

log = logging.getLogger(__name__)


async def async_setup_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    """Start on one site. Its `runtime_data` is the forecast for the Energy dashboard: Wh by hour."""
    if not await mqtt.async_wait_for_mqtt_client(hass):
        raise ConfigEntryNotReady("The MQTT integration is not set up.")
    entry.runtime_data = {}

    @callback
    def on_days(message: mqtt.ReceiveMessage) -> None:
        try:
            entry.runtime_data = hourly_energy(json.loads(message.payload or "{}"))
        except (ValueError, LookupError, TypeError, AttributeError):
            log.warning("A message on %s is no Sunahead forecast, and was ignored.", message.topic)

    entry.async_on_unload(await mqtt.async_subscribe(hass, topic(entry.data[SITE], "days"), on_days))
    ReadingsSender(hass, entry).start()
    if WEATHER in entry.options:
        WeatherSender(hass, entry).start()
    return True


async def async_unload_entry(hass: HomeAssistant, entry: ConfigEntry) -> bool:
    """Each part has left its own ending with `async_on_unload`."""
    return True
