"""Joins the hour's forecast and the outlook into one series of aligned quarter hours."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import Forecast, Issue, Outlook
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import reference
from sunahead_agent.times import MINUTE, QUARTER


class Quarters:
    """Remembers the newest outlook, to continue each forecast with it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._outlook_start = 0
        self._outlook: Floats = np.zeros(0)

    def take_outlook(self, outlook: Outlook) -> None:
        self._outlook_start, self._outlook = outlook.start, self._minutes(outlook)

    def series(self, forecast: Forecast) -> list[tuple[int, int]]:
        """Return the start and the mean of each quarter hour, from the present one on."""
        minutes = self._minutes(forecast)
        covered = (forecast.start - self._outlook_start) // MINUTE + len(minutes)
        if covered >= 0:
            minutes = np.concatenate((minutes, self._outlook[covered:]))
        # The present quarter is the mean of what is left of it.
        starts = np.arange(-(forecast.start % QUARTER) // MINUTE, len(minutes), QUARTER // MINUTE)
        edges = np.append(np.maximum(starts, 0), len(minutes))
        means = np.add.reduceat(minutes, edges[:-1]) / np.diff(edges)
        return [
            (forecast.start + start * MINUTE, round(mean))
            for start, mean in zip(starts.tolist(), means.tolist(), strict=True)
        ]

    def _minutes(self, forecast: Issue) -> Floats:
        """Spread each slot over its minutes like the clear sky: its energy stays, and the dark gets none."""
        count, width = len(forecast.slots), forecast.slot // MINUTE
        times = forecast.start + MINUTE * (np.arange(count * width) + 0.5)
        clear = reference(self._site, times).plane.reshape(count, width)
        level = clear.mean(axis=1, keepdims=True)
        shape = np.divide(clear, level, out=np.ones_like(clear), where=level > 0)
        return (forecast.slots[:, :1] * shape).ravel()
