"""Turns clear-sky indices into the figures that are published, in the variable's unit."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import FIGURES, LEVELS, MEAN, P10
from sunahead_agent.times import HOUR

_MARGIN = 0.15
"""How far below zero, and above a clear sky, the range of an index reaches when a band is moved."""
_NEARLY_NOTHING = 2.0**-40
"""Keeps the odds defined in the dark. As a power of two, it cancels there without rounding."""


class Indices(NamedTuple):
    """One issue time's forecast as clear-sky indices, from a model or a baseline."""

    mean: Floats
    """One value for each slot."""
    quantiles: Floats
    """A row of p10, p50 and p90 for each slot. The hour's forecast has one more row, for the whole hour."""


def slot_figures(indices: Indices, clear: Floats) -> Floats:
    """Return a row of `FIGURES` for each row of quantiles, given each row's clear-sky reference."""
    figures = np.zeros((len(indices.quantiles), len(FIGURES)))
    figures[: len(indices.mean), MEAN] = indices.mean
    figures[:, P10:] = indices.quantiles
    figures[:, P10:].sort()
    return np.maximum(figures, 0) * clear[:, None]


def hour_figures(indices: Indices, clear: Floats, slot: int) -> Floats:
    """Return a row of `FIGURES` for each slot of `slot` seconds, and a last one for the whole hour.

    `clear` is the reference in each of the model's slots, which are merged where `slot` is longer.
    """
    figures = slot_figures(indices, with_their_mean(clear))
    slots, hour = figures[:-1], figures[-1]
    hour[MEAN] = slots[:, MEAN].sum() / len(slots)
    count = HOUR // slot
    if count == 1 or len(slots) == 1:
        return np.array((hour, hour))
    if count < len(slots):
        return np.vstack((slots.reshape(count, -1, len(hour)).mean(axis=1), hour))
    return figures


def with_their_mean(slots: Floats) -> Floats:
    """Return one value for each slot, and then one for the whole hour."""
    values = slots.ravel().tolist()
    return np.array([*values, sum(values) / len(values)])


def or_nothing(figures: Floats, chances: Floats) -> Floats:
    """Return rows of `FIGURES` for output that is as in `figures` with each row's chance, and else zero."""
    mixed = figures * chances[:, None]
    for row, quantiles, chance in zip(mixed, figures[:, P10:], chances, strict=True):
        levels = 1 - chance * (1 - np.array((0, *LEVELS)))
        row[P10:] = np.interp(LEVELS, levels, (0, *quantiles))
    return mixed


def moved(figures: Floats, clear: Floats, means: Floats) -> Floats:
    """Return rows of `FIGURES` with these `means`, and their quantiles carried along.

    All four figures move by the same step in their odds between darkness and a clear sky. So a band narrows
    as it nears either end and widens between them, where a plain shift would push it through them.
    """
    clear, means = clear[:, None], means[:, None]
    margin = _MARGIN * clear + _NEARLY_NOTHING
    top = np.maximum(figures.max(axis=1, keepdims=True), np.maximum(means, clear)) + margin
    odds = (figures + margin) / (top - figures)
    odds *= (means + margin) / (top - means) / odds[:, MEAN, None]
    return np.maximum((top * odds - margin) / (1 + odds), 0)
