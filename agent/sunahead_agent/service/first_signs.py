"""Logs the first reading and the forecast that follows it, to show that a healthy agent works."""

import logging
from collections.abc import Sequence

from sunahead_agent.forecast import MEAN, P10, P90, Forecast, Issue
from sunahead_agent.observations.reading import Reading
from sunahead_agent.variables import VARIABLES

log = logging.getLogger(__name__)


class FirstSigns:
    """Says each of the two once."""

    def __init__(self) -> None:
        self._heard = self._forecast = False

    def on_readings(self, readings: Sequence[Reading], topic: str) -> None:
        if readings and not self._heard:
            self._heard = True
            newest = {reading.variable: reading for reading in readings}
            values = (f"{r.variable} {r.value:g} {_unit(r.variable)}".strip() for r in newest.values())
            log.info("The first reading has come, on %r: %s", topic, ", ".join(values))

    def on_forecasts(self, issues: Sequence[Issue]) -> None:
        if self._forecast or not self._heard:
            return
        for forecast in (issue for issue in issues if isinstance(issue, Forecast)):
            self._forecast, hour = True, forecast.hour
            log.info(
                "The first forecast of %s for the next hour is %.0f %s (%.0f to %.0f), %s",
                *(forecast.variable, hour[MEAN], _unit(forecast.variable), hour[P10], hour[P90]),
                ", ".join((forecast.quality, *forecast.flags)),
            )


def _unit(variable: str) -> str:
    return VARIABLES[variable].unit if variable in VARIABLES else ""
