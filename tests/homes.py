"""Made-up homes: an array behind a load, a battery and limits, and what the engine makes of them."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from sunahead_agent.engine.batch import BatchEngine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.forecast import Forecast
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.examples import blank_site_state
from tests.weather import history

HOME = Site("home", -20.5, -54.6, 550, "America/Campo_Grande")
"""In the tropics, south of the equator. Its array is that of `history`: 30 degrees, facing 340."""
STATED = replace(HOME, capacity_w=6000, tilt=30, azimuth=340)
STEP = 15


def array(days=9, seed=0, **options):
    """The available power, with the light beside it."""
    return history(days, STEP, HOME, "2024-05-01T04:00", seed, **options)[["power", "ghi"]]


def load(table, base=450, seed=0):
    """A noisy base load, with an appliance now and then."""
    random = np.random.default_rng(seed)
    appliances = pd.Series(random.random(len(table)) < 0.03).rolling(3, min_periods=1).max().to_numpy()
    return (base * random.normal(1, 0.03, len(table)) + 1200 * appliances).round(1)


def with_battery(table, export_limit=0.0, watt_hours=6000, ceiling=100, **loads):
    """The battery takes the surplus until it is full. `ac` is what a hybrid inverter gives to the house."""
    stored, lines = 0.3 * watt_hours, []
    for available, used in zip(table["power"], load(table, **loads), strict=True):
        room, left = ceiling / 100 * watt_hours - stored, stored - 0.1 * watt_hours
        charging = np.clip(available - used, -left * 60 / STEP, room * 60 / STEP)
        stored += charging * STEP / 60
        power = min(available, used + charging + export_limit)
        lines.append((power, round(100 * stored / watt_hours), used + charging - power, power - charging))
    return pd.DataFrame(lines, table.index, ["power", "battery_soc", "grid_power", "ac"]).round(1)


def with_limiter(table, **loads):
    """No battery: a controller moves the inverter's limit with the load."""
    used = load(table, **loads)
    power = np.minimum(table["power"], used)
    limit = np.where(table["power"] > used, used, 6000)
    return pd.DataFrame({"power": power, "power_limit": limit, "grid_power": used - power})


@functools.cache
def _starter():
    return load_model(STARTER, HOME)


def forecasts(table, site=HOME):
    """Returns the hour's forecasts by issue time, and the site's state at the end."""
    state = blank_site_state(table, site, {})
    engine = BatchEngine(state, _starter())
    replay = Replay(engine, live=False, wanted_from=float("inf"))
    issued = [each for row in rows(table) for each in replay.step(*row)] + engine.rest()
    issued = [each for each in issued if isinstance(each, Forecast)]
    return pd.DataFrame(
        [(*each.hour, each.quality, each.flags) for each in issued],
        pd.to_datetime([each.issued for each in issued], unit="s", utc=True),
        ["mean", "p10", "p50", "p90", "quality", "flags"],
    ), state


def scored(found, table, since="2024-05-05"):
    """The forecasts of the bright hours, beside the available power that followed."""
    found = found.assign(truth=table["power"].rolling(4).mean().shift(-4))[since:].dropna()
    return found.between_time("12:00", "19:00")


def rmse(rows):
    return float(np.sqrt(np.mean((rows["mean"] - rows["truth"]) ** 2)))


def bias(rows):
    return rows["mean"].sum() / rows["truth"].sum() - 1


def flagged(rows, flag):
    return rows["flags"].map(lambda flags: flag in flags)
