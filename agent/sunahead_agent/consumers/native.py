"""Sunahead's own form of a forecast and an outlook."""

from typing import Any

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import FIGURES, Forecast, Issue, Outlook
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, QUARTER, format_time
from sunahead_agent.variables import VARIABLES

SCHEMA = 1
"""The payload's version. It stays while keys are only added."""
DECIMALS = 3
"""The decimal places of a published figure."""
FORECAST_LIFETIME = QUARTER
"""Seconds after its issue time for which a forecast may be acted on."""
_OUTLOOK_LIFETIME = 2 * HOUR
"""An outlook is renewed every hour, so it outlives one missed renewal."""


def native_message(site: Site, forecast: Issue) -> Message:
    """Return the retained message that docs/forecast.schema.json describes."""
    lifetime = _OUTLOOK_LIFETIME if isinstance(forecast, Outlook) else FORECAST_LIFETIME
    document: dict[str, Any] = {
        "schema": SCHEMA,
        "site": site.id,
        "variable": forecast.variable,
        "unit": VARIABLES[forecast.variable].unit,
        "issued": format_time(forecast.issued),
        "expires": format_time(forecast.issued + lifetime),
        "model": forecast.model,
        "cluster": {"id": forecast.cluster.id, "name": forecast.cluster.name},
        "quality": forecast.quality,
        "flags": forecast.flags,
    }
    if isinstance(forecast, Forecast):
        document["hour"] = _window(forecast.start, HOUR, forecast.hour)
    document["slots"] = [
        _window(forecast.start + number * forecast.slot, forecast.slot, figures)
        for number, figures in enumerate(forecast.slots)
    ]
    if isinstance(forecast, Outlook):
        issued = forecast.weather_issued
        document["weather_issued"] = None if issued is None else format_time(issued)
        document["energy"] = {
            "unit": document["unit"].replace("W", "Wh"),
            **{
                name: _window(day.start, day.end - day.start, day.figures)
                for name, day in (("today", forecast.today), ("tomorrow", forecast.tomorrow))
            },
        }
    kind = "outlook" if isinstance(forecast, Outlook) else "forecast"
    return json_message(site.topic(f"{kind}/{forecast.variable}"), document, retained=True)


def named(figures: Floats) -> dict[str, float]:
    """Return a row of `FIGURES` by name, rounded as it is published."""
    return dict(zip(FIGURES, figures.round(DECIMALS).tolist(), strict=True))


def _window(start: int, seconds: int, figures: Floats) -> dict[str, Any]:
    return {"start": format_time(start), "end": format_time(start + seconds), **named(figures)}
