"""Puts an array's available power, in quarter hours, behind a home's load, battery, limits and faults."""

import json
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.messages import Message
from sunahead_agent.service.capture import Captured
from sunahead_agent.service.play import play
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.sensors import Availability, Sensor
from sunahead_agent.settings.site import Site
from sunahead_agent.times import QUARTER

LIMITS = ("battery", "limiter", "battery, unsaid", "hybrid's AC side")
"""A home has one of these at most. Under the last two, the site file says nothing of it."""
FAULTS = ("radio loss", "frozen inverter", "register at night", "switched off")
_INVERTER_W = 6000.0
_SHARES = {"a": 0.6, "b": 0.4}
"""Each inverter's part of the array."""
_HOURS = QUARTER / 3600


def load(count: int, base: float = 450, seed: int = 0) -> Floats:
    """Return a noisy base load in watts, with an appliance for 45 minutes now and then."""
    random = np.random.default_rng(seed)
    appliances = pd.Series(random.random(count) < 0.03).rolling(3, min_periods=1).max().to_numpy()
    return (base * random.normal(1, 0.03, count) + 1200 * appliances).round(1)


def with_battery(
    table: pd.DataFrame, export_limit: float = 0, watt_hours: float = 6000, ceiling: float = 100, **loads: Any
) -> pd.DataFrame:
    """The battery takes the surplus until it is full. `ac` is what a hybrid inverter gives to the house."""
    stored, lines = 0.3 * watt_hours, []
    for available, used in zip(table["power"], load(len(table), **loads), strict=True):
        room, left = ceiling / 100 * watt_hours - stored, stored - 0.1 * watt_hours
        charging = np.clip(available - used, -left / _HOURS, room / _HOURS)
        stored += charging * _HOURS
        power = min(available, used + charging + export_limit)
        lines.append((power, round(100 * stored / watt_hours), used + charging - power, power - charging))
    return pd.DataFrame(lines, table.index, ["power", "battery_soc", "grid_power", "ac"]).round(1)


def with_limiter(table: pd.DataFrame, **loads: Any) -> pd.DataFrame:
    """There is no battery, and a controller moves the inverters' limit with the load."""
    used = load(len(table), **loads)
    power = np.minimum(table["power"], used)
    limit = np.where(table["power"] > used, used, _INVERTER_W)
    return pd.DataFrame({"power": power, "power_limit": limit, "grid_power": used - power})


def played(available: pd.DataFrame, site: Site, troubles: Collection[str], seed: int = 0) -> pd.DataFrame:
    """Play the home's messages through the whole agent, and return its forecasts of the hour by issue time.

    `troubles` are of `LIMITS` and `FAULTS`. The column `troubled` marks the readings that they changed.
    """
    random = np.random.default_rng(seed)
    table = _limited(available, troubles, base=random.uniform(300, 600), seed=seed)
    topics = _with_faults(table, site, troubles, random)
    sensors = [Sensor(name, name) for name in table.columns.drop("power")] + [
        Sensor("power", name, sleeps=True, availability=Availability(f"{name}/reachable")) for name in _SHARES
    ]
    settings = Settings(
        replace(site, export_limit_w=0) if "battery" in troubles else site, sensors=tuple(sensors)
    )
    rows = {}

    def keep(_: float, message: Message) -> None:
        if message.topic == site.topic("forecast/power"):
            forecast = json.loads(message.payload)
            rows[pd.Timestamp(forecast["issued"])] = forecast["hour"] | {"quality": forecast["quality"]}

    play(_capture(topics), settings, None, keep, QUARTER)
    error = (topics[list(_SHARES)].sum(axis=1) - available["power"]).abs()
    return pd.DataFrame.from_dict(rows, orient="index").assign(troubled=error > 0.02 * available["power"] + 1)


def _limited(available: pd.DataFrame, troubles: Collection[str], **loads: Any) -> pd.DataFrame:
    if "battery" in troubles:
        return with_battery(available, **loads).drop(columns="ac")
    if "limiter" in troubles:
        return with_limiter(available, **loads).drop(columns="grid_power")
    if "battery, unsaid" in troubles:
        return with_battery(available, **loads)[["power"]]
    if "hybrid's AC side" in troubles:
        return with_battery(available, _INVERTER_W, **loads)["ac"].to_frame("power")
    return available[["power"]]


def _with_faults(
    table: pd.DataFrame, site: Site, troubles: Collection[str], random: np.random.Generator
) -> pd.DataFrame:
    """Return a column for each topic, with NaN where it is silent."""
    solar_time = table.index + pd.Timedelta(hours=site.longitude / 15)
    days, hours = (solar_time - solar_time[0].floor("D")).days, solar_time.hour + solar_time.minute / 60

    def some_hours() -> Bools:
        """Mark two to five hours by day, on about half of the days from the third on."""
        starts, lengths = (random.uniform(*span, days.max() + 1)[days] for span in ((8, 13), (2, 5)))
        chosen = (random.random(days.max() + 1) < 0.5)[days] & (days >= 2)
        return np.asarray(chosen & (hours >= starts) & (hours < starts + lengths))

    power = table["power"].mask(some_hours(), 0) if "switched off" in troubles else table["power"]
    topics = table.drop(columns="power").assign(
        **{name: (share * power).round(1) for name, share in _SHARES.items()}
    )
    if "frozen inverter" in troubles:
        topics["a"] = topics["a"].mask(some_hours()).ffill()
    if "register at night" in troubles:
        topics["a"] = topics["a"].mask(power <= 0, random.choice([65535, 2**32 - 3]))
    if "radio loss" in troubles:
        reachable = pd.Series(~some_hours(), table.index).astype(float)
        topics.insert(0, "b/reachable", reachable.where(reachable.diff() != 0))
        topics["b"] = topics["b"].where(reachable > 0)
    return topics


def _capture(topics: pd.DataFrame) -> Iterator[Captured]:
    """Send each row a second before its quarter hour ends."""
    for time, row in topics.iterrows():
        for number, (topic, value) in enumerate(row.dropna().items()):
            yield Captured(time.timestamp() - 1 + number / 100, Message(topic, f"{value:.12g}".encode()))
