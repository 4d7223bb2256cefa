"""A live run on one machine: a broker and the agent as processes, and this one as sensor and subscriber."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sunahead_agent.errors import RunError
from sunahead_agent.messages import Message
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.file import load_settings
from sunahead_agent.times import format_time
from sunahead_trainer.embedded_broker import embedded_broker_command, free_port, running
from sunahead_trainer.publishing import publish_history

_PATIENCE = 120.0
"""Seconds to wait for the broker or the agent, enough for a small and busy machine."""


def forecast_live(
    table: pd.DataFrame,
    site_text: str,
    model: Path,
    log_path: Path,
    python: Sequence[str] = (sys.executable,),
    broker_command: Callable[[int], list[str]] = embedded_broker_command,
) -> list[dict[str, Any]]:
    """Publish `table` to an agent that starts cold, and return the forecasts that came back."""
    port = free_port()
    with contextlib.ExitStack() as stack:
        # The agent keeps its state beside this file, so no run inherits another's.
        site_file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "site.toml"
        site_file.write_text(f'{site_text}[mqtt]\nport = {port}\n[agent]\nclock = "messages"\n')
        settings = load_settings(site_file)
        status, topic = (settings.site.topic(name) for name in ("status", "forecast/power"))
        log = stack.enter_context(log_path.open("wb"))
        stack.enter_context(running(broker_command(port), port, log))
        broker = stack.enter_context(Broker(settings.mqtt, [status, topic]))
        broker.wait_until_connected(_PATIENCE)
        arguments = ["run", "--site", str(site_file), "--model", str(model)]
        agent = stack.enter_context(running([*python, "-m", "sunahead_agent", *arguments], log=log))
        forecasts: dict[str, dict[str, Any]] = {}
        statuses: list[bytes] = []

        def take(message: Message) -> None:
            if message.topic == topic:
                forecast = json.loads(message.payload)
                forecasts[forecast["issued"]] = forecast
            elif message.topic == status:
                statuses.append(message.payload)
                if message.payload == b"offline":
                    raise _stopped(log_path)

        last = format_time(table.index[-1].timestamp())
        if _listen(broker, agent, take, until=lambda: b"online" in statuses):
            publish_history(table, settings.site, broker, None, take)
            if _listen(broker, agent, take, until=lambda: last in forecasts):
                return list(forecasts.values())
        raise _stopped(log_path)


def _listen(
    broker: Broker, agent: subprocess.Popen[bytes], take: Callable[[Message], None], until: Callable[[], bool]
) -> bool:
    """Hand messages to `take` until the condition holds. Return False if the agent ends or takes too long."""
    deadline = time.monotonic() + _PATIENCE
    while not until() and agent.poll() is None and time.monotonic() < deadline:
        if isinstance(event := broker.receive(0.2), Message):
            take(event)
    return until()


def _stopped(log_path: Path) -> RunError:
    return RunError(f"the agent stopped answering. See why in {log_path}, then run the demo again.")
