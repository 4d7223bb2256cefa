"""The measures of error that the papers report."""

from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats


class Measures(NamedTuple):
    """A forecast's errors. Those with an `n` are divided by the measurements' range or mean, or are NaN."""

    rmse: float
    mae: float
    nrmse_by_range: float
    nrmse_by_mean: float
    nmae: float
    """The MAE over the range of the measurements."""
    r: float
    """Pearson's correlation."""
    r2: float
    """One minus the squared error over the measurements' variance. Unlike R squared, it counts bias."""


def measures(forecast: Floats, measured: Floats) -> Measures:
    errors = forecast - measured
    rmse, mae = float(np.sqrt(np.mean(errors**2))), float(np.mean(np.abs(errors)))
    covariance = np.mean((forecast - forecast.mean()) * (measured - measured.mean()))
    return Measures(
        rmse,
        mae,
        _ratio(rmse, np.ptp(measured)),
        _ratio(rmse, measured.mean()),
        _ratio(mae, np.ptp(measured)),
        _ratio(covariance, forecast.std() * measured.std()),
        1 - _ratio(rmse**2, measured.var()),
    )


def _ratio(value: float, scale: float) -> float:
    return float(value / scale) if scale else float("nan")
