import signal
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.times import parse_time
from tests import rig
from tests.weather import BARN, history

FIGURES = ["mean", "p10", "p50", "p90"]


@pytest.mark.parametrize(("step", "trained"), [(15, True), (10, False)])
def test_forecasts_over_mqtt_equal_the_backtest(tmp_path, port, sunahead, barn_model, step, trained):
    site = BARN if trained else replace(BARN, targets=("power", "ghi", "dni"))
    model = ["--model", barn_model] if trained else []
    table = history(days=3, step=step, start="2024-05-15")
    table = table.drop(table.index[140:146])
    site_file, tidy = rig.write_site(tmp_path, site, port), rig.write_tidy(tmp_path / "tidy.csv", table)
    assert (
        sunahead("backtest", tidy, "--site", site_file, *model, "--forecasts", tmp_path / "out.csv").status
        == 0
    )
    expected = pd.read_csv(tmp_path / "out.csv", index_col=["variable", "issued", "start", "end"])

    with (
        rig.subscriber(port, site.topic("status"), site.topic("forecast/+")) as client,
        rig.agent(site_file, *model),
    ):
        client.expect(site.topic("status"), lambda status: status == "online")
        assert sunahead("replay", tidy, "--site", site_file).status == 0
        last = f"{table.index[-1]:%Y-%m-%dT%H:%M:%SZ}"
        client.expect(site.topic(f"forecast/{site.targets[-1]}"), lambda forecast: forecast["issued"] == last)

    for variable in site.targets:
        forecasts = client.payloads(site.topic(f"forecast/{variable}"))
        assert [parse_time(forecast["issued"]) for forecast in forecasts] == [
            t.timestamp() for t in table.index
        ]
        live = {
            (variable, forecast["issued"], window["start"], window["end"]): [window[name] for name in FIGURES]
            for forecast in forecasts
            for window in (*forecast["slots"], forecast["hour"])
            if parse_time(forecast["issued"]) % 900 == 0
        }
        assert len(live) > 600
        difference = expected.loc[list(live)].to_numpy() - np.array(list(live.values()))
        assert np.abs(difference).max() <= 0.001 * table[variable].max()


def test_on_the_system_clock_it_publishes_at_once_and_leaves_a_last_will(tmp_path, port):
    site_file = rig.write_site(tmp_path, port=port, clock="system")
    begun = time.time()
    with rig.subscriber(port) as client, rig.agent(site_file) as process:
        client.expect(BARN.topic("status"), lambda status: status == "online")
        with rig.subscriber(port, BARN.topic("forecast/power")) as late:
            forecast = late.expect(BARN.topic("forecast/power"))
        assert begun - 60 <= parse_time(forecast["issued"]) <= time.time()
        assert forecast["quality"] == "fallback"
        assert "missing:power" in forecast["flags"]
        process.send_signal(signal.SIGKILL)
        client.expect(BARN.topic("status"), lambda status: status == "offline")


def test_sigterm_says_offline_and_exits_cleanly(tmp_path, port):
    with rig.subscriber(port) as client, rig.agent(rig.write_site(tmp_path, port=port)) as process:
        client.expect(BARN.topic("status"), lambda status: status == "online")
        process.terminate()
        client.expect(BARN.topic("status"), lambda status: status == "offline")
        assert process.wait(rig.PATIENCE) == 0
