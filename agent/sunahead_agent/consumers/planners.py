"""The power forecast as the energy planners evcc and EMHASS take it."""

from collections.abc import Sequence

from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import QUARTER, format_time


def evcc_message(site: Site, quarters: Sequence[tuple[int, int]]) -> Message:
    rates = [
        {"start": format_time(start), "end": format_time(start + QUARTER), "value": watts}
        for start, watts in quarters
    ]
    return json_message(site.topic("evcc"), rates, retained=True)


def emhass_message(site: Site, quarters: Sequence[tuple[int, int]]) -> Message:
    series = {format_time(start).replace("Z", "+00:00"): watts for start, watts in quarters}
    return json_message(site.topic("emhass"), {"pv_power_forecast": series}, retained=True)
