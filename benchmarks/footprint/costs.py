"""What the agent and the trainer take: memory, processor and time."""

import json
import time
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from benchmarks.footprint.everything_on import EverythingOn, everything_on
from benchmarks.footprint.testbed import Row, Serving, Testbed
from benchmarks.rig import Memory, memory_of, processor_seconds, sunahead
from sunahead_agent.times import DAY, MINUTE, format_time
from sunahead_trainer.history.tidy import write_tidy
from sunahead_trainer.progress import progress

_PRIVATE_BUDGET, _PRIVATE_BUDGET_WITH_ALL = 50, 65
"""In MB: as installed, and with the weather, ten neighbours and the page."""
_ROWS_PER_DAY = 96
_MONTH_ROWS, _BASELINE_ROWS = 30 * _ROWS_PER_DAY, 10 * _ROWS_PER_DAY
"""The baseline keeps eight days of readings, so its memory has stopped growing after ten."""
_ROWS_AT_ONCE = 48
"""Waiting for each answer in turn would take far longer than the work itself."""
_LEVELS = {
    "power": 4000, "ghi": 700, "dni": 600, "dhi": 150,
    "temp_air": 20, "relative_humidity": 50, "wind_speed": 3, "pressure": 950,
}  # fmt: skip
"""What each live sensor reads, give or take a little."""
_LONGER_BACKTEST_YEARS = 3


def memory(testbed: Testbed) -> Iterator[Row]:
    ours, month, end = _replay(testbed, None)
    with testbed.baseline() as baseline:
        theirs = _hour_means(testbed, baseline, testbed.year[:_BASELINE_ROWS], None)
        other = memory_of(baseline.process)
    yield (
        f"Private memory after {testbed.days} days (budget: {_PRIVATE_BUDGET} MB)",
        _size(end.private),
        _size(other.private),
    )
    yield "Its growth since the 30th day", f"{end.private - month.private:+.1f} MB", ""
    yield "Resident memory at the end", _size(end.now), _size(other.now)
    yield "Resident memory at its peak", _size(end.peak), _size(other.peak)
    gap = (ours - theirs)[ours > 0].abs().mean() / testbed.year["power"].max()
    yield "Mean difference between their forecasts by day", "", f"{gap:.2%} of the peak"


def memory_with_everything(testbed: Testbed) -> Iterator[Row]:
    with everything_on(testbed.site, testbed.folder) as others:
        _, month, end = _replay(testbed, others)
    yield (
        f"With everything on: private memory (budget: {_PRIVATE_BUDGET_WITH_ALL} MB)",
        _size(end.private),
        "",
    )
    yield "Its growth since the 30th day", f"{end.private - month.private:+.1f} MB", ""
    yield "Resident memory at the end, and at its peak", f"{_size(end.now)}, {_size(end.peak)}", ""


def processor(testbed: Testbed) -> Iterator[Row]:
    """Run the starter on the system clock with everything on, at a place where it is now noon."""
    longitude = round(180 - 360 * (time.time() % DAY) / DAY)
    site = replace(testbed.site, latitude=0, longitude=longitude, timezone="UTC", capacity_w=None)
    sensors = [
        line
        for name in _LEVELS
        for line in ("[[sensors]]", f'variable = "{name}"', f'topic = "roof/{name}"', 'path = "value"')
    ]
    with everything_on(site, testbed.folder) as others:
        site_file = testbed.site_file("sensors", "system", *sensors, *others.settings, site=site)
        with testbed.agent(site_file, trained=False) as agent:
            time.sleep(3)  # the start is not what is measured
            busy = _share_of_a_core(agent, others, list(_LEVELS))
            others.require_in_use()
            idle = _share_of_a_core(agent, others, [])
    yield "With everything on: eight sensors at 1 Hz (budget: 1%)", f"{busy:.2%} of a core", ""
    yield "The same with silent sensors", f"{idle:.2%} of a core", ""


def backtest(testbed: Testbed) -> Iterator[Row]:
    seconds = []
    for count in (1, _LONGER_BACKTEST_YEARS):
        write_tidy(testbed.years(count), tidy := testbed.folder / "years.csv")
        begun = time.perf_counter()
        options = "--model", testbed.model, "--forecasts", testbed.folder / "forecasts.csv"
        sunahead("backtest", tidy, "--site", testbed.site_file("none"), *options)
        seconds.append(time.perf_counter() - begun)
    yield "`sunahead backtest` of a year", f"{seconds[0]:.0f} s", ""
    yield (
        f"Of {_LONGER_BACKTEST_YEARS} years",
        f"{seconds[1]:.0f} s, {seconds[1] / seconds[0]:.1f} times that",
        "",
    )


def training(testbed: Testbed) -> Iterator[Row]:
    write_tidy(testbed.year, tidy := testbed.folder / "year.csv")
    begun, model = time.perf_counter(), testbed.folder / "year-model"
    sunahead("train", tidy, "--site", testbed.site_file("none"), "--out", model)
    seconds, size = time.perf_counter() - begun, sum(file.stat().st_size for file in model.iterdir())
    yield "`sunahead train` on a year", f"{seconds:.0f} s, for a model of {size / 1000:.0f} kB", ""


def _replay(testbed: Testbed, others: EverythingOn | None) -> tuple[pd.Series, Memory, Memory]:
    """Push the model to a new agent and replay to it. Return a month's forecasts, and its memory twice."""
    site_file = (
        testbed.site_file("everything", "messages", *others.settings) if others else testbed.site_file("year")
    )
    with testbed.agent(site_file, trained=False) as agent:
        sunahead("push", testbed.model, "--site", site_file, "--key", testbed.key)
        means = _hour_means(testbed, agent, testbed.year[:_MONTH_ROWS], others)
        month = memory_of(agent.process)
        _hour_means(testbed, agent, testbed.year[_MONTH_ROWS : testbed.days * _ROWS_PER_DAY], others)
        if others:
            others.require_in_use()
        return means, month, memory_of(agent.process)


def _hour_means(
    testbed: Testbed, serving: Serving, table: pd.DataFrame, others: EverythingOn | None
) -> pd.Series:
    """Send the rows a few hours at a time, and return the hour's mean that was forecast at each."""
    client, means = serving.client, {}
    for first in progress(range(0, len(table), _ROWS_AT_ONCE), "Readings"):
        part = table[first : first + _ROWS_AT_ONCE]
        for stamp, power, payload in zip(part.index, part["power"], testbed.payloads(part), strict=True):
            if others:
                others.publish(client, stamp.timestamp(), daylight=power > 0)
            client.publish(testbed.site.topic("sensors"), payload)
        while format_time(part.index[-1].timestamp()) not in means:
            forecast = json.loads(client.wait_for("forecast/power"))
            means[forecast["issued"]] = forecast["hour"]["mean"]
    return pd.Series(means)


def _share_of_a_core(agent: Serving, others: EverythingOn, sensors: list[str]) -> float:
    """Send each sensor's reading once a second for a minute, so that a forecast is among the work."""
    begun, used = time.monotonic(), processor_seconds(agent.process)
    others.publish(agent.client, time.time(), daylight=True)
    others.visit()
    for tick in range(MINUTE * len(sensors)):
        time.sleep(max(begun + tick / len(sensors) - time.monotonic(), 0))
        name = sensors[tick % len(sensors)]
        agent.client.publish(f"roof/{name}", json.dumps({"value": _LEVELS[name] + tick % 7}))
    time.sleep(max(begun + MINUTE - time.monotonic(), 0))
    share = (processor_seconds(agent.process) - used) / (time.monotonic() - begun)
    agent.client.wait_for("forecast/power")
    return share


def _size(megabytes: float) -> str:
    return f"{megabytes:.1f} MB"
