"""`check` and the running agent, on a real broker."""

import json
import threading

import pytest

from sunahead_agent.messages import Message
from sunahead_agent.sensors.diagnosis import Diagnosis
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.service.check import check
from sunahead_agent.settings.file import load_settings
from sunahead_agent.times import format_time
from tests import rig
from tests.devices.bench import EXAMPLES, NATIVE, NOON, Bench, sensor


def run_check(tmp_path, port, tables, seconds):
    return check(load_settings(rig.write_site(tmp_path, port=port, clock="system", extra=tables)), seconds)


def test_it_wakes_a_victron_and_ends_once_all_have_spoken(tmp_path, port, capsys):
    def venus(client):
        client.expect("R/c0619ab12345/keepalive", lambda payload: payload == "")
        client.publish(NATIVE, {"temp_air": 21.5})
        client.publish("N/c0619ab12345/pvinverter/20/Ac/Power", {"value": 2140})

    with rig.subscriber(port) as client:
        device = threading.Thread(target=venus, args=[client])
        device.start()
        assert run_check(tmp_path, port, EXAMPLES["victron"], seconds=rig.PATIENCE) == 0
        device.join()
    out = capsys.readouterr().out
    assert f"broker: connected to 127.0.0.1:{port}" in out
    assert "Ac/Power, path value\n  raw 2140 -> 2140 W\n" in out
    assert "raw 21.5 -> 21.5 C" in out


@pytest.mark.parametrize("tables", ["", sensor("nobody/home")])
def test_silence_fails_with_a_reason(tmp_path, port, capsys, tables):
    assert run_check(tmp_path, port, tables, seconds=0.2) == 1
    assert "no value: nothing came" in capsys.readouterr().out


P = {"path": '"ENERGY.Power"'}


@pytest.mark.parametrize(
    ("settings", "payload", "sound", "words"),
    [
        ({"unit": '"kW"'}, "1.5", True, "raw 1.5 -> 1500 W"),
        ({"variable": "temp_air", "unit": '"F"'}, '"71.2"', True, "raw 71.2 -> 21.78 C"),
        ({"variable": "curtailed", "below": 100}, "40", True, "raw 40 -> curtailed"),
        ({"decimal": '","'}, "1,250 kW", True, "raw 1,250 kW -> 1250 W"),
        (
            {"unit": '"kWh"', "counter": "true"},
            "8123.4",
            True,
            "8123400 Wh\n  note: the agent takes the power",
        ),
        ({}, "1,250 kW", False, 'Set `decimal = ","`'),
        ({}, "7.5 kWh", False, "kWh is not one of the units W, mW, kW, MW. Check `variable` and `counter`"),
        ({}, "65535", False, "raw 65535 -> no value: that is a sentinel"),
        ({"scale": 0.1}, "4294967246", False, "no value: that is a wrapped register"),
        ({}, "-2400", True, "below zero by day. If production reads negative, set `sign = -1`"),
        ({"retained": True}, "640", True, "640 W\n  note: this was retained and is of unknown age"),
        ({"path": '"p"', "time": '"t"'}, {"p": 1, "t": NOON + 3600}, True, "clock and time zone"),
        (P, {"ENERGY": {"power": 1}}, False, "There are numbers at: ENERGY.power."),
        (P, {"ENERGY": {"Power": [1]}}, False, "There are numbers at: ENERGY.Power.0."),
        (P, {"ENERGY": {"Power": None}}, False, "raw null -> no value: that is not a number"),
        (P, "640", False, "a bare number. Leave `path` out"),
        ({}, {"value": 1}, False, "needs a `path`. There are numbers at: value."),
        ({}, "", False, "raw (empty) -> no value: the payload is empty"),
        ({}, b"\xff\x1b[2J", False, "raw \\xff\\x1b[2J -> no value"),
        ({}, "1e308", False, "is impossible here. Check `unit` and `sign`"),
        ({"where": "{ id = 7 }", **P}, {"id": 8}, False, 'no message passed `where`. The last was {"id": 8}'),
        ({"availability": '{ topic = "a" }'}, "0", False, "a says that the device is offline"),
    ],
)
def test_what_it_says(settings, payload, sound, words):
    site = Bench(sensor(**{key: value for key, value in settings.items() if key != "retained"})).settings
    reader = SensorReader(site, lambda _, *heard: diagnosis.hear(*heard))
    diagnosis = Diagnosis(reader.devices[0], site)
    payload = json.dumps(payload) if isinstance(payload, dict) else payload
    reader.read(
        Message("a", payload if isinstance(payload, bytes) else payload.encode(), "retained" in settings),
        NOON,
    )
    assert words in "\n".join(diagnosis.lines(NOON))
    assert diagnosis.sound == sound


def test_a_sentinel_among_sound_values_is_pointed_out():
    site = Bench(sensor()).settings
    reader = SensorReader(site, lambda _, *heard: diagnosis.hear(*heard))
    diagnosis = Diagnosis(reader.devices[0], site)
    for payload in (b"640", b"65535", b"650"):
        reader.read(Message("a", payload), NOON)
    assert diagnosis.sound and "note: it also sent 65535, a sentinel" in "\n".join(diagnosis.lines(NOON))


def test_the_agent_forecasts_from_two_devices_as_from_their_sum_and_serves_every_consumer(tmp_path, port):
    tables = "".join(sensor(f"tele/{name}/SENSOR", **P) for name in ("east", "west"))
    tables += "[outputs]\nhome_assistant = true\nevcc = true\nemhass = true\ntelegraf = true\n"
    discovery, last = "homeassistant/device/sunahead_barn/config", format_time(NOON + 1800)
    (tmp_path / "twin").mkdir()
    twin = rig.write_site(tmp_path / "twin", port=port)
    twin.write_text(twin.read_text().replace('"barn"', '"twin"'))
    with (
        rig.subscriber(port) as client,
        rig.subscriber(port, "sunahead/twin/#") as twins,
        rig.agent(rig.write_site(tmp_path, port=port, extra=tables)),
        rig.agent(twin),
    ):
        client.expect(discovery)
        twins.expect("sunahead/twin/status", lambda status: status == "online")
        client.publish("homeassistant/status", "online")
        client.expect(discovery)
        for minute in range(0, 31, 5):
            stamp = f"2026-06-01T12:{minute:02}:00"
            for name, watts in (("east", 900 + 7 * minute), ("west", 1500 - minute)):
                client.publish(f"tele/{name}/SENSOR", {"Time": stamp, "ENERGY": {"Power": watts}})
            client.publish("sunahead/twin/sensors", {"time": stamp, "power": 2400 + 6 * minute})
        ours = client.expect("sunahead/barn/forecast/power", lambda forecast: forecast["issued"] == last)
        theirs = twins.expect("sunahead/twin/forecast/power", lambda forecast: forecast["issued"] == last)
        rows = client.expect("sunahead/barn/telegraf/forecast/power")
        rates = client.expect("sunahead/barn/evcc")
        series = client.expect("sunahead/barn/emhass")["pv_power_forecast"]
    assert ours == theirs | {"site": "barn"}
    means = [slot["mean"] for slot in ours["slots"]]
    assert means[0] > 1000
    assert [row["mean"] for row in rows[:4]] == means
    assert (
        [rate["value"] for rate in rates[:4]] == list(series.values())[:4] == pytest.approx(means, abs=0.51)
    )
