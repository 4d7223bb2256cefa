"""Home Assistant's device discovery. Its entities read the native topics, so no state is sent twice."""

import re
from typing import Any

from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import QUARTER

_NAMES = {"power": "Power", "ghi": "GHI", "dni": "DNI"}


def discovery_message(site: Site, prefix: str) -> Message:
    # A discovery topic takes ASCII letters, digits, _ and - only.
    device = "sunahead_" + re.sub(r"[^A-Za-z0-9_-]", lambda match: f"-{ord(match[0]):x}-", site.id)
    components = {
        f"{variable}_{key}": {
            "platform": "sensor",
            "unique_id": f"{device}_{variable}_{key}",
            "state_topic": site.topic(f"forecast/{variable}"),
            "expire_after": QUARTER,
            **entity,
        }
        for variable in site.targets
        for key, entity in _entities(site, variable).items()
    }
    config = {
        "device": {"identifiers": [device], "name": f"Sunahead {site.id}", "manufacturer": "Sunahead"},
        "origin": {"name": "Sunahead"},
        "availability_topic": site.topic("status"),
        "components": components,
    }
    return json_message(f"{prefix}/device/{device}/config", config, retained=True)


def _entities(site: Site, variable: str) -> dict[str, dict[str, Any]]:
    name = _NAMES[variable]
    level = ("power", "W") if variable == "power" else ("irradiance", "W/m²")
    entities = {
        "now": _figure(f"{name} now", "slots[0].mean", *level),
        "in_an_hour": _figure(f"{name} in an hour", "slots[-1].mean", *level),
        "next_hour": _figure(f"{name} next hour", "hour.mean", *level),
        "low": _figure(f"{name} next hour, low", "hour.p10", *level),
        "high": _figure(f"{name} next hour, high", "hour.p90", *level),
        "sky": {
            "name": "Sky" if len(site.targets) == 1 else f"{name} sky",
            "value_template": "{{ value_json.cluster.name[:255] }}",
            "icon": "mdi:weather-partly-cloudy",
        },
        "quality": {
            "name": f"{name} forecast quality",
            "value_template": "{{ value_json.quality }}",
            "json_attributes_topic": site.topic(f"forecast/{variable}"),
            "json_attributes_template": "{{ {'flags': value_json.flags} | tojson }}",
            "entity_category": "diagnostic",
        },
        "skill": {
            "name": f"{name} forecast skill",
            "state_topic": site.topic("health"),
            "value_template": f"{{% set skill = value_json.skill.{variable}.skill %}}"
            "{{ (100 * skill) | round(1) if skill is number else None }}",
            "unit_of_measurement": "%",
            "entity_category": "diagnostic",
        },
    }
    if variable == "power":  # an hour's mean in W is its energy in Wh
        entities["energy"] = _figure("Energy next hour", "hour.mean", "energy", "Wh")
    return entities


def _figure(name: str, path: str, device_class: str, unit: str) -> dict[str, Any]:
    """No `state_class`: a forecast must stay out of the long-term statistics."""
    return {
        "name": name,
        "value_template": f"{{{{ value_json.{path} | round(0) | int }}}}",
        "device_class": device_class,
        "unit_of_measurement": unit,
    }
