"""Replays a measured year into a real agent through kills, broker restarts and junk.

python -m benchmarks.faults DATA [--folder golden]

It needs Mosquitto, and Linux for the count of bytes written.
"""

import argparse
import contextlib
import json
import math
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.rig import bytes_written, mosquitto_command, write_site
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.forecast import Forecast
from sunahead_agent.messages import Message, json_message
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.observations.measured import measured_slots
from sunahead_agent.observations.reading import Reading
from sunahead_agent.service.agent import Agent
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.agent import AgentSettings
from sunahead_agent.settings.file import Settings, load_settings
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_agent.settings.site import Site
from sunahead_agent.store.store import BATCH
from sunahead_agent.times import DAY, HOUR, MINUTE, QUARTER, format_time, parse_time
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.embedded_broker import free_port, running
from sunahead_trainer.history.read import read_history
from sunahead_trainer.history.table import rows
from sunahead_trainer.methods.examples import observe
from sunahead_trainer.progress import progress
from sunahead_trainer.publishing import readings_message

Row = tuple[float, list[Reading]]
_ROWS_AHEAD = 100
_PATIENCE = 120


class Trial:
    """A broker, an agent and a subscriber, each of which can be ended and begun again."""

    def __init__(self, site: Site, folder: Path) -> None:
        self.site, self.folder = site, folder
        self.hours: dict[float, float] = {}
        """The hour's mean, by issue time."""
        self.answered = 0.0
        self.health: dict[str, Any] = {}
        self.lost: list[float] = []
        self.unreadable = self.errors = self.written = 0
        self.peak_mb = 0.0
        self.port = free_port()
        self._mosquitto = mosquitto_command(folder, self.port)
        self._online = False
        self._broker_parts, self._agent_parts = contextlib.ExitStack(), contextlib.ExitStack()
        write_site(folder, site, "[mqtt]", f"port = {self.port}", "[agent]", 'clock = "messages"')

    def start_broker(self) -> None:
        self._broker = self._broker_parts.enter_context(running(self._mosquitto, self.port))
        topics = [self.site.topic(name) for name in ("status", "health", f"forecast/{self.site.targets[0]}")]
        self.client = self._broker_parts.enter_context(Broker(MqttSettings(port=self.port), topics))
        self.client.wait_until_connected(_PATIENCE)

    def start_agent(self) -> None:
        command = [sys.executable, "-m", "sunahead_agent", "run", "--site", str(self.folder / "site.toml")]
        self.agent: subprocess.Popen[bytes] = self._agent_parts.enter_context(running(command))
        self.wait_for(lambda: self._online)

    def restart_broker(self) -> None:
        self._broker.kill()
        self._broker_parts.close()
        self._online = False
        self.start_broker()
        self.wait_for(lambda: self._online)

    def kill_agent(self) -> None:
        self._take_stock()
        self.agent.kill()
        self._agent_parts.close()
        self.wait_for(lambda: not self._online, agent_runs=False)
        self.check_store()

    def check_store(self) -> None:
        """On a copy, so that the agent has to recover the original by itself."""
        with tempfile.TemporaryDirectory() as copy:
            shutil.copytree(self.folder / "state", copy, dirs_exist_ok=True)
            with contextlib.closing(sqlite3.connect(Path(copy, f"{self.site.id}.sqlite"))) as store:
                try:
                    self.unreadable += store.execute("PRAGMA integrity_check").fetchone() != ("ok",)
                    (saved,) = store.execute("SELECT json FROM state WHERE part = 'time'").fetchone()
                    self.lost.append(max(self.answered - float(saved), 0))
                except sqlite3.Error:
                    self.unreadable += 1

    def stop(self) -> None:
        with self._broker_parts, self._agent_parts:
            if hasattr(self, "agent") and self.agent.poll() is None:
                self._take_stock()

    def wait_for(self, done: Callable[[], bool], agent_runs: bool = True) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not done():
            if agent_runs and self.agent.poll() is not None:
                raise SystemExit(f"The agent crashed, with exit status {self.agent.returncode}.")
            if time.monotonic() > deadline:
                raise SystemExit(f"The agent fell silent after {format_time(self.answered)}.")
            if isinstance(message := self.client.receive(0.1), Message):
                self._hear(message)

    def catch_up(self, stamp: float) -> None:
        self.wait_for(lambda: self.answered >= stamp)

    def _hear(self, message: Message) -> None:
        if message.topic.endswith("/status"):
            self._online = message.payload == b"online"
        elif message.topic.endswith("/health"):
            self.health = json.loads(message.payload)
            self.peak_mb = max(self.peak_mb, self.health["memory_mb"])
        else:
            forecast = json.loads(message.payload)
            self.answered = parse_time(forecast["issued"])
            self.hours[self.answered] = forecast["hour"]["mean"]

    def _take_stock(self) -> None:
        self.written += bytes_written(self.agent.pid)
        self.errors += self.health.get("errors", 0)
        self.unreadable += bool(self.health.get("store", {}).get("set_aside"))


def junk(site: Site, row: Row, chance: random.Random) -> Message:
    """Something that a sensor should not have sent, after `row`."""
    name, stamp = site.targets[0], format_time(row[0])
    whole = readings_message(site, *row).payload
    values = ("NaN", "null", '"unavailable"', "1e308", "-1e308", "[]", "{}")
    payloads = [
        *(f'{{"time": "{stamp}", "{name}": {value}}}'.encode() for value in values),
        *(f'{{"time": "{year}-06-01T12:00:00Z", "{name}": 500}}'.encode() for year in (1970, 2099)),
        *(b"", whole, whole[: len(whole) // 2], chance.randbytes(64), b"[" * 5000, b" " * 100_000),
    ]
    return Message(site.topic("sensors"), chance.choice(payloads))


def disturb(trial: Trial, year: Sequence[Row], kills: int, restarts: int, share: float) -> int:
    """Returns how many junk messages were sent. Rows in flight at a fault are not sent again."""
    chance, sent_junk, unanswered = random.Random(0), 0, 0
    places = chance.sample(range(20, len(year) - 20, 10), kills + restarts)
    faults = {place: number < kills for number, place in enumerate(places)}
    trial.start_broker()
    trial.start_agent()
    for number, row in enumerate(progress(year, "Faults", len(year))):
        trial.client.publish(readings_message(trial.site, *row))
        if chance.random() < share:
            trial.client.publish(junk(trial.site, row, chance))
            sent_junk += 1
        unanswered += 1
        if number in faults:
            # Struck in the middle of its work on the last four rows, and so now and then in a write.
            time.sleep(chance.uniform(0, 0.008))
            if faults[number]:
                trial.kill_agent()
                trial.start_agent()
            else:
                trial.restart_broker()
        elif number + 4 in faults or unanswered >= _ROWS_AHEAD or number == len(year) - 1:
            trial.catch_up(row[0])
            unanswered = 0
    return sent_junk


def undisturbed(site: Site, year: Sequence[Row]) -> dict[float, float]:
    replay = Replay(Engine(site, load_model(STARTER, site)), live=False)
    forecasts = (
        forecast for row in progress(year, "Undisturbed", len(year)) for forecast in replay.step(*row)
    )
    return {forecast.issued: forecast.hour[0] for forecast in forecasts if isinstance(forecast, Forecast)}


def wear(settings: Settings, folder: Path, start: float) -> tuple[int, int]:
    """Bytes written, and the store's growth, in a second day of ten noisy sensors on the system clock."""
    now, chance, marks = start, random.Random(0), []
    settings = replace(settings, agent=AgentSettings(state_dir=folder), sensors=())
    agent = Agent(settings, None, lambda _: None, lambda: now, lambda: now)
    for _ in range(2):
        for _ in range(DAY // 30):
            now += 30
            values = {name: kind.typical or 300 for name, kind in VARIABLES.items() if name != "curtailed"}
            noisy = {name: value * chance.uniform(0.9, 1.05) for name, value in values.items()}
            agent.on_message(json_message(settings.site.topic("sensors"), noisy))
            agent.tick()
        with contextlib.closing(sqlite3.connect(folder / f"{settings.site.id}.sqlite")) as store:
            (size,) = store.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
        marks.append((bytes_written(os.getpid()), size[0]))
    agent.stop()
    return marks[1][0] - marks[0][0], marks[1][1] - marks[0][1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--folder", default="golden")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--restarts", type=int, default=20)
    parser.add_argument("--junk", type=float, default=0.05)
    options = parser.parse_args()
    settings = load_settings(options.data / options.folder / "site.toml")
    site = replace(settings.site, targets=settings.site.targets[:1])
    table = read_history([options.data / options.folder / "history.csv.gz"], settings)
    table = table[(table.index - table.index[0]).days < options.days].dropna(how="all")
    year = list(rows(table))

    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(site, Path(folder))
        try:
            sent_junk = disturb(trial, year, options.kills, options.restarts, options.junk)
        finally:
            trial.stop()
        size = Path(folder, "state", f"{site.id}.sqlite").stat().st_size
        written, growth = wear(settings, Path(folder, "wear"), year[0][0])

    calm, timeline = undisturbed(site, year), observe(table, site).timeline
    truth = {
        issued: slots.item()
        for issued in trial.hours
        if issued % QUARTER == 0
        and (slots := measured_slots(timeline, site.targets[0], int(issued), 1)) is not None
    }
    disturbed_rmse, calm_rmse = (
        math.sqrt(sum((hours[issued] - value) ** 2 for issued, value in truth.items()) / len(truth))
        for hours in (trial.hours, calm)
    )
    results = {
        "rows sent, and answered": f"{len(year)}, {len(trial.hours)}",
        "kills, broker restarts, junk messages": f"{options.kills}, {options.restarts}, {sent_junk}",
        "crashes": "0 (one ends the benchmark)",
        "exceptions survived": trial.errors,
        "unreadable stores": trial.unreadable,
        f"most minutes lost at a kill, of {BATCH // MINUTE} allowed": max(trial.lost, default=0) / MINUTE,
        f"RMSE of the hour, {len(truth)} forecasts": f"{disturbed_rmse:.2f} (undisturbed: {calm_rmse:.2f})",
        "most memory, MB": trial.peak_mb,
        "written per day, MB": f"{trial.written / 1e6 / ((year[-1][0] - year[0][0] + HOUR) / DAY):.2f}",
        "store at the end, MB": f"{size / 1e6:.1f}",
        "ten noisy sensors: written and kept per day, MB": f"{written / 1e6:.2f}, {growth / 1e6:.3f}",
    }
    for name, value in results.items():
        print(f"{name}: {value}")
    return int(bool(trial.unreadable or trial.errors or max(trial.lost, default=0) > BATCH))


if __name__ == "__main__":
    sys.exit(main())
