"""The `sunahead` package, as a notebook and a controller use it."""

import inspect
import re
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sunahead as api
from tests import rig
from tests.weather import BARN, history

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text()
NOTEBOOK, CONTROLLER = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[:2]
NOON = datetime(2024, 5, 1, 11, tzinfo=UTC)


@pytest.fixture
def settings(tmp_path):
    return api.load_settings(str(rig.write_site(tmp_path)))


def test_the_examples_in_the_docs_run(tmp_path, monkeypatch, settings):
    monkeypatch.chdir(tmp_path)
    rig.write_tidy(tmp_path / "export.csv", history(days=11, start="2025-08-24")[["power", "ghi"]])
    names = {}
    exec(NOTEBOOK, names)
    result, hour = names["result"], names["result"].scores.set_index("window").loc["hour"]
    assert result.forecasts["issued"].min() == pd.Timestamp("2025-09-01T00:00Z")
    assert set(result.outlooks.groupby("issued").size()) == {48}
    assert hour.skill == pytest.approx(1 - hour.rmse / hour.baseline_rmse)
    assert f"{hour.rmse:.1f}" in str(result) and (tmp_path / "report.html").stat().st_size

    heavy = "{'pandas', 'scipy', 'sklearn', 'pvlib', 'paho', 'sunahead_trainer'}"
    script = f"{CONTROLLER}\nimport sys\nassert not {heavy} & set(sys.modules)\nprint(forecast.hour.mean)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 1500 < float(done.stdout.split()[-1]) < 5000


def test_every_public_name_is_documented():
    for name in api.__all__:
        assert inspect.getdoc(getattr(api, name)) and f"`{name}" in PAGE


def test_a_forecaster_gives_the_backtests_forecasts_however_seldom_it_is_asked(settings):
    table = history(days=3)[["power", "ghi"]][:-52]
    forecaster, last = api.Forecaster(settings, api.load_model()), table.index[-1]
    assert {forecaster.add(time, **row) for time, row in table.iterrows()} == {2}
    result = api.backtest(table.tz_convert("Europe/Berlin")[::-1], settings, start=last)
    forecast = forecaster.forecast(last + timedelta(seconds=20))
    for periods, rows in (
        ([*forecast.slots, forecast.hour], result.forecasts),
        (forecaster.outlook(last, "power").slots, result.outlooks),
    ):
        ours = pd.DataFrame(map(vars, periods))
        assert ours[["start", "end"]].to_numpy().tolist() == rows[["start", "end"]].to_numpy().tolist()
        np.testing.assert_allclose(ours.iloc[:, 2:], rows[["mean", "p10", "p50", "p90"]], atol=0.1)
    assert forecast.hour.mean > 500


def test_absent_and_impossible_values_are_not_counted(settings):
    assert api.Forecaster(settings).add(NOON, power=900, ghi=None, dni=float("nan"), temp_air=300) == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.add(datetime(2024, 5, 1), power=1), "time zone"),
        (lambda f: f.add(NOON, Power=1), 'Did you mean "power"'),
        (lambda f: f.add(NOON, power="much"), "Give a number"),
        (lambda f: f.forecast(NOON, "ghi"), "`targets`"),
        (lambda f: f.add(NOON, power=1) and f.forecast(NOON - timedelta(hours=1)), "use `backtest`"),
    ],
)
def test_a_wrong_call_names_its_remedy(settings, call, words):
    with pytest.raises(api.InputError, match=words):
        call(api.Forecaster(settings))


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (lambda table: table.tz_localize(None), "tz_localize"),
        (lambda table: table.rename(columns={"ghi": "GHI"}), 'Did you mean "ghi"'),
        (lambda table: pd.concat([table, table]), "twice"),
        (lambda table: table.assign(power="much"), "no number"),
        (lambda table: table[:0], "with rows"),
    ],
)
def test_a_table_that_is_not_tidy_is_refused(settings, alter, words):
    with pytest.raises(api.InputError, match=words):
        api.backtest(alter(history(days=1)), settings)


def test_a_loaded_model_is_held_against_the_site(settings):
    model = api.load_model(Path(__file__).parents[1] / "release/fixtures/models/tsc-mlp")
    assert api.Forecaster(settings, model).forecast(NOON).model == model.id
    with pytest.raises(api.InputError, match="not for 'mill'"):
        api.Forecaster(replace(settings, site=replace(BARN, id="mill")), model)
