"""The power forecast as the energy planners evcc and EMHASS take it."""

from sunahead_agent.consumers.quarters import Quarters
from sunahead_agent.forecast import MEAN, P10
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, QUARTER, format_time

_CLOSING_ZEROS = HOUR // QUARTER
"""EMHASS averages the series over each of its steps, which are up to an hour long, and repeats the last
step for ever. With an hour of zeros at the end, a series that has run out plans on no sun."""


def evcc_message(site: Site, quarters: Quarters) -> Message:
    rates = [
        {"start": format_time(start), "end": format_time(start + QUARTER), "value": watts}
        for start, watts in zip(quarters.starts, _watts(quarters, MEAN), strict=True)
    ]
    return json_message(site.topic("evcc"), rates, retained=True)


def emhass_message(site: Site, quarters: Quarters) -> Message:
    starts = range(quarters.starts.start, quarters.starts.stop + _CLOSING_ZEROS * QUARTER, QUARTER)
    times = [format_time(start).replace("Z", "+00:00") for start in starts]
    parameters = {
        key: dict(zip(times, _watts(quarters, figure) + [0] * _CLOSING_ZEROS, strict=True))
        for key, figure in (("pv_power_forecast", MEAN), ("pv_power_forecast_p10", P10))
    }
    return json_message(site.topic("emhass"), parameters, retained=True)


def _watts(quarters: Quarters, figure: int) -> list[int]:
    return [round(watts) for watts in quarters.figures[:, figure].tolist()]
