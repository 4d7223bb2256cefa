"""The forecast line of the Energy dashboard."""

from collections import Counter
from datetime import datetime
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.util import dt

_SLOT_HOURS = 0.5


def hourly_energy(days: dict[str, Any]) -> dict[str, float]:
    """Return the Wh in the agent's `days` message, by the start of each local hour."""
    hours: Counter[str] = Counter()
    for day in filter(None, (days.get("today"), days.get("tomorrow"))):
        for slot in day["slots"]:
            hour = dt.as_local(datetime.fromisoformat(slot["start"])).replace(minute=0)
            hours[hour.isoformat()] += slot["mean"] * _SLOT_HOURS
    return dict(hours)


async def async_get_solar_forecast(hass: HomeAssistant, config_entry_id: str) -> dict[str, Any] | None:
    """Home Assistant calls this for each entry that the user has chosen as a solar forecast."""
    hours = getattr(hass.config_entries.async_get_entry(config_entry_id), "runtime_data", None)
    return {"wh_hours": hours} if hours else None
