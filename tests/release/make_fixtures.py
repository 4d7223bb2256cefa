"""Writes `fixtures/` with the code of the release, commit b65914b. It runs under no other version:

    git worktree add ../release b65914b
    PYTHONPATH=../release:../release/agent:../release/trainer python tests/release/make_fixtures.py

The fixtures are never made again to suit a change. They stand for what users already have.
"""

import argparse
import contextlib
import importlib
import io
import json
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from sunahead_agent.engine.observer import Observer
from sunahead_agent.engine.reading import DayWeather

import sunahead_agent.cli
from sunahead_agent.features.catalogue import feature
from sunahead_agent.features.window import Window
from sunahead_agent.model.folder import load_model
from sunahead_agent.settings.file import Settings
from sunahead_trainer.cli import COMMANDS
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.table import METHODS
from sunahead_trainer.training import train
from tests import rig
from tests.updates.bench import Bench, keyed_site
from tests.weather import BARN, history

OUT = Path(__file__).parent / "fixtures"
RELEASE = Path(sunahead_agent.cli.__file__).parents[2]
FEATURES = """
    sky_state sky_history fine_history recent_days like_days sun_path outlook_history other_light other_days
    weather index:target:15:8 index:dhi:60:5 lags:15:12 hourly_lags:30 embedding:15:2:4 persisted:15:120
    persisted:1440:4320 other_index:ghi:15 mean:temp_air:30:4 mean:wind_direction:15:3 slots_ahead:15:4
    clear_ahead:60:48 extraterrestrial_ahead:15:4 sun_angles:30 lag_components:15:3:16
    hour_weather:15:target:dhi:temp_air nearest_hour:15:target:dhi:temp_air day_weather:target:dhi:temp_air
    nearest_day:target:dhi:temp_air weather_known:target:temp_air
""".split()  # noqa: SIM905


def readings():
    """Eleven days of every sensor, by the minute on the last, with gaps and sensors that come and go."""
    coarse, fine = history(days=11, step=15), history(days=11, step=1, seed=1)
    table = coarse[:"2024-05-11 00:00"].combine_first(fine["2024-05-11 00:01":"2024-05-11 13:00"])
    hours = np.arange(len(table))
    table["poa_global"] = (table["power"] / 5.2).round(1)
    table["pressure"] = (955 + 4 * np.sin(hours / 70)).round(1)
    table["wind_direction"] = (200 + 150 * np.sin(hours / 45)).round()
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.03)
    table.loc[:"2024-05-03", ["poa_global", "dhi", "pressure"]] = np.nan
    table.loc["2024-05-08 08:00":"2024-05-08 12:00", "power"] = np.nan
    table.loc["2024-05-09 08:00":"2024-05-09 12:00", ["ghi", "poa_global", "dhi"]] = np.nan
    return table.drop(table["2024-05-07 07:00":"2024-05-07 13:00"].index)


def features_and_graphs():
    """Readings and clear-day curves go straight on a timeline, so that no later screening moves a value."""
    table = readings()
    rig.write_tidy(OUT / "readings.csv.gz", table)
    first = table.index[0].timestamp()
    observer = Observer(BARN, first, {}, days=13)
    timeline, arrays = observer.timeline, {}
    shade = 1 - 0.3 * np.exp(-np.square((np.arange(1440) - 500) / 60))
    for variable, size in (("power", 5.0), ("poa_global", 0.97)):
        curves = timeline.sky.plane.reshape(-1, 1440) * shade * size
        arrays[f"curve/{variable}"] = curves = curves.round(1).astype(np.float32)
        arrays[f"peak/{variable}"] = peaks = size * (1000.0 + np.arange(timeline.days))
        for day, (curve, peak) in enumerate(zip(curves, peaks, strict=True)):
            timeline.set_clear_day(variable, timeline.origin + day * 86400, curve.astype(float), peak)
    for time, row in rows(table):
        step = 60 if time > table[:"2024-05-11 00:00"].index[-1].timestamp() else 900
        for reading in row:
            timeline.add(reading.variable, time - step, time, reading.value)
    observer.take_weather(DayWeather("2024-05-11", {"ghi": (0, 210, 780), "temp_air": (7, 13, 19)}))
    last = table.index[-1].timestamp()
    times = np.concatenate((np.arange(first + 2700, last, 7 * 3600 + 900), last - 60 * np.arange(0, 400, 37)))
    arrays["issued"] = times = times.astype(int)
    ends = (times - timeline.origin) // 60
    for target in ("power", "ghi", "dni"):
        for name in FEATURES:
            arrays[f"feature/{target}/{name}"] = feature(Window(observer, target, ends), name)
    for method in METHODS:
        model = load_model(OUT / "models" / method, BARN).targets["power"]
        for kind, stage in (("hour", model.hour), ("outlook", model.outlook)):
            inputs = {name: feature(Window(observer, "power", ends[::4]), name) for name in stage.features}
            prediction = stage.run(inputs)
            arrays |= {f"input/{method}/{kind}/{name}": values for name, values in inputs.items()}
            arrays[f"mean/{method}/{kind}"] = prediction.mean
            arrays[f"quantiles/{method}/{kind}"] = prediction.quantiles
    np.savez_compressed(OUT / "values.npz", **arrays)


def state_and_payloads(scratch):
    """Five days under one pushed model, then a day and a half with another on probation against it."""
    outputs = "[outputs]\nhome_assistant = true\nevcc = true\nemhass = true\ntelegraf = true"
    bench = Bench(keyed_site(scratch, extra=outputs))
    table = history(days=24)[14 * 96 :][["power", "ghi", "temp_air"]]
    table["curtailed"] = ((table.index >= "2024-05-17 10:00") & (table.index < "2024-05-17 12:00")) * 1.0
    bench.push(OUT / "models" / "tsc-mlp")
    bench.feed(table[: 5 * 96])
    bench.push(OUT / "models" / "kmeans-nar")
    bench.feed(table[5 * 96 : 6 * 96 + 44])
    bench.agent.on_connect()
    payloads = {message.topic: message for message in bench.sent if "control" not in message.topic}
    facts = {
        "minutes": list(bench.agent.store.minutes(0, 2**40))[14::15],
        "health": bench.last("health"),
        "clear_day": bench.agent.engine.observer.clear_days["power"].state()["days"],
    }
    bench.agent.stop()
    shutil.copytree(scratch / "state", OUT / "state")
    write_json("state.json", facts)
    write_json("payloads.json", {t: [m.retained, m.payload.decode()] for t, m in payloads.items()})


def commands():
    """Every flag of every command, as its help lists it."""
    found = {}

    def collect(name, parser):
        found[name] = [flag for action in parser._actions for flag in action.option_strings]
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for word, child in action.choices.items():
                    collect(f"{name} {word}", child)

    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"sunahead_trainer.commands.{name}").configure(parser)
        collect(f"sunahead {name}", parser)
    for words in ([], ["run"], ["check"]):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            sunahead_agent.cli.main([*words, "--help"])
        found[" ".join(["sunahead-agent", *words])] = sorted(set(re.findall(r"--\w+", text.getvalue())))
    write_json("commands.json", found)


def write_json(name, document):
    (OUT / name).write_text(json.dumps(document, separators=(",", ":")) + "\n")


def main():
    shutil.rmtree(OUT, ignore_errors=True)
    for method in METHODS:
        train(history(days=24)[: 14 * 96], Settings(replace(BARN)), OUT / "models" / method, method, "quick")
    features_and_graphs()
    with tempfile.TemporaryDirectory() as scratch:
        state_and_payloads(Path(scratch))
    commands()
    shutil.copytree(RELEASE / "deploy" / "sensors", OUT / "sensors")


if __name__ == "__main__":
    main()
