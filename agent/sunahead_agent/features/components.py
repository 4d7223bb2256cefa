"""Principal-component coefficients of a series' lags (Ghofrani et al. 2016, eq. 9)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sunahead_agent.arrays import Floats
from sunahead_agent.features.columns import Columns, named
from sunahead_agent.features.window import Window, blocks

_LEAST_VARIANCE = 1e-6
"""Keeps the coefficients of a level series finite."""


def lag_components(window: Window, width: int, lags: int, count: int) -> Columns:
    """The `component_coefficients` of every run of `lags` blocks in the target's last `count` blocks."""
    runs = sliding_window_view(window.index(window.target, blocks(width, count)), lags, axis=1)
    labels = tuple(f"lag_{lag}_in_component_{number}" for lag in range(lags)[::-1] for number in range(lags))
    return named("{}", labels, component_coefficients(runs))


def component_coefficients(tables: Floats) -> Floats:
    """From (tables, rows, lags) to each table's matrix of lags by components, flattened.

    A row that holds a NaN is left out. An eigenvector's sign and place are arbitrary, so they are fixed:
    the largest component comes first, and each weighs the newest lag positively.
    """
    whole = ~np.isnan(tables).any(axis=2, keepdims=True)
    counts = np.maximum(whole.sum(axis=1, keepdims=True), 1)
    values = np.where(whole, tables, 0)
    centred = (values - values.sum(axis=1, keepdims=True) / counts) * whole
    covariance = centred.transpose(0, 2, 1) @ centred / counts
    largest_first = np.linalg.eigh(covariance)[1][..., ::-1]
    weight_of_newest = largest_first[:, -1:]
    vectors = largest_first * np.where(weight_of_newest < 0, -1, 1)
    deviations = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) + _LEAST_VARIANCE)
    return (vectors / deviations[..., None]).reshape(len(tables), tables.shape[2] ** 2)
