"""Principal-component coefficients of a series' lags (Ghofrani et al. 2016, eq. 9)."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.window import Window, blocks

_LEAST_VARIANCE = 1e-6


def lag_components(window: Window, width: int, lags: int, count: int) -> Floats:
    """`component_coefficients` of every run of `lags` blocks in the last `count` blocks of the target."""
    series = window.index(window.target, blocks(width, count))
    return component_coefficients(series[:, np.arange(count - lags + 1)[:, None] + np.arange(lags)])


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
    vectors = np.linalg.eigh(covariance)[1][..., ::-1]
    vectors = vectors * np.where(vectors[:, -1:] < 0, -1, 1)
    deviations = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) + _LEAST_VARIANCE)
    return (vectors / deviations[..., None]).reshape(len(tables), tables.shape[2] ** 2)
