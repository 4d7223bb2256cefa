"""The commands of `sunahead` against real agent processes on a real broker."""

import contextlib
import json
import select
import shutil
import socket
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from sunahead_agent.consumers.flags import explain
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_agent.times import parse_time
from sunahead_agent.updates import protocol
from sunahead_trainer.history.table import rows
from sunahead_trainer.publishing import readings_message
from sunahead_trainer.remote.archive import pack
from sunahead_trainer.remote.keys import write_pair
from tests import rig
from tests.updates.bench import Bench, altered, keyed_site
from tests.weather import BARN, history

FORECAST, STATUS, ANSWER = (BARN.topic(name) for name in ("forecast/power", "status", protocol.ANSWER))
needs_mosquitto = pytest.mark.skipif(not rig.MOSQUITTO, reason="Mosquitto is not installed")


def signing(site_file):
    return "--site", site_file, "--key", site_file.with_name("fleet.key"), "--timeout", rig.PATIENCE


def online(client):
    client.expect(STATUS, lambda status: status == "online")


def next_forecast(client, feed):
    time, readings = next(feed)
    client.connection.publish(readings_message(BARN, time, readings))
    return client.expect(FORECAST, lambda forecast: parse_time(forecast["issued"]) == time)


@needs_mosquitto
def test_the_whole_loop(tmp_path, port, sunahead, starter):
    site_file, model, pulled = keyed_site(tmp_path, port), tmp_path / "model", tmp_path / "pulled.csv"
    table = history(days=10)[["power", "ghi", "temp_air"]]
    seen, feed = table[: 9 * 96 + 40], rows(table[9 * 96 + 40 :])
    with rig.subscriber(port, STATUS, FORECAST, BARN.topic("control/#")) as client:
        with rig.agent(site_file) as process:
            online(client)
            result = sunahead("pull", *signing(site_file), "--out", pulled)
            assert (result.status, "no readings" in result.err, pulled.exists()) == (1, True, False)
            sunahead("replay", rig.write_tidy(tmp_path / "source.csv", seen), "--site", site_file)
            last = seen.index[-1].timestamp()
            assert client.expect(FORECAST, lambda f: parse_time(f["issued"]) == last)["model"] == starter.id

            assert sunahead("pull", *signing(site_file), "--out", pulled).status == 0
            pd.testing.assert_frame_equal(
                pd.read_csv(pulled), pd.read_csv(tmp_path / "source.csv"), check_exact=True
            )
            result = sunahead(
                "train", pulled, "--site", site_file, "--out", model, "--effort", "quick", "--against"
            )
            assert f"Against {starter.id}" in result.out
            assert result.out.splitlines()[-1].startswith(("Push", "Do not push"))
            trained = pack(model).model

            result = sunahead("push", model, *signing(site_file))
            assert (result.status, trained in result.out) == (0, True)
            assert next_forecast(client, feed)["model"] == trained
            process.kill()
            client.expect(STATUS, lambda status: status == "offline")
        with rig.agent(site_file):
            online(client)
            assert next_forecast(client, feed)["model"] == trained
            status = json.loads(sunahead("status", "--site", site_file, "--json").out)
            assert (status["online"], status["model"]) == (True, trained)
            result, forecast = sunahead("status", "--site", site_file), client.payloads(FORECAST)[-1]
            assert (result.status, status["forecasts"]) == (0, {"power": forecast})
            assert f"hours against {starter.id}" in result.out
            assert f"forecast       power {forecast['hour']['mean']:.0f} W (" in result.out
            assert f"quality        {forecast['quality']}\n" in result.out
            assert sunahead("rollback", *signing(site_file)).status == 0
            assert next_forecast(client, feed)["model"] == starter.id
            result = sunahead("rollback", *signing(site_file))
            assert (result.status, "no previous model" in result.err) == (1, True)
    assert max(len(message.payload) for message in client.received) < 128_000


def test_refusals_give_their_reason_and_break_no_forecast(tmp_path, port, sunahead, barn_model, starter):
    site_file, table = keyed_site(tmp_path, port, replace(BARN, capacity_w=6000)), history()[38:60]
    feed, issued = rows(table), []
    write_pair(tmp_path / "other.key", tmp_path / "other.pub")
    mill = altered(barn_model, tmp_path / "mill", in_manifest=lambda m: m["site"].update(id="mill"))
    future = altered(barn_model, tmp_path / "future", lambda graph: setattr(graph, "ir_version", 99))

    def refused(reason, said):
        assert reason in said
        forecast = next_forecast(client, feed)
        assert (forecast["model"], forecast["quality"]) == (starter.id, "ok")
        issued.append(forecast["issued"])

    def pushing(folder, *options):
        result = sunahead("push", folder, *signing(site_file), *options)
        assert result.status == 1
        return result.err

    def sending(cause, *messages):
        for message in messages:
            client.connection.publish(message)
        return client.expect(ANSWER, lambda answer: answer.get("cause") == cause)["reason"]

    with rig.subscriber(port) as client, rig.agent(site_file):
        online(client)
        for _ in range(2):  # the first quarter hour of readings is never `ok`
            next_forecast(client, feed)
        refused("no key that the site trusts", pushing(barn_model, "--key", tmp_path / "other.key"))
        refused("trained for site 'mill'", pushing(mill))
        refused("power-hour.onnx: the graph is too new", pushing(future))

        client.received.clear()
        assert sunahead("push", barn_model, *signing(site_file)).status == 0
        client.expect(ANSWER, lambda answer: answer["state"] == "done")
        command, *pieces = (m for m in client.received if "/control/" in m.topic and m.topic != ANSWER)
        assert sunahead("rollback", *signing(site_file)).status == 0
        refused("replay", sending("replay", command, *pieces))
        text = protocol.split(command.payload)[1]
        refused("not signed", sending("unsigned", command._replace(payload=text), *pieces))

        with relay(port, lambda data: data.replace(b'"format_version"', b'"Format_version"')) as meddler:
            (tmp_path / "desk").mkdir()
            desk = keyed_site(tmp_path / "desk", meddler, keys=tmp_path)
            refused("piece 0 was altered", pushing(barn_model, "--site", desk))
    assert [parse_time(text) for text in issued] == [time.timestamp() for time in table.index[2:8]]


@contextlib.contextmanager
def relay(port, passing):
    """A port in front of the broker. `passing` sees all bytes, and cuts the connection by returning None."""

    def carry(near):
        with near, socket.create_connection(("127.0.0.1", port)) as far, contextlib.suppress(OSError):
            while True:
                source = select.select([near, far], [], [])[0][0]
                if not (data := source.recv(2**16)) or (data := passing(data)) is None:
                    return
                (far if source is near else near).sendall(data)

    def serve():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=carry, args=[listener.accept()[0]], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)


def cutting_at(*marks):
    """Cuts once at each mark; those left over are in `.marks`."""

    def passing(data):
        for mark in passing.marks:
            if mark in data:
                passing.marks.remove(mark)
                return None
        return data

    passing.marks = list(marks)
    return passing


def test_transfers_survive_cuts_on_both_sides(tmp_path, port, sunahead, barn_model, monkeypatch):
    monkeypatch.setattr("sunahead_trainer.remote.client._ASK_AGAIN", 0.3)
    at_site, at_sender = cutting_at(b"piece/3", b'"state":"done"', b'"runs"'), cutting_at(b"piece/1")
    with (
        relay(port, at_site) as site_port,
        relay(port, at_sender) as sender_port,
        rig.subscriber(port) as client,
    ):
        desk = keyed_site(tmp_path, sender_port)
        with rig.agent(keyed_site(tmp_path / "site", site_port, keys=tmp_path)):
            online(client)
            feed = rows(history()[40:])
            next_forecast(client, feed)
            result = sunahead("push", barn_model, *signing(desk))
            assert (result.status, "on probation" in result.out) == (0, True)
            assert sunahead("pull", *signing(desk), "--out", tmp_path / "out.csv").status == 0
            assert next_forecast(client, feed)["model"] == pack(barn_model).model
    assert at_site.marks == at_sender.marks == []


@needs_mosquitto
def test_a_push_waits_for_an_offline_site(tmp_path, port, sunahead, barn_model, starter, monkeypatch):
    monkeypatch.setattr("sunahead_trainer.remote.client._RETAINED_WAIT", 1)
    site_file = keyed_site(tmp_path, port)
    second = altered(barn_model, tmp_path / "second")

    def status():
        return json.loads(sunahead("status", "--site", site_file, "--json").out)

    def comes_online_with(model):
        with rig.subscriber(port) as client, rig.agent(site_file):
            client.expect(BARN.topic("health"), lambda health: health["model"] == model)

    assert sunahead("status", "--site", site_file).status == 1
    result = sunahead("push", barn_model, *signing(site_file), "--timeout", 0.5)
    assert (result.status, "no answer came" in result.err, "--leave" in result.err) == (1, True, True)
    for folder in (barn_model, second):  # for a site that was never seen, and for one that was
        result = sunahead("push", folder, *signing(site_file), "--leave")
        assert (result.status, "not in use yet" in result.err) == (1, True)
        assert status()["waiting"] == pack(folder).model
        comes_online_with(pack(folder).model)
        now = status()
        assert (now["waiting"], now["last_command"]["state"], now["online"]) == (None, "done", False)

    write_pair(tmp_path / "other.key", tmp_path / "other.pub")
    result = sunahead("push", "starter", *signing(site_file), "--leave", "--key", tmp_path / "other.key")
    assert "would refuse" in result.err
    sunahead("push", "starter", *signing(site_file), "--leave")
    assert starter.id in sunahead("rollback", *signing(site_file), "--waiting").out
    with rig.subscriber(port, BARN.topic("control/#"), STATUS) as client:
        client.expect(STATUS)
        assert len(client.received) == 1


@needs_mosquitto
def test_the_access_list_confines_each_site(tmp_path, sunahead, barn_model):
    shutil.copy(Path(__file__).parents[2] / "deploy/mosquitto/sunahead.acl", tmp_path)
    (secret := tmp_path / "secret").write_text("sesame")
    (passwords := tmp_path / "passwords").write_text("barn:sesame\nmill:sesame\ndesk:sesame\n")
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    rules = f"allow_anonymous false\npassword_file {passwords}\nacl_file {tmp_path}/sunahead.acl"

    @contextlib.contextmanager
    def logged_in(name):
        with Broker(MqttSettings(port=port, username=name, password_file=secret), ["#"]) as connection:
            connection.wait_until_connected()
            yield rig.Subscriber(connection)

    with rig.broker(tmp_path, settings=rules) as port, logged_in("desk") as desk, logged_in("mill") as mill:
        site_file = keyed_site(tmp_path, port)
        login = '[mqtt]\nusername = "barn"\npassword_file = "secret"'
        site_file.write_text(site_file.read_text().replace("[mqtt]", login))
        with rig.agent(site_file):
            online(desk)
            as_desk = "--username", "desk", "--password-file", secret
            assert sunahead("push", barn_model, *signing(site_file), *as_desk).status == 0
            for name in ("sensors", "forecast/power", "status", protocol.COMMAND):
                mill.publish(BARN.topic(name), "forged")
            for name in ("sensors", "forecast/power", "status", protocol.ANSWER):
                desk.publish(BARN.topic(name), "forged")
            own = replace(BARN, id="mill").topic("status")
            mill.publish(own, "online")
            for client in (desk, mill):
                client.expect(own)
    assert [message.topic for message in mill.received] == [own]
    assert b"forged" not in [message.payload for message in desk.received]


@needs_mosquitto
@pytest.mark.parametrize("writable", ["forecast/power", "control/command"])
def test_a_push_is_said_to_wait_only_if_the_broker_has_it(tmp_path, sunahead, monkeypatch, writable):
    monkeypatch.setattr("sunahead_trainer.remote.client._RETAINED_WAIT", 0.5)
    (tmp_path / "acl").write_text(f"topic read sunahead/#\ntopic write {BARN.topic(writable)}\n")
    with rig.broker(tmp_path, settings=f"allow_anonymous true\nacl_file {tmp_path}/acl") as port:
        site_file = keyed_site(tmp_path, port)
        result = sunahead("push", "starter", *signing(site_file), "--leave", "--timeout", 0.5)
        assert (result.status, "has not kept the push" in result.err, "push waits" in result.err) == (
            1,
            True,
            False,
        )
        assert json.loads(sunahead("status", "--site", site_file, "--json").out)["waiting"] is None


def test_status_says_since_when_an_agent_is_gone_and_what_its_flags_meant(tmp_path, port, sunahead):
    site_file = keyed_site(tmp_path, port)
    bench = Bench(site_file, wall=lambda: pd.Timestamp.now("UTC").timestamp() - 3 * 3600)
    bench.feed(history()[40:42])
    bench.agent.stop()
    with rig.subscriber(port) as client:
        for message in bench.sent:
            client.connection.publish(message, wait=True)
    result = sunahead("status", "--site", site_file)
    assert result.status == 1
    assert result.out.startswith(
        f"site           barn, offline since {bench.last('health')['sent']}, 3 h ago\n"
    )
    assert "s old then" in result.out and f"learning: {explain('learning')}" in result.out
    assert sunahead("status", "--site", site_file, "--json").status == 0
