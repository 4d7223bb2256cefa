"""Joins the hour's forecast and the outlook into one series of aligned quarter hours."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import FIGURES, MEAN, Forecast, Issue, Outlook
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import reference
from sunahead_agent.times import HOUR, MINUTE, QUARTER


class Quarters(NamedTuple):
    """Power by aligned quarter hour, from the present one on."""

    issued: int
    figures: Floats
    """A row of `FIGURES` for each quarter, in W. The first is for what is left of the present quarter."""

    @property
    def starts(self) -> range:
        first = self.issued - self.issued % QUARTER
        return range(first, first + len(self.figures) * QUARTER, QUARTER)

    def energy_until(self, end: int) -> float:
        """Return the expected Wh from the issue time to `end`, which is the edge of a quarter."""
        starts = np.array(self.starts)
        seconds = np.minimum(starts + QUARTER, end) - np.maximum(starts, self.issued)
        return float(self.figures[:, MEAN] @ np.maximum(seconds, 0)) / HOUR


class QuarterJoiner:
    """Remembers the newest outlook, to continue each forecast with it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.outlook: Outlook | None = None
        self._outlook_minutes: Floats = np.zeros((0, len(FIGURES)))

    def take_outlook(self, outlook: Outlook) -> None:
        self.outlook, self._outlook_minutes = outlook, self._minutes(outlook)

    def join(self, forecast: Forecast) -> Quarters:
        """Return the forecast's hour, and after it as much of the outlook as follows on."""
        minutes = self._minutes(forecast)
        if self.outlook and self.outlook.start <= forecast.start + HOUR:
            replaced = (forecast.start + HOUR - self.outlook.start) // MINUTE
            minutes = np.concatenate((minutes, self._outlook_minutes[replaced:]))
        next_quarter = (QUARTER - forecast.start % QUARTER) // MINUTE
        edges = np.array([0, *range(next_quarter, len(minutes), QUARTER // MINUTE), len(minutes)])
        return Quarters(forecast.start, np.add.reduceat(minutes, edges[:-1]) / np.diff(edges)[:, None])

    def _minutes(self, forecast: Issue) -> Floats:
        """Spread each slot over its minutes like the clear sky: its energy stays, and the dark gets none."""
        count, width = len(forecast.slots), forecast.slot // MINUTE
        middles = forecast.start + MINUTE * (np.arange(count * width) + 0.5)
        clear = reference(self._site, middles).plane.reshape(count, width)
        level = clear.mean(axis=1, keepdims=True)
        shape = np.divide(clear, level, out=np.ones_like(clear), where=level > 0)
        return np.repeat(forecast.slots, width, axis=0) * shape.reshape(-1, 1)
