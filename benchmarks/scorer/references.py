"""What was measured in each scored window, and what the three references forecast for it."""

import math

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

from benchmarks.scorer.slots import HIGHEST_INDEX, MINUTE, Slots

QUANTILES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
LOWEST_SUN_SCORED = 85
"""The zenith, in degrees at a window's middle, from which it is night. The published benchmark has it too."""
_TYPICAL_INDEX = 0.7
_LEAST_CLEAR_SKY = 20
"""W/m2. Another sensor's light is divided by at least this."""
_TREES = {
    "n_estimators": 300,
    "learning_rate": 0.025,
    "num_leaves": 15,
    "min_child_samples": 40,
    "subsample": 0.8,
    "subsample_freq": 1,
    "colsample_bytree": 0.7,
    "random_state": 0,
    "n_jobs": 1,
    "verbose": -1,
}
"""Many small, slowly learning trees, since a year of one site is little data and much noise."""


def references(slots: Slots, split: pd.Timestamp) -> pd.DataFrame:
    """Return a row for each `window` ("first" or "hour") and each time `issued` from `split` on.

    The columns are the window's `minutes`, `measured`, `persistence`, `cliper` and `lightgbm` and, for the
    hour, LightGBM's quantiles, as `lightgbm_p10` and so on.
    """
    inputs = _inputs(slots)
    windows = {
        "first": _window(slots, inputs, split, slots.minutes, {}),
        "hour": _window(slots, inputs, split, 60, QUANTILES),
    }
    return pd.concat(windows, names=["window", "issued"])


def _window(
    slots: Slots, inputs: pd.DataFrame, split: pd.Timestamp, minutes: int, quantiles: dict[str, float]
) -> pd.DataFrame:
    def mean_ahead(series: pd.Series) -> pd.Series:
        count = minutes // slots.minutes
        return sum(series.shift(-ahead) for ahead in range(1, count + 1)) / count

    measured, clear, latest = mean_ahead(slots.values), mean_ahead(slots.clear), inputs["latest"]
    index = (measured / clear).clip(0, HIGHEST_INDEX)
    daylight = slots.place.sky(slots.ends + minutes * MINUTE / 2)["zenith"].to_numpy() < LOWEST_SUN_SCORED
    # A slot that ends within a row holds a reading from after its end, so nothing is issued there.
    on_a_row = slots.ends.minute % math.lcm(slots.step, slots.minutes) == 0
    usable = measured.notna() & daylight & on_a_row
    training, scored = usable & (slots.ends + minutes * MINUTE <= split), usable & (slots.ends >= split)

    def boosted(targets: pd.Series, weights: pd.Series, **loss: object) -> np.ndarray:
        trees = LGBMRegressor(**_TREES, **loss)  # type: ignore[arg-type]
        weights = weights[training] / weights[training].mean()
        return np.asarray(trees.fit(inputs[training], targets[training], weights).predict(inputs[scored]))

    correlation = index[training].corr(latest[training])
    # The weights make an error in the index count as the same error in watts would.
    indices = {
        "persistence": latest[scored],
        "cliper": correlation * latest[scored] + (1 - correlation) * index[training].mean(),
        "lightgbm": np.maximum(latest[scored] + boosted(index - latest, clear**2), 0),
    }
    for name, level in quantiles.items():
        indices[f"lightgbm_{name}"] = boosted(index, clear, objective="quantile", alpha=level)
    forecasts = pd.DataFrame(indices).mul(clear[scored], axis=0)
    return forecasts.assign(measured=measured[scored], minutes=minutes)


def _inputs(slots: Slots) -> pd.DataFrame:
    """Return what LightGBM is given at each issue time. The column `latest` is the index that persists."""
    season = 2 * np.pi * slots.ends.day_of_year.to_numpy() / 365
    sun = {"zenith": slots.sky["zenith"], "hour_angle": slots.sky["hour_angle"]}
    calendar = {"season_sine": np.sin(season), "season_cosine": np.cos(season)}
    return pd.DataFrame(_own_past(slots) | _other_sensors(slots) | _last_rows(slots) | sun | calendar)


def _own_past(slots: Slots) -> dict[str, pd.Series]:
    """The level and the variability of the target's index, from the last slot to the last week."""
    index, per_day = slots.index, 24 * 60 // slots.minutes
    last_day = index.rolling(per_day, min_periods=1).mean().ffill().fillna(_TYPICAL_INDEX)
    columns = {"latest": index.ffill(limit=2).fillna(last_day), "last_day": last_day}
    for lag in (1, 2, 3, 4, 5):
        columns[f"lag_{lag}"] = index.shift(lag)
    for count in (2, 4, 8, 16, 32):
        columns[f"mean_of_{count}"] = index.rolling(count, min_periods=1).mean()
        columns[f"variability_of_{count}"] = index.diff().abs().rolling(count, min_periods=1).mean()
    recent, week = index.rolling(8, min_periods=1), index.rolling(7 * per_day, min_periods=1)
    return columns | {"highest": recent.max(), "lowest": recent.min(), "clear_level": week.quantile(0.85)}


def _other_sensors(slots: Slots) -> dict[str, pd.Series]:
    """Each other column's latest value, the one before, and its recent mean. Light is given as an index."""

    def as_index(light: pd.Series, component: str) -> pd.Series:
        return slots.by_day(light / slots.sky[component].clip(lower=_LEAST_CLEAR_SKY))

    columns, means = {}, slots.means
    for name, measured in means.drop(columns=slots.variable).items():
        values = as_index(measured, name) if name in ("ghi", "dni", "dhi") else measured
        columns[f"{name}_latest"], columns[f"{name}_lag_1"] = values, values.shift()
        columns[f"{name}_mean_of_8"] = values.rolling(8, min_periods=1).mean()
    if "ghi" in means and "dni" in means:
        direct = means["dni"] * np.maximum(np.cos(np.radians(slots.sky["zenith"])), 0)
        columns["diffuse"] = as_index(means["ghi"] - direct, "ghi")
    return columns


def _last_rows(slots: Slots) -> dict[str, pd.Series]:
    """The index of the target's last three rows, where they are finer than a slot."""
    if slots.step == slots.minutes:
        return {}
    rows = slots.rows[slots.variable]
    return {f"row_{lag}": rows.shift(lag).reindex(slots.ends) / slots.clear for lag in (0, 1, 2)}
