"""Sunahead's own form of a forecast and an outlook."""

from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import Forecast, Issue, Outlook
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, QUARTER, format_time
from sunahead_agent.variables import VARIABLES

SCHEMA = 1
DECIMALS = 3


def native_message(site: Site, forecast: Issue) -> Message:
    lifetime = 2 * HOUR if isinstance(forecast, Outlook) else QUARTER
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
    edges = [
        format_time(forecast.start + number * forecast.slot) for number in range(len(forecast.slots) + 1)
    ]
    if isinstance(forecast, Forecast):
        document["hour"] = _window(edges[0], edges[-1], _rounded(forecast.hour))
    document["slots"] = [
        _window(edges[number], edges[number + 1], figures)
        for number, figures in enumerate(_rounded(forecast.slots))
    ]
    kind = "outlook" if isinstance(forecast, Outlook) else "forecast"
    return json_message(site.topic(f"{kind}/{forecast.variable}"), document, retained=True)


def _rounded(figures: Floats) -> Any:
    """As `round`, whose own overhead is several times this."""
    return (np.rint(figures * 10.0**DECIMALS) / 10.0**DECIMALS).tolist()


def _window(start: str, end: str, figures: list[float]) -> dict[str, Any]:
    mean, low, middle, high = figures
    return {"start": start, "end": end, "mean": mean, "p10": low, "p50": middle, "p90": high}
