"""A backtest puts its forecasts off. They must be those of an engine that issues each at its own time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.engine.batch import BatchEngine
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.replay import Replay
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.examples import blank_site_state
from tests.weather import BARN, history

SITE = replace(BARN, targets=("power", "ghi"))
NO_FIGURES = dict.fromkeys(("slots", "hour", "today", "tomorrow"))


def troubled(step):
    """Four days in which each thing happens that rewrites what the engine knew of the past."""
    table = history(days=4, step=step)
    table.loc[:"2024-05-02 09:00", "dni"] = np.nan
    table.loc["2024-05-03 06:00":"2024-05-03 08:30", "power"] = 2000.0
    table.loc["2024-05-03 10:00":"2024-05-03 12:30", "power"] = 0.0
    table.loc["2024-05-04 12:00":"2024-05-04 13:00", "curtailed"] = 1.0
    table.loc["2024-05-04 13:01":, "curtailed"] = 0.0
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.03)
    return table.drop(table["2024-05-04 06:00":"2024-05-04 10:30"].index)


def issued(engine, table):
    replay = Replay(engine, live=False)
    return [forecast for row in rows(table) for forecast in replay.step(*row)]


@pytest.mark.parametrize(("step", "offset"), [(15, 0), (15, 420), (10, 0), (30, 0), (5, 290), (4, 30)])
def test_each_forecast_is_the_one_issued_at_its_own_time(starter, step, offset):
    table = troubled(step).shift(freq=pd.Timedelta(seconds=offset))
    prompt, batched = Engine(SITE, starter), BatchEngine(blank_site_state(table, SITE, {}), starter)
    expected, found = issued(prompt, table), issued(batched, table) + batched.rest()

    assert {forecast.quality for forecast in expected} == {"ok", "degraded", "fallback"}
    for ours, theirs in zip(found, expected, strict=True):
        assert type(ours) is type(theirs)
        assert vars(ours) | NO_FIGURES == vars(theirs) | NO_FIGURES
        np.testing.assert_allclose(ours.slots, theirs.slots, atol=0.02)
    for variable in SITE.targets:
        ours, theirs = (engine._issuers[variable].scorecard.errors for engine in (batched, prompt))
        np.testing.assert_allclose(ours, theirs, atol=0.02)


def test_where_the_history_ends_changes_no_digit(starter):
    table = troubled(10)
    whole = run_backtest(table, SITE, starter).hours["power"].figures
    for end in ("2024-05-02 09:10", "2024-05-02 09:20", "2024-05-03 07:00", "2024-05-03 14:00"):
        part = run_backtest(table[:end], SITE, starter).hours["power"].figures
        np.testing.assert_array_equal(part, whole[: len(part)])
