"""Turns clear-sky indices into the figures that are published, in the variable's unit."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import MEAN, P90
from sunahead_agent.times import HOUR

_MARGIN = 0.15
"""How far below zero, and above a clear sky, the range of an index reaches when a band is moved."""


class Indices(NamedTuple):
    """One issue time's forecast as clear-sky indices, from a model or a baseline."""

    mean: Floats
    """One value for each slot."""
    quantiles: Floats
    """A row of p10, p50 and p90 for each slot. The hour's forecast has one more row, for the whole hour."""


def slot_figures(indices: Indices, clear: Floats) -> Floats:
    """Return a row of `FIGURES` for each slot, given each slot's clear-sky reference."""
    ordered = np.column_stack((indices.mean, np.sort(indices.quantiles, axis=1))).astype(float)
    return np.maximum(ordered, 0) * clear[:, None]


def hour_figures(indices: Indices, clear: Floats, slot: int) -> Floats:
    """Return a row of `FIGURES` for each slot of `slot` seconds, and a last one for the whole hour.

    `clear` is the reference in each of the model's slots, which are merged where `slot` is longer.
    """
    with_hour = Indices(np.append(indices.mean, 0), indices.quantiles)
    figures = slot_figures(with_hour, np.append(clear, clear.mean()))
    slots, hour = figures[:-1], figures[-1]
    hour[MEAN] = slots[:, MEAN].mean()
    count = HOUR // slot
    if count == 1 or len(slots) == 1:
        return np.vstack((hour, hour))
    if count < len(slots):
        slots = slots.reshape(count, -1, len(hour)).mean(axis=1)
    return np.vstack((slots, hour))


def moved(figures: Floats, clear: Floats, index: Floats) -> Floats:
    """Return rows of `FIGURES` whose mean has the clear-sky `index`, with their quantiles carried along.

    All four figures move by the same step in their odds between darkness and a clear sky. So a band narrows
    as it nears either end and widens between them, where a plain shift would push it through them.
    """
    old = figures / np.where(clear > 0, clear, 1)[:, None]
    top = np.maximum(np.maximum(old[:, [MEAN, P90]].max(axis=1), index), 1)[:, None] + _MARGIN
    odds = (old + _MARGIN) / (top - old)
    odds *= (index[:, None] + _MARGIN) / (top - index[:, None]) / odds[:, [MEAN]]
    return np.maximum((top * odds - _MARGIN) / (1 + odds), 0) * clear[:, None]
