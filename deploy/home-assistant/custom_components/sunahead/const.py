"""The names that the integration's parts share. They are stored in users' entries, so they stay."""

DOMAIN = "sunahead"
SITE = "site"
"""The agent's site id, which is the second level of its topics."""

POWER = "power"
BATTERY = "battery"
GRID = "grid"
GRID_EXPORT_POSITIVE = "grid_export_positive"
LIGHT = "light"
WEATHER = "weather"


def topic(site: str, name: str) -> str:
    return f"sunahead/{site}/{name}"
