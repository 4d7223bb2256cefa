import json
import re

import numpy as np
import pytest
from scipy.signal import lfilter

from sunahead_agent.model.folder import STARTER
from sunahead_trainer.comparison.arima import series_forecasts
from sunahead_trainer.comparison.measures import measures
from tests import rig
from tests.outside import weather_table
from tests.weather import history


@pytest.fixture
def files(tmp_path):
    return (
        rig.write_tidy(tmp_path / "tidy.csv", history(days=16, step=30)),
        "--site",
        rig.write_site(tmp_path),
    )


def test_measures_worked_out_by_hand():
    found = measures(np.array([1.0, 1, 5, 9]), np.array([0.0, 2, 4, 10]))
    assert found == pytest.approx((1, 1, 1 / 10, 1 / 4, 1 / 10, 12 / np.sqrt(11 * 14), 1 - 1 / 14))
    assert np.isnan(measures(np.ones(3), np.zeros(3))[2:]).all()


def test_arima_recovers_a_known_autoregression_across_gaps():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=2000))
    series[1500:1502] = np.nan
    forecasts = series_forecasts(series, 1400, 2, [(1, 0, 0)])
    assert forecasts[1600:] == pytest.approx(series[1600:, None] * [0.8, 0.64], abs=0.2)
    assert forecasts[1501, 0] == pytest.approx(series[1499] * 0.8**3, abs=0.2)


def test_the_leaderboard_agrees_with_train_and_backtest(tmp_path, sunahead, files):
    split, report = "2024-05-13", tmp_path / "report.html"
    options = ["--method", "kmeans-nar,tsc-mlp", "--split", split, "--effort", "quick", "--report", report]
    result = sunahead("compare", *files, *options)
    assert result.status == 0
    errors = dict(re.findall(r"^(\S.*?) +(\d+\.\d) +\d+\.\d +-?\d+\.\d%", result.out, re.MULTILINE))
    assert set(errors) == {
        "kmeans-nar",
        "tsc-mlp",
        "persistence",
        "smart persistence",
        "damped persistence",
        "CLIPER",
        "ARIMA",
    }
    assert list(errors.values()) == sorted(errors.values(), key=float)
    assert re.search(r"^tsc-mlp .* \d+\.\d s +\d+ kB$", result.out, re.MULTILINE)
    assert re.search(r"nRMSE by range +nRMSE by mean +nMAE +R +R2\n", result.out)
    assert "ARIMA" in report.read_text()

    model = tmp_path / "model"
    sunahead("train", *files, "--out", model, "--until", split, "--method", "kmeans-nar", "--effort", "quick")
    backtest = sunahead("backtest", *files, "--model", model, "--from", split)
    share = json.loads((model / "manifest.json").read_text())["targets"]["power"]["notes"]["hour"][
        "blend_share"
    ]
    assert re.search(r"^kmeans-nar +\S+ +\S+ +\S+ +(\S+)", result.out, re.MULTILINE)[1] == f"{share:.0%}"
    assert re.search(r" hour +\d+ +(\S+)", backtest.out)[1] == errors["kmeans-nar"]


def test_compare_and_train_against_score_with_the_weather_that_they_are_given(tmp_path, sunahead, files):
    weather = tmp_path / "weather.csv"
    weather_table(history(days=16, step=30)).to_csv(weather, index=False)
    common = [*files, "--method", "kmeans-nar", "--effort", "quick"]

    def errors(*options):
        compared = sunahead("compare", *common, "--split", "2024-05-10", *options)
        trained = sunahead(
            "train",
            *common,
            "--until",
            "2024-05-10",
            "--out",
            tmp_path / "model",
            "--against",
            STARTER,
            *options,
        )
        leader = re.search(r"^kmeans-nar +(\d+\.\d) ", compared.out, re.MULTILINE)[1]
        return np.array([leader, *re.search(r"is (\S+) W against (\S+):", trained.out).groups()], float)

    assert (errors("--weather", weather) < errors()).all()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--method", "tsc_mlp"], 'Did you mean "tsc-mlp"?'),
        (["--split", "2025-01-01"], "Give a time between 2024-05-01T00:30:00Z and 2024-05-17T00:00:00Z"),
        (["--split", "2024-05-03"], "training needs 5 days"),
    ],
)
def test_a_wrong_call_gets_its_remedy(sunahead, files, options, remedy):
    result = sunahead("compare", *files, *options)
    assert result.status == 2
    assert remedy in result.err
