"""The form: which agent, and which entities it is to hear of."""

import asyncio
from typing import Any

import voluptuous as vol
from homeassistant.components import mqtt
from homeassistant.config_entries import ConfigEntry, ConfigFlow, ConfigFlowResult, OptionsFlowWithReload
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.selector import BooleanSelector, EntitySelector, SelectSelector
from homeassistant.helpers.service_info.mqtt import MqttServiceInfo

from .const import BATTERY, DOMAIN, GRID, GRID_EXPORT_POSITIVE, LIGHT, POWER, SITE, WEATHER, topic
from .readings import QUANTITIES, entities_in
from .weather_forecast import cloud_cover

_LISTEN_SECONDS = 3
"""Time for the broker to hand over each agent's retained message."""


def _sensors(*device_classes: str, multiple: bool = False) -> EntitySelector:
    wanted = {"domain": "sensor", "device_class": list(device_classes)}
    return EntitySelector({"filter": wanted, "multiple": multiple})


_FORM = vol.Schema(
    {
        vol.Optional(POWER): _sensors("power", multiple=True),
        vol.Optional(WEATHER): EntitySelector({"filter": {"domain": "weather"}}),
        vol.Optional(BATTERY): _sensors("battery"),
        vol.Optional(GRID): _sensors("power"),
        vol.Optional(GRID_EXPORT_POSITIVE, default=False): BooleanSelector(),
        vol.Optional(LIGHT): _sensors("irradiance", "illuminance"),
    }
)


class SunaheadFlow(ConfigFlow, domain=DOMAIN):
    """Adds an agent that was discovered, or one of those that the user's search finds."""

    _site: str

    @staticmethod
    @callback
    def async_get_options_flow(config_entry: ConfigEntry) -> OptionsFlowWithReload:
        return SunaheadOptions()

    async def async_step_mqtt(self, discovery_info: MqttServiceInfo) -> ConfigFlowResult:
        if not discovery_info.payload:  # someone has cleared the retained message
            return self.async_abort(reason="no_agent")
        return await self._begin(_site_of(discovery_info.topic))

    async def async_step_user(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        if user_input:
            return await self._begin(user_input[SITE])
        if not await mqtt.async_wait_for_mqtt_client(self.hass):
            return self.async_abort(reason="no_mqtt")
        heard = await _sites_on_the_broker(self.hass)
        sites = sorted(heard - self._async_current_ids(include_ignore=False))
        if not sites:
            return self.async_abort(reason="already_configured" if heard else "no_agent")
        if len(sites) == 1:
            return await self._begin(sites[0])
        choice = vol.Schema({vol.Required(SITE): SelectSelector({"options": sites})})
        return self.async_show_form(step_id="user", data_schema=choice)

    async def async_step_entities(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        errors = await _errors(self.hass, user_input or {})
        if user_input is not None and not errors:
            title = f"Sunahead {self._site}"
            return self.async_create_entry(title=title, data={SITE: self._site}, options=user_input)
        form = self.add_suggested_values_to_schema(_FORM, user_input)
        return self.async_show_form(step_id="entities", data_schema=form, errors=errors)

    async def _begin(self, site: str) -> ConfigFlowResult:
        # A user who searches goes ahead although the same agent waits under "Discovered".
        await self.async_set_unique_id(site, raise_on_progress=self.source == "mqtt")
        self._abort_if_unique_id_configured()
        self._site = site
        self.context["title_placeholders"] = {"name": site}
        return await self.async_step_entities()


class SunaheadOptions(OptionsFlowWithReload):
    """The same form again, to change the entities."""

    async def async_step_init(self, user_input: dict[str, Any] | None = None) -> ConfigFlowResult:
        errors = await _errors(self.hass, user_input or {})
        if user_input is not None and not errors:
            return self.async_create_entry(data=user_input)
        form = self.add_suggested_values_to_schema(_FORM, user_input or self.config_entry.options)
        return self.async_show_form(step_id="init", data_schema=form, errors=errors)


def _site_of(mqtt_topic: str) -> str:
    return mqtt_topic.split("/")[1]


async def _sites_on_the_broker(hass: HomeAssistant) -> set[str]:
    sites = set()

    @callback
    def note(message: mqtt.ReceiveMessage) -> None:
        sites.add(_site_of(message.topic))

    unsubscribe = await mqtt.async_subscribe(hass, topic("+", "days"), note)
    try:
        await asyncio.sleep(_LISTEN_SECONDS)
    finally:
        unsubscribe()
    return sites


async def _errors(hass: HomeAssistant, choices: dict[str, Any]) -> dict[str, str]:
    """Return what is wrong with the choices, by field, as keys of the translations."""
    errors = {}
    for field, quantity in QUANTITIES.items():
        for entity in entities_in(choices.get(field)):
            state = hass.states.get(entity)
            if entity.startswith("sensor.sunahead_"):
                errors[field] = "own_forecast"
            elif state is None or state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) not in quantity.factors:
                errors[field] = "unknown_unit"
    if choices.get(GRID) in choices.get(POWER, []):
        errors[GRID] = "grid_is_power"
    if WEATHER in choices and not await cloud_cover(hass, choices[WEATHER]):
        errors[WEATHER] = "no_cloud_cover"
    return errors
