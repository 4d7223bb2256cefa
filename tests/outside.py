"""Weather forecasts and neighbours for the made-up histories of `tests.weather`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.table import seconds
from tests.weather import BARN

HOUR = pd.Timedelta(hours=1)


def weather_table(table, hours=48):
    """A flawless forecast of `table`'s hourly GHI, issued each day at 05:00 UTC."""
    ghi = table["ghi"].resample(HOUR, closed="right", label="right").mean().round(1)
    days = pd.date_range(table.index[0].floor("D"), table.index[-1], freq="D") + 5 * HOUR
    runs = {issued: ghi[issued - 4 * HOUR : issued + hours * HOUR] for issued in days}
    return pd.concat(runs, names=["issued", "time"]).reset_index()


def upwind(table, name="mill", minutes=30, km=20):
    """A site to the west of BARN with a GHI sensor, whose sky is that of `table` so many minutes early."""
    site = replace(BARN, id=name, longitude=BARN.longitude - km / 74, targets=("ghi",))
    step = (table.index[1] - table.index[0]).total_seconds()
    clear = reference(BARN, seconds(table.index) - step / 2).ghi
    index = (table["ghi"] / np.maximum(clear, 1)).shift(freq=pd.Timedelta(minutes=-minutes))
    return site, (index.reindex(table.index) * clear).dropna().round(1).to_frame("ghi")
