"""A live run on one machine: a broker and the agent as processes, and this one as sensor and subscriber."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sunahead_agent.errors import RunError
from sunahead_agent.messages import Message
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import format_time
from sunahead_trainer.embedded_broker import embedded_broker_command, free_port, running
from sunahead_trainer.publishing import publish_history

_PATIENCE = 120.0
"""Seconds to wait for the broker or the agent, enough for a small and busy machine."""


class LiveAgent:
    """An agent's process, as its sensor and its subscriber see it."""

    def __init__(self, site: Site, broker: Broker, process: subprocess.Popen[bytes], log_path: Path) -> None:
        self.forecasts: dict[str, dict[str, Any]] = {}
        """All that have come back, by issue time."""
        self._site, self._broker, self._process = site, broker, process
        self._stopped = RunError(
            f"the agent stopped answering. See why in {log_path}, then run the demo again."
        )
        self._online = False
        self._await(lambda: self._online)

    def send(self, table: pd.DataFrame) -> None:
        """Publish the rows as readings, and wait for the forecast that answers the last."""
        publish_history(table, self._site, self._broker, None, self._take)
        last = format_time(table.index[-1].timestamp())
        self._await(lambda: last in self.forecasts)

    def idle(self, seconds: float) -> None:
        """Let time pass, but raise if the agent ends."""
        end = time.monotonic() + seconds
        self._await(lambda: time.monotonic() >= end, seconds + _PATIENCE)

    def _await(self, condition: Callable[[], bool], patience: float = _PATIENCE) -> None:
        deadline = time.monotonic() + patience
        while not condition():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise self._stopped
            if isinstance(event := self._broker.receive(0.2), Message):
                self._take(event)

    def _take(self, message: Message) -> None:
        if message.topic == self._site.topic("forecast/power"):
            forecast = json.loads(message.payload)
            self.forecasts[forecast["issued"]] = forecast
        elif message.topic == self._site.topic("status"):
            self._online = message.payload == b"online"
            if not self._online:
                raise self._stopped


@contextlib.contextmanager
def live_agent(
    site_text: str,
    model: Path,
    log_path: Path,
    python: Sequence[str] = (sys.executable,),
    broker_command: Callable[[int], list[str]] = embedded_broker_command,
) -> Iterator[LiveAgent]:
    """Run a broker, and an agent that starts cold and follows the readings' stamps."""
    port = free_port()
    with contextlib.ExitStack() as stack:
        # The agent keeps its state beside this file, so no run inherits another's.
        site_file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "site.toml"
        site_file.write_text(f'{site_text}[mqtt]\nport = {port}\n[agent]\nclock = "messages"\n')
        settings = load_settings(site_file)
        log = stack.enter_context(log_path.open("wb"))
        stack.enter_context(running(broker_command(port), port, log))
        topics = [settings.site.topic(name) for name in ("status", "forecast/power")]
        broker = stack.enter_context(Broker(settings.mqtt, topics))
        broker.wait_until_connected(_PATIENCE)
        arguments = ["run", "--site", str(site_file), "--model", str(model)]
        process = stack.enter_context(running([*python, "-m", "sunahead_agent", *arguments], log=log))
        yield LiveAgent(settings.site, broker, process, log_path)


def forecast_live(
    table: pd.DataFrame,
    site_text: str,
    model: Path,
    log_path: Path,
    python: Sequence[str] = (sys.executable,),
    broker_command: Callable[[int], list[str]] = embedded_broker_command,
) -> list[dict[str, Any]]:
    """Publish `table` to a `live_agent`, and return the forecasts that came back."""
    with live_agent(site_text, model, log_path, python, broker_command) as agent:
        agent.send(table)
        return list(agent.forecasts.values())
