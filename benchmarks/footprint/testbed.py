"""A site, its trained model and a broker, on which the agent and the baseline take turns."""

import compileall
import contextlib
import functools
import json
import socket
import sys
import sysconfig
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from paho.mqtt import subscribe
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import sunahead_agent
from benchmarks.cases import Case
from benchmarks.footprint.models import write_baseline
from benchmarks.rig import mosquitto_command, write_site
from sunahead_agent.settings.site import Site
from sunahead_trainer.embedded_broker import HOST, free_port, running
from sunahead_trainer.history.table import rows
from sunahead_trainer.publishing import readings_message
from sunahead_trainer.remote.keys import write_pair
from sunahead_trainer.training import train

Row = tuple[str, str, str]
"""What was measured, the agent's figure and the baseline's."""
_PATIENCE = 120
"""The seconds to wait for a message."""
_YEAR, _MONTH = pd.Timedelta(days=365), pd.Timedelta(days=30)


class BareClient:
    """A bare MQTT client in this thread, so that it adds as little as can be to what is timed."""

    def __init__(self, port: int, prefix: str) -> None:
        self._prefix = prefix
        self._heard: deque[tuple[str, bytes]] = deque()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: (
            None if message.retain else self._heard.append((message.topic, bytes(message.payload)))
        )
        client.on_subscribe = lambda *_: self._heard.append((prefix, b""))
        client.connect(HOST, port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        client.subscribe([(prefix + name, 0) for name in ("status", "forecast/power")])
        self.wait_for("")

    def publish(self, topic: str, payload: bytes | str) -> None:
        self._client.publish(topic, payload)

    def wait_for(self, name: str) -> bytes:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            while self._heard:
                topic, payload = self._heard.popleft()
                if topic == self._prefix + name:
                    return payload
            self._client.loop(1)
        raise SystemExit(f"Nothing came on {self._prefix}{name}.")

    def ask(self, payload: bytes) -> tuple[float, dict[str, Any]]:
        """Send a reading. Returns the seconds until its forecast, and that forecast."""
        stamp, begun = json.loads(payload)["time"], time.perf_counter()
        self.publish(self._prefix + "sensors", payload)
        while True:
            answer = self.wait_for("forecast/power")
            seconds, forecast = time.perf_counter() - begun, json.loads(answer)
            if forecast["issued"] == stamp:
                return seconds, forecast

    def retained(self, name: str) -> dict[str, Any]:
        message = subscribe.simple(self._prefix + name, hostname=HOST, port=self._client.port)  # type: ignore[no-untyped-call]
        return json.loads(message.payload)

    def close(self) -> None:
        self._client.disconnect()


class Serving(NamedTuple):
    """A running agent or baseline: its process id, and a client that talks to it."""

    process: int
    client: BareClient
    begun: float
    """When the process was started, by `time.perf_counter`."""


class Testbed:
    """A case's site with a model trained up to its split, a key to push it with, and a broker's port."""

    def __init__(self, case: Case, folder: Path, port: int, days: int) -> None:
        self.site, self.folder, self.port = case.settings().site, folder, port
        self.days = days
        """How many days of readings the agent is sent before its memory is measured."""
        self.model, self.key = folder / "model", folder / "operator.key"
        self._table = case.table()
        train(self._table[: case.split], case.settings(), self.model)
        write_baseline(self.model, self.site, folder / "baseline.joblib")
        write_pair(self.key, folder / "operator.pub")

    @functools.cached_property
    def year(self) -> pd.DataFrame:
        """The history's first 365 days. Where it is shorter, its last month comes again."""
        table = self._table.combine_first(self._table.shift(freq=_MONTH)[self._table.index[-1] :])
        return table[table.index < table.index[0] + _YEAR]

    def years(self, count: int) -> pd.DataFrame:
        return pd.concat([self.year.shift(freq=number * _YEAR) for number in range(count)])

    def payloads(self, table: pd.DataFrame) -> list[bytes]:
        return [readings_message(self.site, *row).payload for row in rows(table)]

    def site_file(self, state: str, clock: str = "messages", *more: str, site: Site | None = None) -> Path:
        """Write the site file, with `state` as its state folder and `more` as further lines."""
        agent = "[agent]", f'clock = "{clock}"', f'state_dir = "{state}"'
        updates = "[updates]", 'public_keys = ["operator.pub"]'
        return write_site(
            self.folder, site or self.site, "[mqtt]", f"port = {self.port}", *agent, *updates, *more
        )

    def agent(self, site_file: Path, trained: bool = True) -> contextlib.AbstractContextManager[Serving]:
        model = ["--model", str(self.model)] if trained else []
        return self._serving("sunahead_agent", "run", "--site", str(site_file), *model)

    def baseline(self) -> contextlib.AbstractContextManager[Serving]:
        return self._serving(
            "benchmarks.footprint.baseline", str(self.folder / "baseline.joblib"), str(self.port)
        )

    @contextlib.contextmanager
    def _serving(self, *module: str) -> Iterator[Serving]:
        with contextlib.closing(BareClient(self.port, self.site.topic(""))) as client:
            begun = time.perf_counter()
            with running([sys.executable, "-m", *module]) as process:
                while client.wait_for("status") != b"online":
                    pass
                yield Serving(process.pid, client, begun)


@contextlib.contextmanager
def prepared(case: Case, folder: Path, days: int) -> Iterator[Testbed]:
    """Start a private broker, and give the testbed that uses it."""
    # An install compiles all code. A process that must do so itself starts late, and keeps more memory.
    for code in (*sunahead_agent.__path__, str(Path(__file__).parent), sysconfig.get_path("purelib")):
        compileall.compile_dir(code, quiet=2)
    port = free_port()
    with running(mosquitto_command(folder, port), port):
        yield Testbed(case, folder, port, days)
