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
    figures = np.empty((len(mean) + 1, 4))
    figures[:-1, 0], figures[-1, 0], figures[:, 1:] = mean, 0.0, quantiles
    figures[:, 1:].sort()
    references = clear.tolist()
    figures = np.maximum(figures, 0.0) * np.array([*references, sum(references) / len(mean)])[:, None]
    figures[-1, 0] = sum(figures[:-1, 0].tolist()) / len(mean)
    count = HOUR // slot
    if 1 in (count, len(mean)):
        return figures[[-1, -1]]
    if count < len(mean):
        return np.vstack((figures[:-1].reshape(count, -1, 4).mean(axis=1), figures[-1]))
    return figures


def slot_figures(mean: Floats, quantiles: Floats, clear: Floats) -> Floats:
    indices = np.concatenate((mean[:, None], np.sort(quantiles, axis=1)), axis=1)
    return np.maximum(indices, 0) * clear[:, None]
