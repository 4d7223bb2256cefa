"""The starter and the default method, beyond what every method promises."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pandas as pd
import pytest

from sunahead_agent.engine.calibration import Calibration
from sunahead_agent.features.window import Window
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.scores import rmse, skill
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.export import runnable
from sunahead_trainer.methods.default import fit
from sunahead_trainer.methods.default.ensemble import from_graph
from sunahead_trainer.methods.default.network import fit_adam, outputs_of, random_weights
from sunahead_trainer.methods.default.training_set import QuantileTrainingSet, columns_of
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.starter.pretraining import HOUR_FEATURES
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


def humid_before_cloud(days, seed):
    """A site where the air turns humid half an hour before a cloud comes, which the starter cannot know."""
    table = history(days=days, cloudy=False)[["power"]]
    cloud = np.cumsum(np.random.default_rng(seed).random(len(table)) < 0.2) % 2
    return table.mul(1 - 0.6 * cloud, axis=0).assign(relative_humidity=45.0 + 40 * np.roll(cloud, -2))


@pytest.fixture(scope="module")
def tuned_model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    train(humid_before_cloud(days=30, seed=0), Settings(BARN), folder)
    return folder


def examples_of(table, variable):
    return TrainingData(table, observe(table, BARN), variable).hour


def errors(horizon, examples):
    """A graph's error in each slot, as a share of full sun, without what the agent learns on the device."""
    mean = horizon.run({name: examples.feature(name) for name in horizon.features}).mean
    return (mean - examples.index) * examples.clear


def test_the_starter_tells_a_shadow_that_has_come_from_one_that_has_gone():
    def first_slot(last_five_minutes):
        """The forecast on a day of passing shadows. Both cases have the same 5-minute means."""
        table = history(days=3, step=1, cloudy=False)[["ghi"]][:"2024-05-03T12:00Z"]
        index = 1 - 0.65 * (np.cumsum(np.random.default_rng(0).random(len(table)) < 0.1) % 2)
        index[-65:-60] = last_five_minutes
        site_state = observe(table.mul(index, axis=0), BARN)
        issued = site_state.timeline.position(table.index[-61].timestamp())
        return horizon.predict(Window(site_state, "ghi", np.array([issued]))).mean[0, 0]

    horizon = load_model(STARTER, replace(BARN, targets=("ghi",))).targets["ghi"].hour
    assert first_slot([0.35, 0.35, 1, 1, 1]) > first_slot([1, 1, 1, 0.35, 0.35]) + 0.1


def test_a_ghi_sensor_that_is_really_tilted_does_not_mislead_the_starter(starter):
    table = history(days=20, start="2024-10-10")
    tilted = pd.DataFrame({"power": table["power"], "ghi": table["power"] / 5, "dhi": table["power"] / 8})
    horizon = starter.targets["power"].hour
    misled, alone = (errors(horizon, examples_of(each, "power")) for each in (tilted, table[["power"]]))
    assert np.linalg.norm(misled) < 1.02 * np.linalg.norm(alone)


def test_tuning_on_quarter_hours_leaves_the_weights_of_single_minutes_alone(tuned_model):
    ours, theirs = (from_graph(onnx.load(folder / "power-hour.onnx")) for folder in (tuned_model, STARTER))
    moved = np.abs(ours.members[0][0] - theirs.members[0][0]).max(axis=1)
    assert moved[columns_of("minute_history", HOUR_FEATURES)].max() < 1e-6
    assert moved[columns_of("sky_history", HOUR_FEATURES)].max() > 1e-5


def test_tuning_learns_a_sites_own_sign_of_cloud_and_not_from_shuffled_targets(starter, tuned_model):
    table, unseen = humid_before_cloud(days=30, seed=0), examples_of(humid_before_cloud(10, seed=1), "power")
    misled = TrainingData(table, observe(table, BARN), "power")
    misled.hour = replace(misled.hour, index=np.random.default_rng(0).permutation(misled.hour.index))
    tuned, untuned, shuffled = (
        np.linalg.norm(errors(horizon, unseen))
        for horizon in (
            load_model(tuned_model, BARN).targets["power"].hour,
            starter.targets["power"].hour,
            runnable(fit.fit(misled, "normal").hour),
        )
    )
    assert tuned < 0.98 * untuned < shuffled


def test_the_starter_is_kept_where_tuning_does_harm(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "_RATES", (0.3, 0.3))
    train(history(days=10), Settings(BARN), tmp_path, effort="quick")
    ours, theirs = (from_graph(onnx.load(folder / "power-hour.onnx")) for folder in (tmp_path, STARTER))
    assert load_model(tmp_path, BARN).manifest["targets"]["power"]["notes"] == {"tuned_share": 0}
    assert ours.experts is None
    for member, original in zip(ours.members, theirs.members, strict=True):
        assert all(map(np.array_equal, member, original))


def test_a_tuned_model_has_an_expert_for_each_cluster_and_is_under_a_megabyte(tuned_model):
    experts = from_graph(onnx.load(tuned_model / "power-hour.onnx")).experts
    names = json.loads((tuned_model / "centroids.json").read_text())["targets"]["power"]["hour"]["names"]
    assert names == ["clear", "thin cloud", "broken cloud", "overcast"]
    assert len({experts[:, :, cluster].tobytes() for cluster in range(len(names))}) == len(names)
    assert sum(file.stat().st_size for file in tuned_model.iterdir()) < 1_000_000


@pytest.mark.parametrize("spread", [0.4, 1, 2.5])
def test_the_band_comes_to_hold_four_in_five_whatever_the_errors_become(spread):
    calibration, random, inside = Calibration(), np.random.default_rng(0), []
    for _ in range(4000):
        figures, measured = np.tile([100, 87.2, 100, 112.8], (5, 1)), random.normal(100, 10 * spread, 5)
        calibration.apply(figures)
        calibration.learn(figures, measured)
        inside.append((figures[:, 1] <= measured) & (measured <= figures[:, 3]))
    assert np.mean(inside[1000:]) == pytest.approx(0.8, abs=0.015)
