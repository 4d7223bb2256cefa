import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.settings.file import Settings
from sunahead_trainer.evaluation.backtest import run_backtest
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.history.checks import Checked
from sunahead_trainer.history.table import seconds
from sunahead_trainer.report import page, time_charts
from sunahead_trainer.report.page import Run, write_report
from sunahead_trainer.report.verdict import judge
from tests import rig
from tests.weather import BARN, history

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '<a href="x">a</a></script><img src=x><b>&amp; %{y} {{ 7 }}'


def charts(text):
    found = re.findall(r'aria-label="([^"]*)"><script type="application/json">(.*?)</script>', text)
    return {html.unescape(label): json.loads(chart) for label, chart in found}


def unpacked(array):
    values = np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])
    return values.reshape(json.loads(f"[{array.get('shape', -1)}]"))


@pytest.fixture(scope="module")
def run(starter):
    backtest = run_backtest(history(days=4), BARN, starter)
    return Run("starter", backtest, evaluate(backtest, history(days=4)))


@pytest.mark.parametrize(
    ("step", "targets"), [(15, ("power",)), (30, ("ghi",)), (60, ("power", "ghi", "dni"))]
)
def test_the_report_shows_what_the_backtest_printed_and_wrote(tmp_path, sunahead, step, targets):
    table = history(days=3, step=step, start="2024-03-29")  # the clocks go forward on the 31st
    site = rig.write_site(tmp_path, replace(BARN, targets=targets))
    report, forecasts = tmp_path / "new" / "report.html", tmp_path / "forecasts.csv"
    tidy = rig.write_tidy(tmp_path / "tidy.csv", table)
    result = sunahead("backtest", tidy, "--site", site, "--report", report, "--forecasts", forecasts)
    assert result.status == 0
    text = report.read_text(encoding="utf-8")
    printed = re.findall(r"^ *hour .* (\S+)% +\S+%$", result.out, re.MULTILINE)
    shown = re.findall(r"<strong>(\S+)%</strong> skill over CLIPER", text)
    assert len(shown) == len(targets)
    assert list(map(float, shown)) == list(map(float, printed))

    lines = {line["name"]: line for line in charts(text)["Forecast, band and measurement over time"]["data"]}
    rows = pd.read_csv(forecasts).query("variable == @targets[-1]")
    for day, noon in (("2024-03-30", 11), ("2024-03-31", 10)):
        place = (pd.Timestamp(f"{day} 12:00") - pd.Timestamp(lines["forecast"]["x0"])) // pd.Timedelta(
            minutes=step
        )
        start = f"{day}T{noon}:00:00Z"
        assert unpacked(lines["forecast"]["y"])[place] == pytest.approx(
            rows[rows["issued"] == start]["mean"].iloc[-1], abs=0.01
        )
        hour = table[targets[-1]][table.index > start][: 60 // step]
        assert unpacked(lines["measured"]["y"])[place] == pytest.approx(hour.mean(), abs=0.01)


@pytest.mark.parametrize("rows", [1, 8])
def test_a_night_alone_has_nothing_to_score(tmp_path, starter, rows):
    table = history(days=1)[:rows]
    backtest = run_backtest(table, BARN, starter)
    write_report(tmp_path / "r.html", table, Settings(BARN), [Run("", backtest, evaluate(backtest, table))])
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "There is nothing to score." in text
    assert len(charts(text)) == 2


def test_one_file_cannot_take_both_outputs(tmp_path, sunahead):
    out, site = tmp_path / "out", rig.write_site(tmp_path)
    result = sunahead("backtest", "tidy.csv", "--site", site, "--report", out, "--forecasts", out)
    assert result.status == 2
    assert "its own file" in result.err


@pytest.mark.parametrize(
    ("errors", "grade", "words"),
    [
        ([5] * 10, "good", "beats both"),
        ([5] * 3, "unsure", "too few days"),
        ([1, 14] * 5, "unsure", "luck"),
        ([15] * 10, "poor", "no better than CLIPER"),
        ([10] * 10, "poor", "no better than CLIPER"),
    ],
)
def test_the_verdict_claims_no_more_than_the_days_show(run, errors, grade, words):
    days = pd.date_range("2024-05-01", periods=len(errors), tz="UTC")
    hours = pd.DataFrame({"issued": days, "day": days, "mean": np.add(100, errors)})
    hours = hours.assign(measured=100, p10=0, p90=200, cliper=110, smart_persistence=120)
    verdict = judge(run.backtest, "power", hours)
    assert (verdict.grade, verdict.cautions) == (grade, [])
    assert words in verdict.headline

    seen = {
        "site": {"id": "barn"},
        "training": {"start": "2024-01-01T00:00:00Z", "end": "2024-05-02T00:00:00Z"},
    }
    backtest = replace(run.backtest, model=replace(run.backtest.model, manifest=seen))
    flattered = judge(backtest, "power", hours)
    assert flattered.grade != "good"
    assert "--from 2024-05-02T00:00:00Z" in flattered.cautions[0]


def test_interval_means_weigh_by_time_and_leave_gaps_empty():
    times = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta([10, 20, 30, 90, 100], unit="min")
    starts = seconds(times)[0] - 600 + 900 * np.arange(7)
    means = time_charts.interval_means(pd.Series([3.0, 6, 9, 1, 2], times), starts, 900)
    np.testing.assert_allclose(means, [4, 8, np.nan, np.nan, np.nan, 1, 2])


def test_what_was_left_out_is_marked_where_it_was_measured():
    values = history(days=3)["power"]
    left_out = pd.DataFrame({"time": pd.to_datetime(["2024-05-02T11:00:00Z"]), "cause": "stuck"})
    data, marks, key = time_charts.day_by_hour(values, left_out, BARN, "W")["data"]
    assert np.argwhere(unpacked(marks["z"])).tolist() == [[47, 1]]  # 11:45 to 12:00 in standard time
    assert unpacked(data["z"])[47, 1] == pytest.approx(values["2024-05-02T11:00:00Z"])
    assert key["name"] == "stuck"


def test_the_run_shown_in_full_is_the_best_for_that_target(tmp_path, run):
    scored = run.evaluations["power"]
    worse = {"power": scored._replace(hours=scored.hours.assign(mean=0.0))}
    write_report(
        tmp_path / "r.html", history(days=4), Settings(BARN), [Run("zero", run.backtest, worse), run]
    )
    assert "from the leader: starter" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.fixture
def comparison(tmp_path, monkeypatch, run):
    """A report of two runs, with markup for every name."""
    table, evaluation = history(days=4), run.evaluations["power"]
    left_out = pd.DataFrame({"time": table.index[40:50], "variable": "power", "cause": f"cause {MARKUP}"})
    monkeypatch.setattr(page, "check_history", lambda *_, **__: Checked(table, left_out))
    evaluations = {"power": evaluation._replace(hours=evaluation.hours.assign(cluster=f"cluster {MARKUP}"))}
    runs = [Run(f"method {MARKUP}", run.backtest, evaluations), run]
    board = pd.DataFrame({f"column {MARKUP}": [f"cell {MARKUP}"]}, [f"label {MARKUP}"])
    write_report(tmp_path / "report.html", table, Settings(BARN), runs, {"power": board})
    return tmp_path / "report.html"


def test_names_stay_text_in_the_page(comparison):
    text = comparison.read_text(encoding="utf-8")
    assert "<img src=x" not in text
    for kind in ("method", "cluster", "cause", "column", "cell", "label"):
        assert f"{kind} {MARKUP}" in html.unescape(text)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_draws_every_chart_with_names_as_text(tmp_path, comparison):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--enable-logging=stderr"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=60000", "--dump-dom"]
    done = subprocess.run(
        [CHROMIUM, *flags, comparison.as_uri()], capture_output=True, text=True, timeout=240
    )
    assert ":CONSOLE" not in done.stderr  # an error, or a fetch that the page's policy refused
    assert '<body class="drawn">' in done.stdout
    body = done.stdout.split("<main>")[1].split("</main>")[0]
    assert body.count('class="plot-container') == len(charts(comparison.read_text(encoding="utf-8"))) == 10
    drawn = {html.unescape(text) for text in re.findall(r'<text (?:[^>"]|"[^"]*")*>([^<]*)</text>', body)}
    assert {f"{kind} {MARKUP}" for kind in ("method", "cluster", "cause")} <= drawn
