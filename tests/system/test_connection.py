"""The agent as a process, against a real Mosquitto."""

import contextlib
import json
import os
import resource
import shutil
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from sunahead_agent.errors import RunError
from sunahead_agent.messages import Message
from sunahead_agent.service.broker import Broker, Connected
from sunahead_agent.service.loop import Service
from sunahead_agent.service.systemd import Systemd
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_agent.times import format_time, parse_time
from sunahead_trainer.embedded_broker import free_port
from tests import rig
from tests.updates.bench import keyed_site
from tests.weather import BARN

pytestmark = pytest.mark.skipif(not rig.MOSQUITTO, reason="Mosquitto is not installed")
STATUS, SENSORS, FORECAST, HEALTH = map(BARN.topic, ("status", "sensors", "forecast/power", "health"))
NOON = parse_time("2024-06-01T11:00:00Z")
SECRET = "pässword with blanks"


def online(client):
    client.expect(STATUS, lambda status: status == "online")


def answered(client, stamp):
    client.publish(SENSORS, {"time": format_time(stamp), "power": 3000})
    return client.expect(FORECAST, lambda forecast: forecast["issued"] == format_time(stamp))


def logged(capfd, text):
    log, deadline = "", time.monotonic() + rig.PATIENCE
    while text not in (log := log + capfd.readouterr().err):
        assert time.monotonic() < deadline, log
        time.sleep(0.05)
    return log


def blast(port, messages):
    """Publish at QoS 0, as fast as the broker reads."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    receipts = [client.publish(topic, payload) for topic, payload in messages]
    receipts[-1].wait_for_publish(rig.PATIENCE)
    client.publish("done", qos=1).wait_for_publish(rig.PATIENCE)
    client.disconnect()
    client.loop_stop()


def test_it_waits_for_a_broker_and_greets_each_new_one_in_full(tmp_path, capfd):
    port, discovery = free_port(), "homeassistant/device/sunahead_barn/config"
    site_file = rig.write_site(tmp_path, port=port, extra="[outputs]\nhome_assistant = true")
    with rig.agent(site_file):
        logged(capfd, "the connection was refused")
        with rig.broker(tmp_path, port), rig.subscriber(port) as client:
            online(client)
            answered(client, NOON)
            answered(client, NOON + 900)
        with rig.broker(tmp_path, port), rig.subscriber(port) as client:
            online(client)
            answered(client, NOON + 1800)
            issued = [parse_time(forecast["issued"]) for forecast in client.payloads(FORECAST)]
            assert issued == [NOON + 900, NOON + 1800]
            assert client.payloads(discovery) and client.payloads(BARN.topic("outlook/power"))


def test_a_month_of_forecasts_with_no_broker_takes_no_memory_and_none_is_sent_later(tmp_path):
    port = free_port()
    with Broker(MqttSettings(port=port), [FORECAST], agent_id="barn") as connection:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for _ in range(31 * 1440):
            connection.publish(Message(FORECAST, os.urandom(8) * 2000, retained=True))
        assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 20_000  # kB, of 700,000
        with rig.broker(tmp_path, port):
            assert isinstance(connection.receive(rig.PATIENCE), Connected)
            connection.publish(Message(FORECAST, b"newest"))
            assert connection.receive(rig.PATIENCE).payload == b"newest"


def test_what_a_command_sends_waits_for_the_broker(tmp_path):
    port = free_port()
    with Broker(MqttSettings(port=port), ["note"]) as connection:
        with pytest.raises(RunError, match="refused"):
            connection.wait_until_connected(1)
        connection.publish(Message("note", b"kept", retained=True))
        with rig.broker(tmp_path, port):
            connection.wait_until_connected(rig.PATIENCE)
            assert connection.receive(rig.PATIENCE).payload == b"kept"


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A folder of certificates, and a broker that wants TLS, a client certificate and a password."""
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("openssl or mosquitto_passwd is not installed")
    folder = tmp_path_factory.mktemp("tls")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
    for name, signer in (("ca", ""), ("stranger", ""), ("broker", signed), ("agent", signed)):
        command = f"{make} -subj /CN={name} -keyout {name}.key -out {name}.crt {signer}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", "users", "barn", SECRET], cwd=folder, check=True)
    (folder / "password").write_bytes(f"\ufeff{SECRET}\r\n".encode())
    (folder / "wrong").write_text("not the password\n")
    files = {"cafile": "ca.crt", "certfile": "broker.crt", "keyfile": "broker.key", "password_file": "users"}
    lines = [f"{key} {folder / name}" for key, name in files.items()]
    with rig.broker(folder, settings="\n".join([*lines, "require_certificate true"])) as port:
        names = {
            "password_file": "password",
            "ca_file": "ca.crt",
            "cert_file": "agent.crt",
            "key_file": "agent.key",
        }
        yield (
            folder,
            {"port": port, "username": "barn", **{key: folder / name for key, name in names.items()}},
        )


def secure_site(folder, mqtt):
    lines = [f"{key} = {json.dumps(value, default=str)}" for key, value in mqtt.items() if value]
    return rig.write_site(folder, extra="\n".join(["[mqtt]", *lines]))


def test_tls_with_a_client_certificate_and_a_password(tmp_path, secure, capfd, monkeypatch):
    _, mqtt = secure
    monkeypatch.setenv("SUNAHEAD_MQTT_PASSWORD", SECRET)
    with (
        Broker(MqttSettings(**mqtt), ["#"]) as connection,
        rig.agent(secure_site(tmp_path, mqtt | {"password_file": None})),
    ):
        connection.wait_until_connected(rig.PATIENCE)
        online(client := rig.Subscriber(connection))
        answered(client, NOON)
    assert SECRET not in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"password_file": "wrong"}, "refused the user name or password"),
        ({"username": None, "password_file": None}, "wants a user name and password"),
        ({"ca_file": "stranger.crt"}, "TLS certificate is not trusted"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        ({"cert_file": "stranger.crt", "key_file": "stranger.key"}, "client certificate"),
        ({"ca_file": None, "cert_file": None, "key_file": None}, "set `tls = true`"),
    ],
)
def test_a_wrong_password_or_certificate_is_named_in_the_log(secure, caplog, changes, cause):
    folder, mqtt = secure
    settings = MqttSettings(**mqtt | {key: name and folder / name for key, name in changes.items()})
    with Broker(settings, [SENSORS], agent_id="barn") as connection:
        deadline = time.monotonic() + rig.PATIENCE
        while not caplog.text and time.monotonic() < deadline:
            time.sleep(0.02)
        with pytest.raises(RunError, match=cause):
            connection.wait_until_connected(0.1)
    assert cause in caplog.text
    assert SECRET not in caplog.text and "not the password" not in caplog.text


def test_a_kill_loses_one_batch_at_most_and_sigterm_nothing(tmp_path, port):
    site_file = rig.write_site(tmp_path, port=port)
    with rig.subscriber(port) as client:
        for stop, minute, known in (("kill", 13, 0), ("terminate", 17, 10), ("terminate", 18, 17)):
            with rig.agent(site_file) as process:
                online(client)
                assert client.expect(HEALTH)["time"] == (format_time(NOON + 60 * known) if known else None)
                for number in range(known + 1, minute + 1):
                    answered(client, NOON + 60 * number)
                getattr(process, stop)()
                client.expect(STATUS, lambda status: status == "offline")
                process.wait(rig.PATIENCE)


def test_on_the_messages_clock_no_reading_is_dropped_for_its_rate(tmp_path, port):
    rows = [{"time": format_time(NOON + second), "power": second % 1000} for second in range(1, 3001)]
    with rig.subscriber(port, STATUS, HEALTH) as client, rig.agent(rig.write_site(tmp_path, port=port)):
        online(client)
        blast(port, [(SENSORS, json.dumps(row)) for row in [*rows[:-1], *rows[-1000:]]])
        health = client.expect(HEALTH, lambda health: health["time"] == rows[-1]["time"])
    assert health["rejected"] == {"repeated": 999}


def test_on_the_system_clock_each_message_of_a_flood_is_used_or_counted(tmp_path, port, capfd):
    site_file = rig.write_site(tmp_path, port=port, clock="system", extra="max_messages_per_second = 20")
    with rig.subscriber(port, STATUS, HEALTH) as client, rig.agent(site_file):
        online(client)
        flood = [(SENSORS, b'{"time": "2099-01-01T00:00:00Z", "power": 1}')] * 3000
        blast(port, [(SENSORS, bytes(2**21)), *flood])
        health = client.expect(HEALTH, lambda health: sum(health["rejected"].values()) == 3001)
    assert health["rejected"].keys() == {"future", "rate", "too_large"}
    assert len(capfd.readouterr().err.splitlines()) < 20


def test_systemd_hears_ready_with_no_broker_and_an_idle_agent_does_not_spin(tmp_path, monkeypatch):
    address = f"sunahead-test-{os.getpid()}-{threading.get_ident()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{address}")
    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    if not Path("/proc/self/stat").exists():
        pytest.skip("systemd runs on Linux alone")
    with contextlib.closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)) as manager:
        manager.bind(f"\0{address}")
        manager.settimeout(rig.PATIENCE)
        with rig.agent(rig.write_site(tmp_path, port=free_port(), clock="system")) as process:

            def ticks():
                return sum(map(int, Path(f"/proc/{process.pid}/stat").read_text().split()[13:15]))

            assert manager.recv(100) == b"READY=1"
            before = ticks()
            assert [manager.recv(100) for _ in range(4)] == [b"WATCHDOG=1"] * 4
            assert ticks() - before < 0.1 * os.sysconf("SC_CLK_TCK")
            process.terminate()
            while (state := manager.recv(100)) == b"WATCHDOG=1":
                pass
            assert (state, process.wait(rig.PATIENCE)) == (b"STOPPING=1", 0)


@pytest.mark.parametrize("agent_id", ["barn", None])
def test_a_thread_that_cannot_start_is_tried_again(port, monkeypatch, agent_id):
    failures, start = [RuntimeError("can't start new thread")], threading.Thread.start

    def starting(thread):
        if thread.name.startswith("paho") and failures:
            raise failures.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", starting)
    with Broker(MqttSettings(port=port), [SENSORS], agent_id=agent_id) as connection:
        connection.wait_until_connected(10)
    assert not failures


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("dies", [True, False])
def test_a_dead_thread_starves_the_watchdog(tmp_path, monkeypatch, dies):
    fed, turns = [], iter(range(3, -1, -1))

    def receive(broker, timeout):
        broker._keeper.join(rig.PATIENCE if dies else 0)
        service._stopping = not next(turns, 0)

    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("sunahead_agent.service.broker.back_off", lambda _: 1 / 0 if dies else 1)
    monkeypatch.setattr(Broker, "receive", receive)
    monkeypatch.setattr(Systemd, "feed_watchdog", lambda _: fed.append(True))
    service = Service(load_settings(rig.write_site(tmp_path, port=free_port(), clock="system")), None)
    service.run()
    assert len(fed) == (0 if dies else 4)


@pytest.mark.parametrize("encrypted", [False, True])
def test_readings_forecasts_and_a_push_over_websockets(tmp_path, secure, sunahead, encrypted):
    certificates, web_port = secure[0], free_port()
    listener = (
        f"allow_anonymous true\nlistener {web_port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets\n"
    )
    mqtt = f'[mqtt]\nport = {web_port}\ntransport = "websockets"\npath = "/any/path"\n'
    if encrypted:
        listener += f"certfile {certificates}/broker.crt\nkeyfile {certificates}/broker.key"
        mqtt += f'ca_file = "{certificates}/ca.crt"'
    site_file = keyed_site(tmp_path, extra=mqtt)
    with (
        rig.broker(tmp_path, settings=listener) as port,
        rig.subscriber(port) as client,
        rig.agent(site_file),
    ):
        online(client)
        answered(client, NOON)
        assert sunahead("push", "starter", "--site", site_file, "--key", tmp_path / "fleet.key").status == 0
        wrong = [(port, "websockets", "did not agree to WebSockets"), (web_port, "tcp", "websockets")]
        for number, transport, cause in wrong[: 0 if encrypted else 2]:
            with (
                Broker(MqttSettings(port=number, transport=transport), []) as connection,
                pytest.raises(RunError, match=cause),
            ):
                connection.wait_until_connected(1)
