"""A made-up array for simulated homes, and what the engine makes of its readings."""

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
