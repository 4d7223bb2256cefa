"""What the agent and the trainer take: memory, processor and time."""

import json
import time
from collections.abc import Iterator

import pandas as pd

from benchmarks.footprint.testbed import Row, Serving, Testbed
from benchmarks.rig import memory_of, processor_seconds, sunahead
from sunahead_trainer.history.tidy import write_tidy
from sunahead_trainer.progress import progress

_MONTH_ROWS = 30 * 96
_LEVELS = {
    "power": 4000, "ghi": 700, "dni": 600, "dhi": 150,
    "temp_air": 20, "relative_humidity": 50, "wind_speed": 3, "pressure": 950,
}  # fmt: skip


def memory(testbed: Testbed) -> Iterator[Row]:
    payloads, site_file = testbed.payloads(testbed.year), testbed.site_file("year")
    with testbed.agent(site_file, trained=False) as agent:
        sunahead("push", testbed.model, "--site", site_file, "--key", testbed.key)
        ours = _means(agent, payloads[:_MONTH_ROWS], "Agent")
        month = memory_of(agent.process)
        _means(agent, payloads[_MONTH_ROWS:], "Agent")
        year = memory_of(agent.process)
    with testbed.baseline() as baseline:
        theirs = _means(baseline, payloads[:_MONTH_ROWS], "Baseline")
        other = memory_of(baseline.process)
    peaks = f"{year.peak:.1f} MB, {year.peak / other.peak:.0%} of the baseline's", f"{other.peak:.1f} MB"
    yield "Peak resident memory", *peaks
    yield "Resident at the end", f"{year.now:.1f} MB", f"{other.now:.1f} MB"
    yield "Of that, private", f"{year.private:.1f} MB", f"{other.private:.1f} MB"
    yield "Growth from the first month to the twelfth", f"{year.now - month.now:+.1f} MB", ""
    gap = (ours - theirs)[ours > 0].abs().mean() / testbed.year["power"].max()
    yield "Mean difference between their forecasts by day", "", f"{gap:.2%} of the peak"


def sensors(testbed: Testbed) -> Iterator[Row]:
    """On the system clock, for a minute each, so that a forecast is among the work."""
    tables = [
        line
        for name in _LEVELS
        for line in ("[[sensors]]", f'variable = "{name}"', f'topic = "roof/{name}"', 'path = "value"')
    ]
    with testbed.agent(testbed.site_file("sensors", "system", *tables)) as agent:
        for label, names in (("Eight sensors at 1 Hz", list(_LEVELS)), ("Idle", [])):
            begun, used = time.monotonic(), processor_seconds(agent.process)
            for tick in range(60 * 8):
                time.sleep(max(begun + tick / 8 - time.monotonic(), 0))
                if names:
                    name = names[tick % 8]
                    agent.client.publish(f"roof/{name}", json.dumps({"value": _LEVELS[name] + tick % 7}))
            share = (processor_seconds(agent.process) - used) / (time.monotonic() - begun)
            agent.client.wait_for("forecast/power")
            yield label, f"{share:.2%} of a core", ""


def backtest(testbed: Testbed) -> Iterator[Row]:
    seconds = []
    for count in (1, 10):
        write_tidy(testbed.years(count), tidy := testbed.folder / "years.csv")
        begun = time.perf_counter()
        options = "--model", testbed.model, "--forecasts", testbed.folder / "forecasts.csv"
        sunahead("backtest", tidy, "--site", testbed.site_file("none"), *options)
        seconds.append(time.perf_counter() - begun)
    yield "`sunahead backtest` of a year", f"{seconds[0]:.1f} s", ""
    yield "Of ten years", f"{seconds[1]:.0f} s, {seconds[1] / seconds[0]:.1f} times that", ""


def training(testbed: Testbed) -> Iterator[Row]:
    write_tidy(testbed.year, tidy := testbed.folder / "year.csv")
    begun, model = time.perf_counter(), testbed.folder / "year-model"
    sunahead("train", tidy, "--site", testbed.site_file("none"), "--out", model)
    seconds, size = time.perf_counter() - begun, sum(file.stat().st_size for file in model.iterdir())
    yield "`sunahead train` on a year", f"{seconds:.0f} s, for a model of {size / 1000:.0f} kB", ""


def _means(serving: Serving, payloads: list[bytes], label: str) -> pd.Series:
    return pd.Series([serving.client.ask(each)[1]["hour"]["mean"] for each in progress(payloads, label)])
