"""Fetches the weather forecasts that a site has kept."""

import base64
import zlib
from collections.abc import Callable

from sunahead_agent.errors import RunError
from sunahead_agent.observations.weather import WeatherForecast
from sunahead_agent.sensors.weather import read_native
from sunahead_trainer.remote.client import ControlClient
from sunahead_trainer.remote.keys import Key

_LARGEST_FORECAST = 2**20
"""A forecast is not unpacked beyond this many bytes, since the site's answers are not signed."""


def pull_weather(
    client: ControlClient, key: Key, start: int, end: int, on_page: Callable[[], object] = lambda: None
) -> list[WeatherForecast]:
    """Return the forecasts that were issued from the instant `start` to `end`, oldest first."""
    forecasts, after = [], 0
    while True:
        answer = client.ask(key, {"action": "pull_weather", "start": start, "end": end, "after": after})
        try:
            for text in answer["forecasts"]:
                forecast = read_native(
                    zlib.decompressobj().decompress(base64.b64decode(text), _LARGEST_FORECAST)
                )
                if forecast is None:
                    raise ValueError("a forecast cannot be read")
                forecasts.append(forecast)
            if answer["next"] is None:
                return sorted(forecasts, key=lambda forecast: forecast.issued)
            if not answer["next"] > after:
                raise ValueError("the pages do not advance")
            after = int(answer["next"])
        except (LookupError, TypeError, ValueError, OverflowError, zlib.error) as error:
            raise RunError(
                f"{client.site.id} sent a damaged page of weather ({error}). Pull again."
            ) from None
        on_page()
