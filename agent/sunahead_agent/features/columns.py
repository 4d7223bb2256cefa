"""What a feature returns, and the small steps that features are made of.

Arrays have a row for each issue time, and NaN stands for a value that is not known.
"""

import functools

import numpy as np

from sunahead_agent.arrays import Floats

Columns = dict[str, Floats]
"""A feature's columns by name, in the order in which a graph gets them. Each has one value for each row."""
Labels = tuple[object, ...] | range


def named(template: str, labels: Labels, values: Floats) -> Columns:
    """Name the columns of `values` by putting each label in turn into `template`, at its `{}`."""
    return dict(zip(_names(template, labels), values.T, strict=True))


def prefixed(prefix: str, columns: Columns) -> Columns:
    """The same columns with a word, such as a sensor's name, before each name."""
    return {f"{prefix}_{name}": values for name, values in columns.items()}


def minutes_ago(width: int, count: int) -> range:
    """Labels for the last `count` blocks of `width` minutes, oldest first: how long ago each one ended."""
    return range((count - 1) * width, -1, -width)


def minutes_ahead(width: int, count: int) -> range:
    """Labels for the next `count` blocks of `width` minutes: how soon each one ends."""
    return range(width, (count + 1) * width, width)


def trailing_means(values: Floats, counts: tuple[int, ...]) -> Floats:
    """The mean of each row's last few values, with a column for each of `counts`. No value may be NaN."""
    return values @ _trailing_weights(values.shape[1], counts)


def variability(index: Floats, counts: tuple[int, ...], floor: float = 0.0) -> Floats:
    """The root of the mean size of each row's last few steps, with a column for each of `counts`.

    The root spreads out the small steps, which tell a clear sky from a hazy one. `floor` is added under it.
    """
    steps = np.abs(index[:, 1:] - index[:, :-1])
    return np.sqrt(trailing_means(steps, counts) + floor)


def sum_and_count(values: Floats) -> tuple[Floats, Floats]:
    """The sum and the number of the known values along the second axis."""
    known = ~np.isnan(values)
    return np.where(known, values, 0.0).sum(axis=1), known.sum(axis=1)


def highest(values: Floats, axis: int = 1) -> Floats:
    """The highest known value along an axis, or NaN where none is known."""
    return np.fmax.reduce(values, axis=axis)


@functools.lru_cache(maxsize=256)
def _names(template: str, labels: Labels) -> list[str]:
    return [template.format(label) for label in labels]


@functools.cache
def _trailing_weights(length: int, counts: tuple[int, ...]) -> Floats:
    """For each count, a column that gives the last `count` of `length` values an equal weight."""
    weights = np.zeros((length, len(counts)))
    for column, count in enumerate(counts):
        weights[-count:, column] = 1 / count
    return weights
