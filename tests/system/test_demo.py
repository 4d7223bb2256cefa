import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.settings.file import load_settings
from sunahead_trainer.demo.series import SITE_FILE, SPLIT, read_series
from sunahead_trainer.history.read import read_history

EXAMPLE = Path(__file__).parents[2] / "exported_models" / "example"


def heed_ctrl_c():
    """A shell starts its background jobs, perhaps these tests, with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def demo(folder, *arguments):
    """The demo in a process group of its own, which must be empty once it has ended."""
    command = [sys.executable, "-m", "sunahead_trainer", "demo", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command, cwd=folder, start_new_session=True, preexec_fn=heed_ctrl_c, **pipes
    ) as process:
        try:
            yield process
            with pytest.raises(ProcessLookupError):
                os.killpg(process.pid, 0)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_the_demo_runs_to_its_end_and_a_second_run_can_be_stopped(tmp_path):
    folder = tmp_path / "demo-output"
    with demo(tmp_path, "--days", "2", "--stay") as process:
        out = ""
        while not (address := re.search(r"page is at (\S+)", out)):
            out += (line := process.stdout.readline())
            assert line, process.stderr.read()
        issued = set()
        while len(issued) < 2:  # the page moves on
            with urllib.request.urlopen(address[1] + "api") as answer:
                issued |= {each["issued"] for each in json.load(answer)["forecast"].values()}
            time.sleep(0.2)
        os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
        _, err = process.communicate(timeout=120)
        assert process.returncode == 0, err
    assert "192 forecasts came back" in out
    assert float(re.search(r"within (\S+) W", out)[1]) <= 5  # 0.1% of the peak
    measured = read_series()["power"]["2016-09-16T18:15Z":"2016-09-16T19:00Z"].mean()
    assert re.search(rf"^16 Sep 12:00 .* {measured:.0f} W", out, re.MULTILINE)
    assert "skill over CLIPER" in out
    assert (folder / "forecast.png").read_bytes().startswith(b"\x89PNG")
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "Over 2 days" in report
    assert "flatters" not in report

    log = folder / "agent.log"
    log.write_text("")
    with demo(tmp_path) as process:
        while "Forecasting" not in log.read_text():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.terminate()  # harder than Ctrl-C, which reaches the broker and the agent by itself
        _, err = process.communicate(timeout=120)
        assert process.returncode == 128 + signal.SIGTERM
        assert "Traceback" not in err


@pytest.mark.parametrize("name", ["site.toml", "history.csv"])
def test_the_demo_overwrites_no_file_of_the_user(tmp_path, sunahead, name):
    (tmp_path / name).write_text("mine")
    result = sunahead("demo", "--out", tmp_path)
    assert result.status == 2
    assert "would overwrite" in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_worked_example_holds_the_demos_series_and_a_model_that_runs(tmp_path, sunahead):
    """After a change of features, remake the model with the command in the example's README."""
    settings = load_settings(EXAMPLE / "site.toml")
    assert (EXAMPLE / "site.toml").read_text() in SITE_FILE
    table = read_history([EXAMPLE / "history.csv.gz"], settings)
    np.testing.assert_allclose(table["power"], read_series()["power"][table.index])
    days = tmp_path / "days.csv"
    table[SPLIT : SPLIT + pd.Timedelta(days=2)].to_csv(days)
    result = sunahead("backtest", days, "--site", EXAMPLE / "site.toml", "--model", EXAMPLE / "model")
    assert result.status == 0, result.err
    assert "flatters" not in result.err
    assert "skill over CLIPER" in result.out
