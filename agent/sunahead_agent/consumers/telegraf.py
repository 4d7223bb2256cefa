"""A forecast as flat rows, for Telegraf's json_v2 parser."""

from sunahead_agent.consumers.native import DECIMALS
from sunahead_agent.engine.forecast import FIGURES, Forecast
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import MINUTE, format_time


def telegraf_message(site: Site, forecast: Forecast) -> Message:
    kind = "outlook" if forecast.hour is None else "slot"
    windows = [(kind, number * forecast.slot, figures) for number, figures in enumerate(forecast.slots)]
    if forecast.hour is not None:
        windows.append(("hour", 0, forecast.hour))
    rows = [
        {
            "time": format_time(forecast.start + lead),
            "site": site.id,
            "variable": forecast.variable,
            "window": window,
            "lead_minutes": lead // MINUTE,
            **dict(zip(FIGURES, figures.round(DECIMALS).tolist(), strict=True)),
            "quality": forecast.quality,
            "cluster": forecast.cluster.name,
            "model": forecast.model,
        }
        for window, lead, figures in windows
    ]
    name = "outlook" if forecast.hour is None else "forecast"
    return json_message(site.topic(f"telegraf/{name}/{forecast.variable}"), rows)
