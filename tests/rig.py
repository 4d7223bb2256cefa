"""Real parts for tests: files, commands, brokers, agents and subscribers."""

import contextlib
import json
import os
import shutil
import sys
import time

from sunahead_agent.messages import Message
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_trainer.embedded_broker import embedded_broker_command, free_port, running
from tests.weather import BARN

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
PATIENCE = 60


def write_site(folder, site=BARN, port=None, clock="messages", extra=""):
    """Write site.toml; `extra` is more TOML, and continues the [agent] table."""
    values = {key: value for key, value in vars(site).items() if value is not None}
    lines = ["[site]", *(f"{key} = {json.dumps(value)}" for key, value in values.items())]
    if port:
        lines += ["[mqtt]", f"port = {port}"]
    path = folder / "site.toml"
    path.write_text("\n".join([*lines, "[agent]", f'clock = "{clock}"', extra, ""]))
    return path


def write_tidy(path, table):
    table.to_csv(path, date_format="%Y-%m-%dT%H:%M:%SZ")
    return path


@contextlib.contextmanager
def broker(folder, port=None, settings="allow_anonymous true"):
    """A private Mosquitto on loopback, or else the embedded broker. Yields its port."""
    port = port or free_port()
    command = embedded_broker_command(port)
    if MOSQUITTO:
        path = folder / "mosquitto.conf"
        user = "user root" if os.geteuid() == 0 else ""  # else it drops to a user who cannot read `folder`
        path.write_text(
            f"listener {port} 127.0.0.1\n{user}\nlog_type error\nset_tcp_nodelay true\n{settings}\n"
        )
        command = [MOSQUITTO, "-c", str(path)]
    with running(command, port):
        yield port


def agent(site_file, *arguments):
    """The agent as its own process, for the length of a `with` block."""
    return running(
        [sys.executable, "-m", "sunahead_agent", "run", "--site", str(site_file), *map(str, arguments)]
    )


def eventually(attempt, accept=bool, timeout=PATIENCE, pause=0.02):
    """The first result of `attempt` that `accept` takes. A server that is not up yet counts as a no."""
    deadline, result = time.monotonic() + timeout, None
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if accept(result := attempt()):
                return result
        time.sleep(pause)
    raise AssertionError(f"it never came about; the last result was {result!r}")


class Subscriber:
    """A client that keeps all it receives."""

    def __init__(self, connection):
        self.connection = connection
        self.received = []

    def publish(self, topic, payload, retained=False):
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        self.connection.publish(Message(topic, payload, retained), wait=True)

    def expect(self, topic, accept=lambda payload: True, timeout=PATIENCE):
        """The next payload on `topic` that `accept` takes: parsed where it is JSON, else text."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            message = self.connection.receive(0.1)
            if isinstance(message, Message):
                self.received.append(message)
                if message.topic == topic and accept(payload := _parsed(message.payload)):
                    return payload
        raise AssertionError(f"nothing fitting came on {topic}; the last were {self.received[-3:]}")

    def payloads(self, topic):
        return [_parsed(message.payload) for message in self.received if message.topic == topic]


@contextlib.contextmanager
def subscriber(port, *topics):
    with Broker(MqttSettings(port=port), topics or ["#"]) as connection:
        connection.wait_until_connected()
        yield Subscriber(connection)


def _parsed(payload):
    try:
        return json.loads(payload)
    except ValueError:
        return payload.decode(errors="replace")
