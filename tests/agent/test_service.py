import errno
import logging
import os
import threading
from pathlib import Path

import pytest

from sunahead_agent.cli import main
from sunahead_agent.engine.engine import Engine
from sunahead_agent.errors import InputError
from sunahead_agent.messages import Message
from sunahead_agent.service import credentials
from sunahead_agent.service.broker import back_off
from sunahead_agent.service.inbox import Inbox
from sunahead_agent.service.rate_limits import QuietLog
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_trainer.cli import COMMANDS
from tests import rig
from tests.field import Field
from tests.updates.bench import keyed_site


def test_the_wait_between_tries_grows_to_a_limit_and_is_jittered():
    first, late = ([back_off(failures) for _ in range(50)] for failures in (0, 10**6))
    assert max(first) <= 0.5 and 15 <= min(late) < max(late) <= 30


def test_commands_are_never_dropped_for_their_rate():
    inbox = Inbox(rate=1e-3 + 1 / 4, spared=lambda topic: topic == "control")
    for topic in ["sensors", "control"] * 3:
        inbox.put(Message(topic, b""))
    assert [inbox.get(0).topic for _ in range(4)] == ["sensors", "control", "control", "control"]
    assert inbox.dropped() == {"rate": 2}


def test_a_full_inbox_holds_the_sender_back_and_loses_nothing():
    inbox, messages = Inbox(megabytes=1), [Message(str(number), bytes(600_000)) for number in range(6)]
    sender = threading.Thread(target=lambda: [inbox.put(message) for message in messages])
    sender.start()
    sender.join(0.1)
    assert sender.is_alive()
    assert [inbox.get(rig.PATIENCE) for _ in messages] == messages


def test_the_log_holds_repeats_back_and_says_how_many():
    now = 0
    quiet = QuietLog(lambda: now)
    records = [logging.makeLogRecord({"msg": "%d%%", "args": (number,)}) for number in range(1001)]
    assert sum(map(quiet.filter, records[:-1])) == 10
    now = 601
    assert quiet.filter(records[-1])
    assert records[-1].getMessage() == "1000% (990 more like this were not logged)"


def test_the_agent_does_not_count_as_forecasting_while_no_forecast_goes_out(tmp_path, monkeypatch):
    field = Field(tmp_path, "system")
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "forecast", lambda *_: 1 / 0)
        for expected in (True, True, False):
            field.wait(60)
            assert field.agent.forecasting is expected
    field.wait(60)
    assert field.agent.forecasting


@pytest.mark.parametrize(
    "saved", [b"s3 \xc3\xa4", b"s3 \xc3\xa4\n", "s3 ä\r\n".encode("utf-8-sig"), "s3 ä\r\n".encode("utf-16")]
)
def test_a_password_file_as_people_save_it(tmp_path, saved):
    (tmp_path / "password").write_bytes(saved)
    assert credentials.password(MqttSettings(username="u", password_file=tmp_path / "password")) == "s3 ä"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('username = "u"\npassword = "hunter2"', "password_"),
        ('host = "mqtt://u:hunter2@127.0.0.1"', "an address alone"),
        ('username = "u"\npassword_env = "hunter2"', "is not set"),
        ('password_file = "site.toml"', "username is missing"),
        ('username = "u"\npassword_file = "site.toml"', "on one line"),
        ('username = "u"\npassword_file = "absent"', "Check `password_file`"),
        ('ca_file = "site.toml"', "holds no certificate"),
        ('cert_file = "site.toml"', "not a certificate and its key"),
        ('host = "wss://u:hunter2@127.0.0.1"', 'transport = "websockets"'),
        ('path = "/mqtt"', "for WebSockets alone"),
        ('transport = "websockets"\npath = "mqtt"', "begin with a slash"),
        ('tls = false\nca_file = "site.toml"', "tls is false"),
    ],
)
def test_a_bad_connection_setting_is_named_with_no_secret(tmp_path, table, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        settings = load_settings(rig.write_site(tmp_path, extra=f"[mqtt]\n{table}")).mqtt
        credentials.password(settings)
        credentials.tls_context(settings)
    assert "hunter2" not in str(caught.value)


def test_the_command_gives_its_version_and_status_2_for_bad_settings(tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith("sunahead-agent ")
    assert main(["check", "--site", str(rig.write_site(tmp_path, extra="keep_days = 1"))]) == 2
    assert "agent.keep_days is 1" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_command_gives_the_version(sunahead, command):
    result = sunahead(*command.split(), "--version")
    assert (result.status, len(result.out.splitlines())) == (0, 1) and result.out.startswith("sunahead")


@pytest.mark.parametrize("command", ["run", "check", "status"])
def test_site_toml_is_the_default_and_sunahead_leads_to_the_agent(tmp_path, monkeypatch, sunahead, command):
    monkeypatch.setattr("sunahead_agent.service.memory.keep_heap_small", lambda: None)
    monkeypatch.chdir(tmp_path)
    rig.write_site(tmp_path, extra="keep_days = 1")
    result = sunahead(command)
    assert (result.status, "site.toml, line" in result.err) == (2, True)
    assert result.err.startswith("sunahead:" if command == "status" else "sunahead-agent:")


@pytest.mark.parametrize("name", ["site.toml", "password", "fleet.pub", "power-hour.onnx"])
@pytest.mark.parametrize(("cause", "status"), [(errno.EIO, 1), (errno.EACCES, 2)])
def test_a_failing_disk_at_the_start_gives_the_status_that_systemd_restarts(
    tmp_path, monkeypatch, name, cause, status
):
    def read_bytes(path, read=Path.read_bytes):
        if path.name == name:
            raise OSError(cause, os.strerror(cause), str(path))
        return read(path)

    (tmp_path / "password").write_text("sesame")
    site_file = keyed_site(tmp_path, extra='[mqtt]\nusername = "u"\npassword_file = "password"')
    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("sunahead_agent.service.memory.keep_heap_small", lambda: None)
    monkeypatch.setattr("sunahead_agent.service.loop.Service.run", lambda _: None)
    assert main(["run", "--site", str(site_file)]) == status


def test_a_healthy_agent_logs_its_first_reading_and_the_forecast_after_it(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    field = Field(tmp_path, "system", now="2024-06-01T11:00:00Z")
    for minute in range(3):
        field.now += 60
        field.uptime += 60
        field.say(power=3000 + minute)
        field.agent.tick()
    reading, forecast = caplog.messages
    assert reading == "The first reading has come, on 'sunahead/barn/sensors': power 3000 W"
    assert f"is {field.forecasts['2024-06-01T11:01:00Z']['hour']['mean']:.0f} W (" in forecast


def test_before_the_messages_clock_has_a_time_nothing_looks_wrong(tmp_path):
    assert Field(tmp_path).health["hints"] == []
