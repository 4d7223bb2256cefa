"""The baselines keep the model's rule: a forecast uses no reading that is stamped after its issue time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_trainer.comparison.arima import arima_forecasts
from sunahead_trainer.comparison.damped_persistence import damped_persistence
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.windows import Past, cliper, evaluate
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.published.parts.blend import fit_blend
from sunahead_trainer.methods.published.parts.horizon import hour_horizon
from tests.weather import BARN, history

SITE = replace(BARN, targets=("power", "ghi"))


def baselines(table, model):
    """Every baseline's forecasts, by target, baseline, window and issue time."""
    backtest, found = run_backtest(table, SITE, model, pd.Timestamp("2024-05-05T09:00Z")), {}
    past = Past(table, backtest.site_state)
    for variable, evaluation in evaluate(backtest, table).items():
        for name in ("persistence", "smart_persistence", "cliper"):
            found[variable, name] = evaluation.hours.set_index("issued")[name]
        found[variable, "yesterday"] = evaluation.outlooks.set_index("issued")["yesterday"]
        hours = backtest.hours[variable]
        given, times = (
            (past, variable, hours.issued, hours.slot // 60),
            pd.to_datetime(hours.issued, unit="s", utc=True),
        )
        found[variable, "ARIMA"] = pd.Series(arima_forecasts(*given, [(1, 0, 0)])[:, 0], times)
        found[variable, "damped"] = pd.Series(damped_persistence(*given)[:, 0], times)
    return found


@pytest.mark.parametrize(
    ("step", "offset", "issue_time"),
    [
        (5, 2, "11:00"),
        (10, 0, "11:15"),
        (15, 0, "11:00"),
        (15, 5, "11:00"),
        (20, 0, "11:30"),
        (60, 30, "11:00"),
    ],
)
def test_later_readings_change_no_baseline(starter, step, offset, issue_time):
    table = history(days=6, step=step)[["power", "ghi"]].shift(offset, freq="min")
    now = pd.Timestamp(f"2024-05-05T{issue_time}Z")
    altered = table.copy()
    altered[altered.index > now] *= 0.7
    ours, theirs = baselines(table, starter), baselines(altered, starter)
    for key, forecasts in ours.items():
        before, other = forecasts.index <= now, theirs[key]
        assert now.floor("h") in forecasts.index, key
        np.testing.assert_array_equal(forecasts[before], other[other.index <= now], err_msg=str(key))
        assert forecasts[~before].sum() != other[other.index > now].sum(), key


def test_damped_persistence_is_the_blend_with_no_share_for_the_method():
    table = history(days=8)[["power"]]
    state = observe(table, BARN)
    horizon = hour_horizon(TrainingData(table, state, "power"))
    examples = horizon.examples
    blend = replace(fit_blend(horizon, examples.index), share=0)
    expected = (
        blend.predict(examples.index, horizon.feature_values(blend.features))[0]
        * examples.clear
        * examples.peak
    )
    found, lit = damped_persistence(Past(table, state), "power", examples.times, 15), examples.clear > 0
    assert found[lit] == pytest.approx(expected[lit])


def test_cliper_is_fitted_to_the_pairs_known_by_then():
    random = np.random.default_rng(0)
    before = random.random(300)
    after = 0.6 * before + 0.4 * random.random(300)
    weight = np.corrcoef(before[:100], after[:100])[0, 1]
    expected = [0.9, 0.9, weight * 0.9 + (1 - weight) * after[:100].mean()]
    assert cliper(np.full(3, 0.9), before, after, np.array([0, 49, 100])) == pytest.approx(expected)
    assert cliper(np.array([0.9]), np.ones(99), np.ones(99), np.array([99])) == [0.9]
