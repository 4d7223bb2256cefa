"""The default model's inputs, from a frame of readings and their clear-sky values.

Each function repeats one of the agent's features, whose code names and explains the numbers used here. The
benchmark reports how far the two forecasts lie apart, which shows a feature that has drifted.
"""

import numpy as np
import pandas as pd

MINUTE = pd.Timedelta(minutes=1)
_WEATHER = (("temp_air", 15, 12, 2), ("relative_humidity", 60, 25, 8), ("wind_speed", 3, 3, 1.5))
"""Each variable with its usual value, its usual spread and its usual change."""


def blocks(readings: pd.DataFrame, minutes: int, count: int) -> pd.DataFrame:
    """Means over the last `count` blocks, the last of which ends with the newest reading."""
    ends = pd.date_range(end=readings.index[-1], periods=count, freq=f"{minutes}min")
    recent = readings[ends[0] - (minutes - 1) * MINUTE :]
    means = recent.resample(ends.freq, origin=ends[-1], closed="right", label="right").mean()
    return means.reindex(ends)


def index_of(means: pd.DataFrame, name: str, peak: float) -> pd.Series:
    """Return a column's clear-sky index, or NaN where the clear sky is under 2% of `peak`."""
    clear = means["clear_power" if name == "power" else "clear_ghi"]
    return (means[name] / clear.where(clear > 0.02 * peak)).clip(upper=2)


def inputs(readings: pd.DataFrame, sky: pd.DataFrame, peak: float, step: int) -> np.ndarray:
    """`sky` holds the quarter hour that has just ended and the next four; `step` is in minutes."""
    quarters = blocks(readings, 15, 7 * 96 + 1)
    fives = blocks(readings, 5, 12) if step <= 5 else quarters.iloc[-4:].iloc[np.arange(12) // 3]
    power = index_of(quarters, "power", peak)
    light = {name: index_of(quarters.iloc[-16:], name, 1000) for name in ("ghi", "dhi") if name in quarters}

    totals = quarters[["power", "clear_power"]].dropna()
    spans = [totals[quarters.index[-count] :].sum() for count in (4, 8, 16, 32, 96, 288, 672)]
    trailing = index_of(pd.DataFrame(spans), "power", 4 * peak).bfill().fillna(0.7).to_numpy()
    recent = power.iloc[-16:].fillna(light.get("ghi", np.nan)).ffill().fillna(trailing[4]).to_numpy()
    latest, changes = recent[-1], np.sqrt(_last_means(np.abs(np.diff(recent)), (1, 2, 4, 8, 15)))
    gaps = _last_means(power.iloc[-16:].isna().to_numpy(), (1, 2, 4, 8, 16))
    history = [latest, *recent[-8:-1] - latest, *trailing, *changes, recent[-8:].max(), recent[-8:].min()]

    five = index_of(fives, "power", peak).ffill().fillna(latest).to_numpy()
    fine = np.r_[five[-6:] - latest, np.sqrt(_last_means(np.abs(np.diff(five)), (2, 5, 11)) + 1e-6)]
    newest = index_of(readings.iloc[-1:], "power", peak).fillna(five[-1]).item() - five[-1]

    angle, height = np.radians(sky.angle.iloc[0]), sky.height.to_numpy()
    sun = [np.sin(angle), np.cos(angle), *height[::2], *np.exp(-8 * np.abs(height))]
    level = np.log((sky.ghi / 1000 + 0.02) / (sky.power / peak + 0.02)).to_numpy()
    absent = np.zeros(10)
    columns = (
        [*history, *gaps, *fine * (step < 12), newest, np.log(max(step, 5) / 15)],
        _minute_history(readings, peak, latest) if step < 4 else np.zeros(17),
        [0],  # no time has passed since the last reading
        _recent_days(power.to_numpy(), trailing[-1]),
        _like_days(power.to_numpy(), latest),
        [*sun, *np.sqrt(sky.power / peak), level[0], *level[1:] - level[0], 1, 0],
        _other_light(light["ghi"], index_of(fives, "ghi", 1000).iloc[-1]) if "ghi" in light else absent,
        absent,
        _other_light(light["dhi"], index_of(fives, "dhi", 1000).iloc[-1]) if "dhi" in light else absent,
        _other_days(quarters, trailing[4::2]) if "ghi" in light else absent[:4],
        absent[:4],
        _weather(quarters.iloc[-14:]),
        [recent[-4:].mean(), changes[2]],
    )
    return np.concatenate(columns)


def _last_means(values: np.ndarray, widths: tuple[int, ...]) -> np.ndarray:
    return np.array([values[-width:].mean() for width in widths])


def _minute_history(readings: pd.DataFrame, peak: float, latest: float) -> np.ndarray:
    minutes = index_of(blocks(readings, 1, 60), "power", peak).ffill().fillna(latest).to_numpy() - latest
    variability = np.sqrt(_last_means(np.abs(np.diff(minutes)), (3, 15, 59)) + 1e-6)
    like_now = np.mean(np.abs(minutes[-30:] - minutes[-1]) < 0.05)
    extremes = [extreme(minutes[-span:]) for span in (5, 15, 60) for extreme in (np.max, np.min)]
    return np.r_[1, minutes[-6:], variability, like_now, extremes]


def _recent_days(index: np.ndarray, usual: float) -> np.ndarray:
    days = pd.DataFrame(index[:-1].reshape(7, 96)[:, :5])
    top = days.max().ffill().fillna(1).to_numpy()
    mean = ((days.sum() + usual) / (days.count() + 1)).to_numpy()
    three = index[-288:]
    highs = pd.DataFrame(three.reshape(3, 24, 4).mean(axis=2)).max(axis=1).ffill().fillna(1)
    moves = (np.diff(three), three[4:] - three[:-4], days.to_numpy()[:, 1:] - days.to_numpy()[:, :1])
    rough = [np.sqrt((np.nansum(np.abs(each)) + 0.1) / (np.isfinite(each).sum() + 1)) for each in moves]
    return np.r_[top[0], top[1:] - top[0], mean[0], mean[1:] - mean[0], highs, rough, rough[0] / rough[1]]


def _like_days(index: np.ndarray, latest: float) -> np.ndarray:
    days = index[:-1].reshape(7, 96)[:, :5]
    moves = np.clip(days - days[:, :1], -0.25, 0.25)
    weights = np.where(np.isnan(moves), 0, np.exp(-(((days[:, :1] - latest) / 0.12) ** 2)))
    means = np.nansum(moves * weights, axis=0) / (weights.sum(axis=0) + 0.5)
    return np.r_[np.sqrt(weights[:, 0].sum()), means[1:]]


def _other_days(quarters: pd.DataFrame, own: np.ndarray) -> np.ndarray:
    index = index_of(quarters, "ghi", 1000)
    if index.iloc[-2:].isna().all():
        return np.zeros(4)
    light = quarters[["ghi", "clear_ghi"]]
    spans = pd.DataFrame([light.iloc[-count:].sum() for count in (96, 672)])
    hours = light.iloc[-288:].groupby(np.arange(288) // 4).mean()
    highs = np.array([index.iloc[:-1:96].max(), index_of(hours, "ghi", 1000).max()])
    return np.nan_to_num(np.r_[index_of(spans, "ghi", 4000) - own, highs - 1])


def _other_light(index: pd.Series, last_five: float) -> np.ndarray:
    if index.iloc[-2:].isna().all():
        return np.zeros(10)
    values = index.ffill()
    latest = values.iloc[-1]
    values = values.fillna(latest).to_numpy()
    changes = np.sqrt(_last_means(np.abs(np.diff(values)), (3, 8)) + 1e-6)
    means = _last_means(values, (4, 12))
    return np.r_[
        1, latest, values[-4:-1] - latest, means - latest, changes, np.nan_to_num(last_five - latest)
    ]


def _weather(quarters: pd.DataFrame) -> np.ndarray:
    halves = quarters.rolling(2, min_periods=1).mean().iloc[[-1, -5, -13]]
    halves = halves.reindex(columns=[*(name for name, *_ in _WEATHER), "pressure", "wind_direction"])
    columns = []
    for name, usual, spread, change in _WEATHER:
        now, *before = halves[name]
        columns += [(now - usual) / spread, *(now - np.array(before)) / change]
    now, *before = halves.pressure
    angle = np.radians(halves.wind_direction.iloc[0])
    return np.nan_to_num([*columns, *now - np.array(before), np.sin(angle), np.cos(angle)]).clip(-4, 4)
