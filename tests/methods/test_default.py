"""The starter and the default method, beyond what every method promises."""

import json

import numpy as np
import onnx
import pandas as pd
import pytest

from sunahead_agent.engine.calibration import Calibration
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.scores import rmse, skill
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.methods.default import fit
from sunahead_trainer.methods.default.ensemble import from_graph
from sunahead_trainer.methods.default.network import fit_adam, outputs_of, random_weights
from sunahead_trainer.methods.default.training_set import QuantileTrainingSet
from sunahead_trainer.training import train
from tests.weather import BARN, history

SOUTH = Site("south", -33.9, 151.2, 30, "Australia/Sydney")
TROPICS = Site("tropics", 1.3, 103.8, 10, "Asia/Singapore")


def scored(table, site, model, from_day):
    """The hours forecast from that day of the table on."""
    start = table.index[0] + pd.Timedelta(days=from_day)
    backtest = run_backtest(table, site, model, start)
    return evaluate(backtest, table)[site.targets[0]].hours.query("window == 'hour'")


@pytest.mark.parametrize("penalty", [0, 0.005])
def test_a_network_learns_a_known_mean_and_known_quantiles(penalty):
    random = np.random.default_rng(0)
    inputs = random.normal(size=(8000, 3)).astype(np.float32)
    change = (0.3 * inputs[:, :1] + random.normal(0, 0.1, (8000, 1))).astype(np.float32)
    training_set = QuantileTrainingSet(
        inputs, change, np.ones_like(change), np.ones(8000, bool), np.zeros(8000, bool)
    )
    start = random_weights((3, 16, 4), random)
    weights = fit_adam(start, training_set, steps=1200, batch=128, rate=5e-3, penalty=penalty, seed=0)
    expected = 0.3 * inputs[:, :1] + 0.1 * np.array([0, -1.2816, 0, 1.2816])
    assert np.abs(outputs_of(weights, inputs) - expected).mean(axis=0).max() < 0.02


@pytest.mark.parametrize(("site", "size"), [(BARN, 1), (SOUTH, 0.1), (TROPICS, 4000)])
def test_the_starter_finds_an_arrays_scale_within_days(starter, site, size):
    hours = scored(history(days=10, site=site)[["power"]] * size, site, starter, from_day=4)
    assert skill(hours, "smart_persistence") > 0
    assert hours["mean"].sum() == pytest.approx(hours["measured"].sum(), rel=0.06)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_forecasts_follow_a_lasting_change_of_output(barn_model, factor):
    model, table = load_model(barn_model, BARN), history(days=30)[["power"]]
    changed = table.copy()
    changed.iloc[22 * 96 :] *= factor
    steady, after = (scored(each, BARN, model, from_day=24) for each in (table, changed))
    assert after["mean"].sum() == pytest.approx(factor * steady["mean"].sum(), rel=0.08)
    assert rmse(after["mean"], after["measured"]) < 1.25 * factor * rmse(steady["mean"], steady["measured"])


def test_a_fortnight_of_southern_winter_serves_in_summer(tmp_path, starter):
    train(history(days=14, site=SOUTH, start="2024-06-10"), Settings(SOUTH), tmp_path)
    summer = history(days=20, site=SOUTH, start="2024-12-10", seed=1)
    ours, untuned = (scored(summer, SOUTH, model, 10) for model in (load_model(tmp_path, SOUTH), starter))
    assert skill(ours, "smart_persistence") > 0
    assert rmse(ours["mean"], ours["measured"]) < 1.03 * rmse(untuned["mean"], untuned["measured"])


@pytest.mark.parametrize("lost", [["ghi"], ["dni", "dhi"], ["temp_air", "wind_speed"], "all"])
def test_a_sensor_can_drop_out(barn_model, lost):
    model, table = load_model(barn_model, BARN), history(days=22)[13 * 96 :]
    without = table.copy()
    without.loc[table.index[96:], table.columns.drop("power") if lost == "all" else lost] = np.nan
    whole, rest = (scored(each, BARN, model, from_day=2) for each in (table, without))
    assert rmse(rest["mean"], rest["measured"]) < 1.08 * rmse(whole["mean"], whole["measured"])


def test_the_starter_is_kept_where_tuning_does_harm(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "_RATES", (0.3, 0.3))
    train(history(days=10), Settings(BARN), tmp_path, effort="quick")
    ours, theirs = (from_graph(onnx.load(folder / "power-hour.onnx")) for folder in (tmp_path, STARTER))
    assert load_model(tmp_path, BARN).manifest["targets"]["power"]["notes"] == {"tuned_share": 0}
    assert ours.experts is None
    for member, original in zip(ours.members, theirs.members, strict=True):
        assert all(map(np.array_equal, member, original))


def test_a_tuned_model_has_an_expert_for_each_cluster_and_is_under_a_megabyte(barn_model):
    experts = from_graph(onnx.load(barn_model / "power-hour.onnx")).experts
    names = json.loads((barn_model / "centroids.json").read_text())["targets"]["power"]["hour"]["names"]
    assert names == ["clear", "thin cloud", "broken cloud", "overcast"]
    assert len({experts[:, :, cluster].tobytes() for cluster in range(len(names))}) == len(names)
    assert sum(file.stat().st_size for file in barn_model.iterdir()) < 1_000_000


@pytest.mark.parametrize("spread", [0.4, 1, 2.5])
def test_the_band_comes_to_hold_four_in_five_whatever_the_errors_become(spread):
    calibration, random, inside = Calibration(), np.random.default_rng(0), []
    for _ in range(4000):
        figures, measured = np.tile([100, 87.2, 100, 112.8], (5, 1)), random.normal(100, 10 * spread, 5)
        calibration.apply(figures)
        calibration.learn(figures, measured)
        inside.append((figures[:, 1] <= measured) & (measured <= figures[:, 3]))
    assert np.mean(inside[1000:]) == pytest.approx(0.8, abs=0.015)
