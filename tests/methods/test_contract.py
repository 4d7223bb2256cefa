"""What every method promises, the default included."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from sunahead_agent.model.folder import load_model
from sunahead_agent.model.model import Model
from sunahead_agent.model.present_sky import TYPICAL_SKIES
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import format_time
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.scores import skill
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.export import runnable
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.table import METHODS, method
from sunahead_trainer.training import train
from tests import rig
from tests.weather import BARN, history

SITE = replace(BARN, targets=("power", "ghi"))
FORTNIGHT = 14 * 96
FIGURES = ["mean", "p10", "p50", "p90"]


class Trained(NamedTuple):
    name: str
    folder: Path
    model: Model


@pytest.fixture(scope="module", params=METHODS)
def trained(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    train(history(days=24)[:FORTNIGHT], Settings(SITE), folder, request.param, "quick")
    return Trained(request.param, folder, load_model(folder, SITE))


def later_days(count):
    return history(days=24)[FORTNIGHT : FORTNIGHT + 96 * count]


def assert_sound(backtest):
    for forecasts in (*backtest.hours.values(), *backtest.outlooks.values()):
        figures = forecasts.figures
        assert np.isfinite(figures).all() and figures.min() == 0 and figures[..., 0].max() > 0
        assert (np.diff(figures[..., 1:]) >= 0).all()


def test_a_second_fit_is_the_same_and_its_graphs_equal_scikit_learn(trained):
    table = check_history(history(days=24)[:FORTNIGHT], Settings(SITE)).table
    data = TrainingData(table, observe(table, SITE), "power")
    with threadpool_limits(1):
        fitted = method(trained.name)(data, "quick")
    entry = trained.model.manifest["targets"]["power"]
    clusters = json.loads((trained.folder / "centroids.json").read_text())["targets"]["power"]
    for kind, stage, examples in (
        ("hour", fitted.hour, data.hour),
        ("outlook", fitted.outlook, data.outlook),
    ):
        assert stage.graph.SerializeToString() == (trained.folder / entry[kind]["graph"]).read_bytes()
        assert stage.clusters == clusters.get(kind)
        loaded = runnable(stage)
        features = {name: examples.feature(name) for name in loaded.features}
        prediction = loaded.run(features)
        mean, quantiles = stage.reference(features | {"cluster": prediction.weights})
        np.testing.assert_allclose(prediction.mean, mean, atol=1e-4)
        np.testing.assert_allclose(prediction.quantiles, quantiles, atol=1e-4)


def test_a_model_of_only_a_fortnight_does_no_harm(trained):
    """The blend with persistence earns this. What a learner itself adds is tested in test_skill.py."""
    table = history(days=24)[FORTNIGHT - 3 * 96 :]
    backtest = run_backtest(table, SITE, trained.model, table.index[3 * 96])
    assert_sound(backtest)
    for variable, evaluation in evaluate(backtest, table).items():
        assert skill(evaluation.hours.query("window == 'hour'"), "smart_persistence") > 0
        assert skill(evaluation.outlooks, "yesterday") > 0
        assert set(backtest.hours[variable].clusters) <= set(TYPICAL_SKIES)


def test_later_readings_change_no_forecast(trained):
    table = later_days(3)
    cut = 2 * 96 + 40
    altered = table.copy()
    altered[cut:] = history(days=24, seed=1)[FORTNIGHT + cut : FORTNIGHT + len(table)]
    one, other = (run_backtest(each, SITE, trained.model) for each in (table, altered))
    for ours, theirs in ((one.hours, other.hours), (one.outlooks, other.outlooks)):
        for variable in SITE.targets:
            before = ours[variable].issued < table.index[cut].timestamp()
            np.testing.assert_array_equal(ours[variable].figures[before], theirs[variable].figures[before])
            assert (ours[variable].figures[~before] != theirs[variable].figures[~before]).any()


def test_gaps_and_missing_sensors_leave_it_finite(trained):
    table = later_days(4)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.2)
    table.loc[table.index[30:50], "power"] = np.nan
    table.loc[table.index[120:], "ghi"] = np.nan
    table = table.drop(table.index[140:250])[["power", "ghi"]]
    assert_sound(run_backtest(table, SITE, trained.model))


def test_live_forecasts_equal_the_backtest(trained, tmp_path, port, sunahead):
    table = later_days(2)[:140]
    backtest = run_backtest(table, SITE, trained.model)
    site_file, tidy = rig.write_site(tmp_path, SITE, port), rig.write_tidy(tmp_path / "tidy.csv", table)
    topics = [SITE.topic(name) for name in ("status", "forecast/+", "outlook/+")]
    with rig.subscriber(port, *topics) as client, rig.agent(site_file, "--model", trained.folder):
        client.expect(SITE.topic("status"), lambda status: status == "online")
        assert sunahead("replay", tidy, "--site", site_file).status == 0
        last = format_time(table.index[-1].timestamp())
        client.expect(SITE.topic("outlook/ghi"), lambda outlook: outlook["issued"] == last)

    for topic, expected in (("forecast", backtest.hours), ("outlook", backtest.outlooks)):
        for variable, forecasts in expected.items():
            live = {each["issued"]: each for each in client.payloads(SITE.topic(f"{topic}/{variable}"))}
            payloads = [live[format_time(time)] for time in forecasts.issued]
            figures = [[[slot[name] for name in FIGURES] for slot in each["slots"]] for each in payloads]
            np.testing.assert_allclose(figures, forecasts.figures[:, : len(figures[0])], atol=0.1)
            assert [each["cluster"]["name"] for each in payloads] == forecasts.clusters


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("step", "days", "cloudy"), [(60, 14, False), (10, 6, True)])
def test_it_trains_on_a_lone_meter_under_any_sky(tmp_path, name, step, days, cloudy):
    site = replace(BARN, latitude=-34, longitude=151, timezone="Australia/Sydney")
    table = history(days=days, step=step, site=site, cloudy=cloudy)[["power"]]
    train(table, Settings(site), tmp_path, name, "quick")
    model = load_model(tmp_path, site)
    assert model.targets["power"].inputs == ("power",)
    assert_sound(run_backtest(table[-1440 // step :], site, model))
