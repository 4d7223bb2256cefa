"""Turns each reading into a forecast."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.footprint.baseline.features import MINUTE, inputs
from benchmarks.footprint.baseline.sky import Sky

_KEPT = pd.Timedelta(days=8)
"""The features look back a week."""
_SLOTS, _OUTPUTS = 4, 19
"""A network gives four means and three quantiles for each slot and the hour; its experts' outputs follow."""


class Forecaster:
    """Keeps the last days' readings in a frame, and works out every input from it for each forecast."""

    def __init__(self, model: dict[str, Any]) -> None:
        """`model` is what `benchmarks.footprint.models.write_baseline` wrote."""
        self._model = model
        self._sky = Sky(model["site"], model["prior"])
        self._readings = pd.DataFrame({"power": []}, pd.DatetimeIndex([], tz="UTC"))

    def step(self, reading: dict[str, Any]) -> dict[str, Any]:
        time, sky = pd.Timestamp(reading.pop("time")), self._sky
        step = min((time - self._readings.index[-1]) // MINUTE, 15) if len(self._readings) else 15
        sky.move_to(time, self._readings.power)
        clear = sky.minutes[time - (step - 1) * MINUTE : time].mean()
        row = pd.DataFrame(
            [reading | {"clear_power": clear.power, "clear_ghi": clear.ghi}], [time], dtype=float
        )
        self._readings = pd.concat([self._readings[time - _KEPT :], row])

        around = sky.minutes.reindex(
            pd.date_range(time - 14 * MINUTE, periods=75, freq="min"), method="nearest"
        )
        quarters = around.groupby(np.arange(75) // 15).mean().assign(angle=around.angle.iloc[14])
        ahead = quarters.power.to_numpy()[1:]
        means, quantiles, cluster = np.zeros(4), np.zeros((5, 3)), None
        if ahead.any():
            means, quantiles, cluster = self._predict(inputs(self._readings, quarters, sky.peak, step))
        means = np.append(means * ahead, np.mean(means * ahead))
        quantiles = quantiles * np.append(ahead, ahead.mean())[:, None]
        edges = [f"{time + 15 * number * MINUTE:%Y-%m-%dT%H:%M:%SZ}" for number in range(5)]
        windows = [
            {"start": edges[first], "end": edges[last], "mean": mean, "p10": low, "p50": middle, "p90": high}
            for (first, last), mean, (low, middle, high) in zip(
                ((0, 1), (1, 2), (2, 3), (3, 4), (0, 4)), means, quantiles, strict=True
            )
        ]
        return {"issued": edges[0], "cluster": cluster, "hour": windows[-1], "slots": windows[:-1]}

    def _predict(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
        model, clusters = self._model, self._model["clusters"]
        distances = np.square(row[-2:] / clusters["scale"] - clusters["centroids"]).sum(axis=1)
        weights = np.exp(distances.min() - distances)
        scaled = np.clip((row - model["center"]) / model["scale"], -8, 8)[None].astype(np.float32)
        outputs = np.mean([network.predict(scaled)[0] for network in model["networks"]], axis=0, dtype=float)
        outputs[:_SLOTS] += weights / weights.sum() @ outputs[_OUTPUTS:].reshape(-1, _SLOTS)
        indices = np.maximum(row[0] + outputs[:_OUTPUTS], 0)
        return indices[:_SLOTS], np.sort(indices[_SLOTS:].reshape(-1, 3)), clusters["names"][weights.argmax()]
