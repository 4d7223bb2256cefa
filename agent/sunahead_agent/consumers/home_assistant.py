"""Home Assistant's device discovery. Its entities read the native topics, so no state is sent twice.

An entity's key is part of its unique id, under which users have renamed it and kept its history: add keys,
and change none. A template that gives `None` makes the entity "unknown".
"""

import json
import re
from typing import Any

from sunahead_agent.consumers.flags import NO_SCALE
from sunahead_agent.consumers.native import FORECAST_LIFETIME
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.weather import OPEN_METEO_CREDIT
from sunahead_agent.times import HOUR

Entity = dict[str, Any]
"""The settings of one MQTT sensor. Under `attributes` it may have Jinja that sets a variable of that name."""

_NAMES = {"power": "Power", "ghi": "GHI", "dni": "DNI"}
_LONGEST_STATE = 255
_WATTS = {"device_class": "power", "unit_of_measurement": "W"}
_IRRADIANCE = {"device_class": "irradiance", "unit_of_measurement": "W/m²"}
_WATT_HOURS = {"device_class": "energy", "unit_of_measurement": "Wh"}
_KILOWATT_HOURS = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 1}
_DIAGNOSTIC = {"entity_category": "diagnostic"}

_CURVE = """\
{% set curve = namespace(slots=[]) %}
{% for slot in (day.slots if day else []) %}
{% set curve.slots = curve.slots + [{'period_start': slot.start, 'pv_estimate': slot.mean / 1000,
  'pv_estimate10': slot.p10 / 1000, 'pv_estimate90': slot.p90 / 1000}] %}
{% endfor %}
{% set band = {'estimate10': day.p10_wh / 1000, 'estimate90': day.p90_wh / 1000}
  if day and day.p10_wh is number else {} %}
{% set attributes = dict(band, detailedForecast=curve.slots) %}"""
"""Sets the attributes of `day` under Solcast's names: the curve in kW, and the day's band in kWh."""


def discovery_message(site: Site, prefix: str, open_meteo: bool) -> Message:
    """Return the device with all its entities. None has a `state_class`: forecasts are no statistics."""
    # A discovery topic takes ASCII letters, digits, _ and - only.
    device = "sunahead_" + re.sub(r"[^A-Za-z0-9_-]", lambda match: f"-{ord(match[0]):x}-", site.id)
    entities = _agent_entities(site) | (_day_entities(site) if "power" in site.targets else {})
    for variable in site.targets:
        entities |= _hour_entities(site, variable)
    # Home Assistant shows an entity's `attribution` under its state.
    credit = {"attribution": "{text} ({url}), {licence} {changes}".format_map(OPEN_METEO_CREDIT)}
    config = {
        "device": {"identifiers": [device], "name": f"Sunahead {site.id}", "manufacturer": "Sunahead"},
        "origin": {"name": "Sunahead"},
        "availability_topic": site.topic("status"),
        "components": {
            key: _component(f"{device}_{key}", entity, credit if open_meteo else {})
            for key, entity in entities.items()
        },
    }
    return json_message(f"{prefix}/device/{device}/config", config, retained=True)


def _hour_entities(site: Site, variable: str) -> dict[str, Entity]:
    name, topic = _NAMES[variable], site.topic(f"forecast/{variable}")
    unit = _WATTS if variable == "power" else _IRRADIANCE

    def figure(name: str, path: str) -> Entity:
        value = f"None if '{NO_SCALE}' in value_json.flags else value_json.{path} | round(0) | int"
        return _sensor(name, topic, value)

    skill = f"value_json.skill.{variable}.skill"
    entities = {
        "now": figure(f"{name} now", "slots[0].mean") | unit,
        "in_an_hour": figure(f"{name} in an hour", "slots[-1].mean") | unit,
        "next_hour": figure(f"{name} next hour", "hour.mean") | unit,
        "low": figure(f"{name} next hour, low", "hour.p10") | unit,
        "high": figure(f"{name} next hour, high", "hour.p90") | unit,
        "sky": _sensor(
            "Sky" if len(site.targets) == 1 else f"{name} sky",
            topic,
            f"value_json.cluster.name[:{_LONGEST_STATE}]",
            icon="mdi:weather-partly-cloudy",
        ),
        "quality": _sensor(f"{name} forecast quality", topic, "value_json.quality", **_DIAGNOSTIC)
        | _attribute("flags"),
        "skill": _sensor(
            f"{name} forecast skill",
            site.topic("health"),
            f"(100 * {skill}) | round(1) if {skill} is number else None",
            unit_of_measurement="%",
            **_DIAGNOSTIC,
        ),
    }
    if variable == "power":  # an hour's mean in W is its energy in Wh
        entities["energy"] = figure("Energy next hour", "hour.mean") | _WATT_HOURS
    return {f"{variable}_{key}": entity for key, entity in entities.items()}


def _day_entities(site: Site) -> dict[str, Entity]:
    topic = site.topic("days")
    entities = {
        "energy_this_hour": _sensor("Energy this hour", topic, "value_json.this_hour_wh") | _WATT_HOURS,
        "energy_remaining": _sensor(
            "Energy remaining today", topic, "value_json.remaining_wh / 1000 if value_json.today else None"
        )
        | _KILOWATT_HOURS,
    }
    for day in ("today", "tomorrow"):
        values = f"value_json.{day}"
        energy, peak, peak_time = (
            f"{values}.{figure} if {values} else None"
            for figure in ("energy_wh / 1000", "peak_w", "peak_time")
        )
        curve = {"attributes": f"{{% set day = {values} %}}{_CURVE}"}
        entities |= {
            f"energy_{day}": _sensor(f"Energy {day}", topic, energy) | _KILOWATT_HOURS | curve,
            f"peak_power_{day}": _sensor(f"Peak power {day}", topic, peak) | _WATTS,
            f"peak_time_{day}": _sensor(f"Peak time {day}", topic, peak_time, device_class="timestamp"),
        }
    return entities


def _agent_entities(site: Site) -> dict[str, Entity]:
    topic = site.topic("health")
    first_hint = f"value_json.hints[0][:{_LONGEST_STATE}] if value_json.hints else 'No hints'"
    seconds = "(value_json.get('weather') or {}).get('age_s')"
    age = f"({seconds} / {HOUR}) | round(1) if {seconds} is number else None"
    return {
        "hints": _sensor("Hints", topic, first_hint, icon="mdi:lightbulb-on-outline", **_DIAGNOSTIC)
        | _attribute("hints"),
        "weather_age": _sensor(
            "Weather age", topic, age, device_class="duration", unit_of_measurement="h", **_DIAGNOSTIC
        ),
    }


def _sensor(name: str, topic: str, value: str, **settings: str) -> Entity:
    """Return a sensor whose state is the Jinja expression `value`."""
    return {"name": name, "state_topic": topic, "value_template": f"{{{{ {value} }}}}", **settings}


def _attribute(key: str) -> Entity:
    """Return the setting that shows one key of the payload as an attribute."""
    return {"attributes": f"{{% set attributes = dict({key}=value_json.{key}) %}}"}


def _component(unique_id: str, entity: Entity, credit: dict[str, str]) -> dict[str, Any]:
    """Return an entity as discovery takes it, with `credit` among its attributes."""
    component = {"platform": "sensor", "unique_id": unique_id, "expire_after": FORECAST_LIFETIME, **entity}
    if "attributes" in component or credit:
        own = component.pop("attributes", "{% set attributes = {} %}")
        component["json_attributes_topic"] = entity["state_topic"]
        component["json_attributes_template"] = (
            f"{own}{{{{ dict(attributes, **{json.dumps(credit)}) | tojson }}}}"
        )
    return component
