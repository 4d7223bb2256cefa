"""Publishes a history as live readings, with the weather forecasts that were out at the time."""

import json
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import pandas as pd

from sunahead_agent.messages import Message, json_message
from sunahead_agent.observations.reading import Reading
from sunahead_agent.observations.weather import KEPT_PAST, WeatherForecast
from sunahead_agent.sensors.weather import native_document
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.site import Site
from sunahead_agent.times import MINUTE, parse_time
from sunahead_trainer.history.table import rows
from sunahead_trainer.progress import progress

_BATCH = 20
"""Rows between waits for the broker's receipt. Each wait can cost TCP's 40 ms of delayed acknowledgement."""
_ROWS_AHEAD = 100
"""The most rows that may be out with no forecast in answer, which keeps the broker's queue short."""
_PATIENCE = 5.0
"""Seconds to wait for an agent that has fallen behind."""


def readings_message(site: Site, stamp: float, readings: Sequence[Reading]) -> Message:
    text = datetime.fromtimestamp(stamp, UTC).isoformat().replace("+00:00", "Z")
    return json_message(site.topic("sensors"), {"time": text, **{r.variable: r.value for r in readings}})


def publish_history(
    table: pd.DataFrame,
    site: Site,
    broker: Broker,
    speed: float | None,
    on_message: Callable[[Message], object] = lambda _: None,
    weather: Sequence[WeatherForecast] = (),
) -> None:
    """Publish each row, at `speed` times real time. `broker` should be subscribed to a forecast topic.

    A broker drops what a subscriber is too slow to take, so while an agent is answering with forecasts,
    the rows go out no faster than it follows.
    """
    begun, first = time.monotonic(), table.index[0].timestamp()
    unanswered: list[float] = []
    followed = True
    to_come = [forecast for forecast in reversed(weather) if forecast.ends[-1] > first - KEPT_PAST]
    for number, (stamp, readings) in enumerate(progress(rows(table), "Replay", len(table)), 1):
        if speed:
            time.sleep(max(0, begun + (stamp - first) / speed - time.monotonic()))
        while to_come and to_come[-1].issued <= stamp:
            broker.publish(json_message(site.topic("weather"), native_document(to_come.pop())))
        broker.publish(
            readings_message(site, stamp, readings), wait=number % _BATCH == 0 or number == len(table)
        )
        unanswered.append(stamp)
        while True:
            behind = followed and len(unanswered) > _ROWS_AHEAD
            event = broker.receive(_PATIENCE if behind else 0)
            if event is None:
                followed = followed and not behind
                break
            if not isinstance(event, Message):
                continue
            on_message(event)
            if not event.retained and (issued := _issued(event)) <= stamp:
                unanswered, followed = [sent for sent in unanswered if sent > issued + MINUTE], True


def _issued(forecast: Message) -> float:
    """Return a forecast's issue time, or infinity for a message that is none."""
    try:
        return parse_time(json.loads(forecast.payload)["issued"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return float("inf")
