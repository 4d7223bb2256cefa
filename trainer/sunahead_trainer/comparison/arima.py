"""The ARIMA baseline, on the clear-sky index. Nights and gaps are missing values to its Kalman filter."""

import warnings
from collections.abc import Sequence

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.target import TYPICAL_INDEX
from sunahead_agent.features.window import blocks
from sunahead_trainer.evaluation.windows import Past

Order = tuple[int, int, int]
"""ARIMA's (p, d, q): the autoregressive terms, the differences and the moving-average terms."""

ARMA_ORDERS: tuple[Order, ...] = ((1, 0, 0), (1, 0, 1), (2, 0, 1), (2, 0, 2))
ORDERS: tuple[Order, ...] = (*ARMA_ORDERS, (1, 1, 1))
_FEWEST_FITTED, _MOST_FITTED = 10, 9_000
"""The slots that a fit needs, and the most that it takes: three months at 15 minutes, to keep it quick."""
_DIMMEST = 0.05
"""A slot whose reference is under this share of full sun is left out, since its index is mostly noise."""


def arima_forecasts(
    past: Past, variable: str, issued: Ints, slot_minutes: int, orders: Sequence[Order] = ORDERS
) -> Floats:
    """Return the hour's slots, in the variable's unit, for each instant in `issued`.

    The model is fitted to the slots up to the first of them, and its order is chosen by AIC.
    """
    positions, slots = past.positions(issued), 60 // slot_minutes
    ends = np.arange(positions[0] % slot_minutes + slot_minutes, positions[-1] + 1, slot_minutes)
    window, last_slot = past.known_at(variable, ends), blocks(slot_minutes, 1)
    bright = window.clear(variable, last_slot) > _DIMMEST * window.peak(variable)
    series = np.where(bright, window.index(variable, last_slot), np.nan)[:, 0]
    rows = np.searchsorted(ends, positions)
    index = series_forecasts(series, rows[0] + 1, slots, orders)
    return (np.maximum(index, 0) * window.clear_ahead(slot_minutes, slots))[rows]


def series_forecasts(series: Floats, known: int, steps: int, orders: Sequence[Order]) -> Floats:
    """Return the next `steps` values for each place in `series`. Only the first `known` are fitted."""
    seen = np.flatnonzero(~np.isnan(series[:known]))
    if len(seen) < _FEWEST_FITTED:
        return np.full((len(series), steps), TYPICAL_INDEX)
    mean = series[seen].mean()
    fitted = series[seen[0] : seen[-1] + 1][-_MOST_FITTED:] - mean
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of starting values and slow convergence; AIC judges the outcome
        fits = [SARIMAX(fitted, order=order).fit(disp=False, cov_type="none") for order in orders]
        best = min(fits, key=lambda each: np.nan_to_num(each.aic, nan=np.inf))
        result = SARIMAX(series - mean, order=best.model.order).filter(best.params, cov_type="none")
    filtered = result.filter_results
    state, forecasts = filtered.predicted_state[:, 1:], []
    for _ in range(steps):
        forecasts.append(mean + filtered.design[0, :, 0] @ state)
        state = filtered.transition[..., 0] @ state
    return np.column_stack(forecasts)
