"""The `[weather]` table: where the agent fetches a weather forecast, if it is to fetch one at all."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from sunahead_agent.settings.tables import BadSetting

OPEN_METEO_CREDIT = {
    "text": "Weather data by Open-Meteo.com",
    "url": "https://open-meteo.com/",
    "licence": "https://creativecommons.org/licenses/by/4.0/",
    "changes": "Smoothed, and combined with this site's measurements.",
}
"""What CC BY 4.0 asks for, wherever something that was made from the data is shown."""


@dataclass(frozen=True)
class WeatherSettings:
    """Without a `provider`, the agent talks to its broker alone."""

    provider: Literal["open-meteo"] | None = None
    url: str | None = None
    """A server of the user's own, with or without the path `/v1/forecast`."""
    api_key_file: Path | None = None
    """A file that holds a customer's key."""

    def __post_init__(self) -> None:
        if self.provider is None and (self.url is not None or self.api_key_file):
            raise BadSetting(
                "provider", 'is missing, so nothing would be fetched. Add provider = "open-meteo".'
            )
        if self.url is not None and not _is_plain_address(self.url):
            # The address is not repeated, since a key may have been written into it.
            raise BadSetting(
                "url",
                'must be an address such as "http://weather.lan:8080", with no login and no "?". '
                "A key goes in the file that `api_key_file` names.",
            )


def _is_plain_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        reachable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    printable = url.isascii() and url.isprintable() and " " not in url
    return reachable and printable and not (parts.query or parts.fragment or "@" in parts.netloc)
