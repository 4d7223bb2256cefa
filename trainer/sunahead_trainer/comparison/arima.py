"""The ARIMA baseline, on the clear-sky index. Nights and gaps are missing values to its Kalman filter."""

import warnings
from collections.abc import Sequence

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.target import TYPICAL_INDEX
from sunahead_agent.features.window import Window, blocks
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import MINUTE

Order = tuple[int, int, int]

ARMA_ORDERS: tuple[Order, ...] = ((1, 0, 0), (1, 0, 1), (2, 0, 1), (2, 0, 2))
ORDERS: tuple[Order, ...] = (*ARMA_ORDERS, (1, 1, 1))
_MOST_FITTED = 9_000
_DIMMEST = 0.05
"""Of full sun. The index of a dimmer slot is mostly noise, which the fit would take for weather."""


def arima_forecasts(
    site_state: SiteState, variable: str, issued: Ints, width: int, orders: Sequence[Order] = ORDERS
) -> Floats:
    """The hour's slots of `width` minutes, in the variable's unit, for each instant in `issued`.

    The model is fitted to the slots up to the first of them, and its order is chosen by AIC.
    """
    positions = (issued - site_state.timeline.origin) // MINUTE
    ends = np.arange(positions[0] % width + width, positions[-1] + 1, width)
    window, last = Window(site_state, variable, ends), blocks(width, 1)
    bright = window.clear(variable, last) > _DIMMEST * window.peak(variable)
    series = np.where(bright, window.index(variable, last), np.nan)[:, 0]
    rows = np.searchsorted(ends, positions)
    index = series_forecasts(series, rows[0] + 1, 60 // width, orders)
    return (np.maximum(index, 0) * window.clear_ahead(width, 60 // width))[rows]


def series_forecasts(series: Floats, known: int, steps: int, orders: Sequence[Order]) -> Floats:
    """For each place in `series`, the next `steps` values. Only the first `known` values are fitted."""
    seen = np.flatnonzero(~np.isnan(series[:known]))
    if len(seen) < 10:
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
