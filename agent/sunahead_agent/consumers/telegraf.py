"""A forecast as flat rows, for Telegraf's json_v2 parser."""

from sunahead_agent.consumers.native import named
from sunahead_agent.forecast import Forecast, Issue, Outlook
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import MINUTE, format_time


def telegraf_message(site: Site, forecast: Issue) -> Message:
    """Return a row for each window. The lead time tells apart the forecasts that are for one instant."""
    kind = "outlook" if isinstance(forecast, Outlook) else "slot"
    windows = [(kind, number * forecast.slot, figures) for number, figures in enumerate(forecast.slots)]
    if isinstance(forecast, Forecast):
        windows.append(("hour", 0, forecast.hour))
    rows = [
        {
            "time": format_time(forecast.start + lead),
            "site": site.id,
            "variable": forecast.variable,
            "window": window,
            "lead_minutes": lead // MINUTE,
            **named(figures),
            "quality": forecast.quality,
            "cluster": forecast.cluster.name,
            "model": forecast.model,
        }
        for window, lead, figures in windows
    ]
    name = "outlook" if isinstance(forecast, Outlook) else "forecast"
    return json_message(site.topic(f"telegraf/{name}/{forecast.variable}"), rows)
