"""`record`, `play` and the captures between them."""

import gzip
import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import pytest

from sunahead_agent.cli import main
from sunahead_agent.errors import InputError
from sunahead_agent.messages import Message
from sunahead_agent.service.capture import LONGEST_LINE, Captured, capture_line, read_capture
from sunahead_agent.times import DAY, HOUR, format_time
from tests import rig
from tests.devices.bench import EXAMPLES, NATIVE, NOON, Bench, sensor
from tests.field import Field

LINE = (
    '{"tst":"2026-06-01T10:00:00.250000Z+0000","topic":"a","qos":0,"retain":1,"payloadlen":3,"payload":"640"}'
)
MESSAGE = Captured(NOON + 0.25, Message("a", b"640", True))
RAMP = [Captured(NOON + at, Message("a", str(2000 + at % 700).encode())) for at in range(30, HOUR, 60)]


def read(tmp_path, content):
    path = tmp_path / "capture.jsonl"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_capture(path))


@pytest.fixture
def play(tmp_path, capsys):
    """Runs the command on these messages, and returns what it printed as a capture."""

    def run(messages, *flags, tables=None, clock="system"):
        site = rig.write_site(tmp_path, port=1, clock=clock, extra=sensor() if tables is None else tables)
        (tmp_path / "in.jsonl").write_text("".join(capture_line(*each) + "\n" for each in messages))
        assert main(["play", str(tmp_path / "in.jsonl"), "--site", str(site), *flags]) == 0
        return read(tmp_path, capsys.readouterr().out)

    return run


def forecasts(published):
    payloads = [json.loads(m.payload) for _, m in published if m.topic.endswith("forecast/power")]
    return {forecast["issued"]: forecast for forecast in payloads}


@pytest.mark.parametrize(
    "content",
    [
        LINE.replace("Z+", "+"),
        LINE.replace("Z+0000", "Z"),
        LINE.replace("10:00:00.250000Z+0000", "12:00:00.250000Z+0200"),
        LINE.replace('"2026-06-01T10:00:00.250000Z+0000"', str(NOON + 0.25)),
        LINE.replace('"640"', "640").replace('"retain":1', '"retain":true'),
        "# The inverter froze at noon.\n" + LINE.replace('"retain":1', '"retain":"1"'),
        f"\ufeff{LINE}\r\n\r\n",
        f"{LINE}\n{LINE[:40]}",
        f"{LINE}\n\0\0\0",
        f"{LINE}\r\n".encode("utf-16"),
        gzip.compress(LINE.encode()),
    ],
)
def test_a_capture_reads_the_same_however_it_was_written(tmp_path, content):
    assert read(tmp_path, content) == [MESSAGE]


@pytest.mark.parametrize("payload", [b"", b"\xff\x00\xfe", "21 °C\n\u2028".encode(), b'{"a": "\\"}'])
def test_any_payload_comes_back_byte_for_byte(tmp_path, payload):
    captured = Captured(NOON + 0.5, Message("dächer/a", payload))
    assert read(tmp_path, capture_line(*captured)) == [captured]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "it holds no message"),
        ("tele/roof/SENSOR 640\n", "line 1: it is not a JSON object. Mend or delete that line."),
        (f"{LINE}\n{LINE[:40]}\n{LINE}\n", "line 2: it is not a JSON object"),
        ("[" * 100_000, "line 1: it is not a JSON object"),
        (LINE.replace("topic", "Topic"), 'line 1: it has no "topic"'),
        (LINE.replace('"a"', "7"), '"topic" is not text'),
        (LINE.replace('"retain":1', '"retain":"no"'), '"retain" is neither 0 nor 1'),
        (LINE.replace("Z+0000", ""), '"tst" is not a time with its offset'),
        (LINE.replace("2026", "9026"), '"tst" is not a time'),
        (gzip.compress(b" " * (LONGEST_LINE + 1)), "line 1: it is longer than 8 MiB"),
        (gzip.compress(LINE.encode())[:6], "it cannot be unpacked"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_capture_gets_an_error_with_its_line(tmp_path, content, words):
    with pytest.raises(InputError) as error:
        read(tmp_path, content)
    assert words in str(error.value)


def test_a_capture_is_read_in_flat_memory(tmp_path):
    (tmp_path / "long.jsonl").write_text(f"{LINE}\n" * 10_000)
    tracemalloc.start()
    count = sum(1 for _ in read_capture(tmp_path / "long.jsonl"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 10_000 and peak < 200_000


def test_play_publishes_what_the_agent_does_and_leaves_its_state_alone(tmp_path, play):
    settings = Bench(sensor()).settings
    live = Field(tmp_path / "live", "system", now=format_time(NOON), sensors=settings.sensors)
    for _, message in RAMP:
        live.now, live.uptime = live.now + 30, live.uptime + 30
        live.agent.on_message(message)
        live.wait(30)
    published = play([Captured(NOON, Message("other", b"")), *RAMP])
    assert forecasts(published) == live.forecasts and len(live.forecasts) == 61
    assert [published[end].message.payload for end in (0, -1)] == [b"online", b"offline"]
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("clock", ["system", "messages"])
def test_every_15_forecasts_on_quarter_hours_only(play, clock):
    rows = [(NOON + at, {"time": NOON + at, "power": 2000 + at % 700}) for at in range(60, HOUR + 1, 60)]
    messages = [Captured(time, Message(NATIVE, json.dumps(row).encode())) for time, row in rows]
    issued = list(forecasts(play(messages, "--every", "15", tables="", clock=clock)))
    assert issued == [format_time(NOON + minutes * 60) for minutes in (15, 30, 45, 60)]


@pytest.mark.parametrize("jump", [-2 * HOUR, 3000 * DAY])
def test_a_clock_that_was_set_during_the_recording_is_followed(play, jump):
    later = [Captured(time + HOUR + jump, message) for time, message in RAMP]
    issued = forecasts(play([*RAMP, *later], "--every", "15"))
    assert len(issued) <= 8 and format_time(NOON + 2 * HOUR + jump) in issued


def test_play_keeps_the_agents_limit_on_the_rate(play):
    flood = [Captured(NOON + 30, Message("a", b"640"))] * 3000
    published = play(flood)
    health = json.loads([m for _, m in published if m.topic.endswith("health")][-1].payload)
    assert health["rejected"]["rate"] == 1000


def test_a_capture_of_another_site_gets_a_warning(play, caplog):
    play(RAMP[:2], tables=sensor("b"))
    assert "Check --site" in caplog.text


@pytest.mark.parametrize("every", ["0", "7", "x"])
def test_every_must_divide_an_hour(every, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["play", "capture.jsonl", "--site", "site.toml", "--every", every])
    assert "does not divide an hour" in capsys.readouterr().err


def test_mosquitto_subs_own_output_is_a_capture_in_any_time_zone(tmp_path, port):
    broker = ["-h", "127.0.0.1", "-p", str(port), "-t", "a"]
    subprocess.run(["mosquitto_pub", *broker, "-r", "-q", "1", "-m", '{"p": "1,5 kW"}'], check=True)
    command = ["mosquitto_sub", *broker, "-C", "1", "-W", "30", "-F", "%j"]
    before = time.time()
    line = subprocess.run(
        command, env=os.environ | {"TZ": "XXX-9:30"}, capture_output=True, check=True
    ).stdout
    ((arrival, message),) = read(tmp_path, line)
    assert before - 1 <= arrival <= time.time() and message == Message("a", b'{"p": "1,5 kW"}', True)


def test_record_writes_the_sites_inputs_until_it_is_stopped(tmp_path, port):
    site = rig.write_site(tmp_path, port=port, clock="system", extra=EXAMPLES["victron"])
    topic = "N/c0619ab12345/pvinverter/20/Ac/Power"
    command = [sys.executable, "-m", "sunahead_agent", "record", "--site", site]
    with rig.subscriber(port) as client, subprocess.Popen(command, stdout=subprocess.PIPE) as recorder:
        try:
            client.expect("R/c0619ab12345/keepalive", lambda payload: payload == "")
            client.publish("someone/else", "1")
            client.publish(topic, {"value": 2140})
            line = recorder.stdout.readline()
        finally:
            recorder.send_signal(signal.SIGTERM)
        assert recorder.wait() == 0
    ((_, message),) = read(tmp_path, line)
    assert (message.topic, json.loads(message.payload), message.retained) == (topic, {"value": 2140}, False)
