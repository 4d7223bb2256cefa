"""What the engine gives out."""

from typing import Literal, NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.times import HOUR

FIGURES = ("mean", "p10", "p50", "p90")
LEVELS = (0.1, 0.5, 0.9)
OUTLOOK_HOURS = 48

Quality = Literal["ok", "degraded", "fallback"]


class Cluster(NamedTuple):
    id: int
    name: str


class Forecast(NamedTuple):
    """The next hour or, where `hour` is None, the outlook."""

    variable: str
    issued: int
    start: int
    slot: int
    """Seconds."""
    slots: Floats
    """A row of `FIGURES` for each slot, in the variable's unit."""
    hour: Floats | None
    model: str
    cluster: Cluster
    quality: Quality
    flags: tuple[str, ...]


def hour_figures(mean: Floats, quantiles: Floats, clear: Floats, slot: int) -> Floats:
    """A row of `FIGURES` for each slot and one for the hour, from a graph's clear-sky indices.

    `clear` is the reference in each of the graph's slots, which are merged where `slot` is longer.
    """
    count = HOUR // slot
    slots = slot_figures(mean, quantiles[:-1], clear)
    if len(slots) > count:
        slots = slots.reshape(count, -1, 4).mean(axis=1)
    figures = np.empty((len(slots) + 1, 4))
    figures[:-1] = slots
    figures[-1, 0] = slots[:, 0].sum() / len(slots)
    figures[-1, 1:] = np.maximum(np.sort(quantiles[-1]), 0) * (clear.sum() / len(clear))
    if len(slots) == 1:
        figures[0] = figures[1]
    return figures


def slot_figures(mean: Floats, quantiles: Floats, clear: Floats) -> Floats:
    indices = np.concatenate((mean[:, None], np.sort(quantiles, axis=1)), axis=1)
    return np.maximum(indices, 0) * clear[:, None]
