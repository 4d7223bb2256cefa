"""The agent's dealings with the sky beyond its sensors: weather that comes in, and skies that are shared."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from sunahead_agent.engine.engine import Engine
from sunahead_agent.messages import Message, json_message
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.weather import WeatherForecast
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.sensors.sky import read_sky, sky_message, sky_sender
from sunahead_agent.sensors.weather import Hourly, WeatherReader, native_document, read_native
from sunahead_agent.service.rate_limits import Allowance
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.weather import OPEN_METEO_CREDIT
from sunahead_agent.store.weather_archive import WeatherArchive
from sunahead_agent.times import DAY, HOUR, MINUTE, format_time

_RELOADED = 200
"""The kept forecasts that the engine gets again at a start: over a week's, at one an hour."""
_KEPT_AT_ONCE, _KEPT_PER_SECOND = 20, 1 / (5 * MINUTE)
"""On the system clock, forecasts that come faster than this are used but not kept, to spare the disk."""


def outside_topics(settings: Settings) -> list[str]:
    return [settings.site.topic("weather"), *settings.neighbours.topics]


class OutsideSky:
    """Hands weather forecasts and neighbours' skies to the engine, keeps the former, and shares our sky."""

    def __init__(self, settings: Settings, engine: Engine, steady: Callable[[], float]) -> None:
        self._settings = settings
        self._site = site = settings.site
        self._engine = engine
        self.rejected: Counter[str] = Counter()
        self.fetch_error: str | None = None
        """Why the last fetch failed, if it did. Whoever fetches keeps this up to date."""
        self._reader = WeatherReader(site.zone, self.rejected)
        folder = settings.agent.state_dir / "weather"
        self.archive = WeatherArchive(folder / f"{site.id}.sqlite", settings.agent.keep_days)
        self._replaying = settings.agent.clock == "messages"
        self._keeping = Allowance(_KEPT_PER_SECOND, _KEPT_AT_ONCE, steady)
        self._last: Hourly | None = None
        for payload, open_meteo in self.archive.latest(_RELOADED):
            if forecast := read_native(payload):
                self._last = Hourly(forecast, True, open_meteo)
                engine.take_weather(forecast)

    def on_message(self, message: Message, now: float | None) -> bool:
        """Take in a message if it is weather or a sky, and return whether it was.

        `now` is the agent's time, which on the messages clock is None until a reading has come.
        """
        if message.topic == self._site.topic("weather"):
            # The age of a retained message is unknown, so its first row must date it.
            weather = self._reader.read(decode(message.payload), None if message.retained else now)
            if isinstance(weather, DayWeather):
                self._engine.take_weather(weather)
            elif weather:
                self.take_forecast(weather, now)
            return True
        if (sender := sky_sender(message.topic)) is None or not self._settings.neighbours.count:
            return False
        if message.payload and sender != self._site.id:
            self._take_sky(sender, message, now)
        return True

    def take_forecast(self, hourly: Hourly, now: float | None) -> None:
        """Use and keep a forecast, unless it only repeats the last, which then keeps its age."""
        forecast, last = hourly.forecast, self._last
        if (
            last
            and _same_rows(forecast, last.forecast)
            and (not hourly.stamped or forecast.issued == last.forecast.issued)
        ):
            return
        self._last = hourly
        # It has arrived, so it is out. Only where it is days ahead is our own clock the likelier fault.
        if not self._replaying and now is not None and now < forecast.issued < now + DAY:
            forecast = forecast._replace(issued=math.ceil(now))
        self._engine.take_weather(forecast)
        if self._replaying or self._keeping.spend():
            self.archive.keep(
                forecast.issued, json_message("", native_document(forecast)).payload, hourly.open_meteo
            )

    def shared(self) -> list[Message]:
        """Return the message with our own sky, if the site shares and its readings have given a new one."""
        sky = self._engine.new_sky() if self._settings.neighbours.share else None
        return [sky_message(self._site, sky)] if sky else []

    def health(self, now: float | None) -> dict[str, Any]:
        """Return what the health message holds under `weather` and `neighbours`."""
        return {"weather": self._weather_health(now), "neighbours": self._neighbours_health()}

    def _take_sky(self, sender: str, message: Message, now: float | None) -> None:
        sky = read_sky(sender, message.payload, self._site)
        if isinstance(sky, Cause):
            self.rejected[sky.value] += 1
        elif self._replaying or now is None or sky.time <= now:
            self._engine.take_sky(sky)
        elif not message.retained:  # the sender's clock runs ahead, but what it tells is of the present
            self._engine.take_sky(sky._replace(time=int(now)))

    def _weather_health(self, now: float | None) -> dict[str, Any] | None:
        use, fetching = self._engine.weather_use(), self._settings.weather.provider is not None
        if use is None and not fetching:
            return None
        open_meteo = fetching or (self._last is not None and self._last.open_meteo)
        document: dict[str, Any] = {"issued": None, "age_s": None, "hours": 0, "weight": {}}
        if use and now is not None:
            document = {
                "issued": format_time(use.issued),
                "age_s": round(max(now - use.issued, 0)),
                "hours": int(max(use.until - now, 0) // HOUR),
                "weight": {variable: round(weight, 3) for variable, weight in use.weights.items()},
            }
        return document | {
            "source": "open-meteo" if fetching else "topic",
            "error": self.fetch_error or self.archive.error,
            "credit": OPEN_METEO_CREDIT if open_meteo else None,
        }

    def _neighbours_health(self) -> dict[str, Any] | None:
        settings = self._settings.neighbours
        if not (settings.share or settings.count):
            return None
        weights, gains = self._engine.neighbour_use()
        return {
            "sharing": settings.share,
            "sites": [
                {
                    "site": neighbour.site,
                    "distance_km": round(neighbour.distance_km),
                    "age_s": round(neighbour.age),
                    "weight": round(weight, 3),
                }
                for neighbour, weight in weights.items()
            ],
            "gain": {variable: None if gain is None else round(gain, 4) for variable, gain in gains.items()},
        }


def _same_rows(one: WeatherForecast, other: WeatherForecast) -> bool:
    return (
        np.array_equal(one.ends, other.ends)
        and one.columns.keys() == other.columns.keys()
        and all(
            np.array_equal(values, other.columns[name], equal_nan=True)
            for name, values in one.columns.items()
        )
    )
