"""Faults of real devices, and what the whole agent makes of them."""

import json

import pytest

from sunahead_agent.messages import Message
from sunahead_agent.service.capture import Captured
from sunahead_agent.service.play import play
from sunahead_agent.times import HOUR, QUARTER, format_time
from tests.devices.bench import NATIVE, NOON, RELEASED_EXAMPLES, Bench, sensor
from tests.field import Field

HA_POWER, HA_STATUS = "statestream/sensor/pv_power/state", "homeassistant/status"
VICTRON = "N/c0619ab12345/pvinverter/20/Ac/Power"
GATED = sensor(availability='{ topic = "there" }')
STAMPED = {"path": '"p"', "time": '"time"'}


def played(tables, script):
    """Play (seconds from NOON, topic, payload). Return the forecasts by those seconds, and every hint."""
    capture = [
        Captured(NOON + at, Message(topic, json.dumps(payload).encode())) for at, topic, payload in script
    ]
    forecasts, hints = {}, set()

    def hear(time, message):
        if message.topic.endswith("forecast/power"):
            forecasts[time - NOON] = json.loads(message.payload)
        elif message.topic.endswith("health"):
            hints.update(json.loads(message.payload)["hints"])

    play(capture, Bench(tables).settings, None, hear, QUARTER)
    return forecasts, " ".join(hints)


def test_an_offline_is_forgotten_on_each_connection(tmp_path):
    field = Field(tmp_path, "system", now=format_time(NOON), sensors=Bench(GATED).settings.sensors)
    field.agent.on_message(Message("there", b"offline"))
    field.agent.on_message(Message("a", b"640"))
    assert field.health["sensors"]["power"] is None  # asking for it connects
    field.agent.on_message(Message("a", b"640"))
    assert field.health["sensors"]["power"] == 0


def test_a_live_value_outranks_an_old_offline():
    bench = Bench(RELEASED_EXAMPLES["home_assistant"])
    bench.send(HA_STATUS, "offline")
    assert bench.send(HA_POWER, "640", 5) + bench.held(120) == []
    bench.send(HA_POWER, "650", 130)
    assert bench.held(180) == [("power", 650, 130, 180)]


def test_the_last_value_or_a_zero_that_a_gateway_repeats_outranks_nothing():
    bench = Bench(GATED)
    bench.send("there", "offline", retained=True)
    assert [bench.send("a", value, 300 * step) for step, value in enumerate(["640", "640", "0", "0"], 1)] == [
        []
    ] * 4
    assert bench.send("a", "700", 1500, retained=True) == []
    assert bench.send("a", "710", 1800) == [("power", 710, 1800)]


def test_victrons_steady_zero_holds_until_the_inverter_leaves():
    script = [(at, VICTRON, {"value": max(1800 - at, 0)}) for at in range(0, 1801, 60)]
    forecasts, _ = played(RELEASED_EXAMPLES["victron"], [*script, (4 * HOUR, VICTRON, "unavailable")])
    assert "stale:power" not in forecasts[3 * HOUR]["flags"]
    bench = Bench(RELEASED_EXAMPLES["victron"])
    bench.send(VICTRON, {"value": 0})
    assert bench.send(VICTRON, b"", 4 * HOUR)[-1] == ("power", 0, 4 * HOUR - 60, 4 * HOUR)
    assert bench.held(5 * HOUR) == []


def test_victron_is_asked_for_its_steady_values_before_they_run_out():
    reader = Bench(RELEASED_EXAMPLES["victron"]).reader
    asked = [at for at in range(0, HOUR, 10) for m in reader.keepalives(at, at == 0) if not m.payload]
    assert asked == [0, 1500, 3000]


@pytest.mark.parametrize(("setting", "end"), [({}, 5 * HOUR), ({"timeout_s": 600}, 600)])
def test_a_value_holds_while_its_device_is_online_unless_a_timeout_is_set(setting, end):
    bench = Bench(sensor(on_change="true", availability='{ topic = "there" }', **setting))
    bench.send("there", "online")
    bench.send("a", "640")
    assert bench.held(5 * HOUR)[-1] == ("power", 640, end - 60, end)


def test_a_battery_at_rest_is_taken_from_its_retained_message():
    bench = Bench(sensor("ac", on_change="true"), sensor("battery", on_change="true", sign=-1))
    bench.send("battery", "0", retained=True)
    bench.send("ac", "2100", retained=True)
    assert bench.held(60) == []
    bench.send("ac", "2200", 60)
    assert bench.held(120) == [("power", 2200, 60, 120)]


@pytest.mark.parametrize(
    ("age", "hinted"),
    [
        pytest.param(lambda step: 6 * HOUR * (step % 3 == 1), True, id="old records"),
        pytest.param(lambda step: 2 * HOUR, False, id="a wrong zone"),
        pytest.param(lambda step: HOUR * (step < 10), False, id="a clock that is set"),
    ],
)
def test_old_records_among_live_ones_get_a_hint_that_names_time(age, hinted):
    script = [(60 * step, "a", {"p": 900 + step, "time": NOON + 60 * step - age(step)}) for step in range(31)]
    assert ("Set `time`" in played(sensor(path='"p"'), script)[1]) == hinted
    assert "`time`" not in played(sensor(**STAMPED), script)[1]


@pytest.mark.parametrize("topics", ["a", "ab"])
def test_late_values_from_a_cloud_are_read_the_same_with_and_without_on_change(topics):
    def readings(**setting):
        bench, result = Bench(*(sensor(topic, **STAMPED, **setting) for topic in topics)), []
        for at in range(0, HOUR, 300):
            for topic in topics:
                result += bench.send(topic, {"p": 900 + at, "time": NOON + at}, at + QUARTER)
            result += bench.held(at + QUARTER + 60)
        return result

    assert readings(on_change="true") == readings()
    assert len(readings()) == 12


def test_one_old_record_does_not_end_the_holding():
    bench = Bench(sensor(**STAMPED, on_change="true"))
    bench.send("a", {"p": 640, "time": NOON})
    bench.send("a", {"p": 0, "time": NOON - 6 * HOUR}, 10)
    assert bench.held(60) == [("power", 640, 0, 60)]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"Power": 4500}, 'The key "Power" on the `sensors` topic is not read. Did you mean "power"?'),
        ({"pv_power": 4500}, 'Did you mean "power"?'),
        ({"power": 4500, "GHI": 700}, 'Did you mean "ghi"?'),
        ({"watts": 4500}, "Use one of the keys: power, ghi"),
    ],
)
def test_a_wrong_key_on_the_native_topic_gets_a_hint_in_health_and_once_in_the_log(row, words, caplog):
    assert words in played("", [(at, NATIVE, row) for at in range(0, 1801, 300)])[1]
    assert sum(words in line for line in caplog.messages) == 1


def test_a_key_of_the_senders_own_gets_no_hint():
    bench = Bench()
    bench.send(NATIVE, {"power": 4500, "power_factor": 0.9, "Power": 4500})
    assert bench.reader.new_hints() == []


def test_a_hint_ends_an_hour_after_its_cause_and_a_wild_sender_cannot_flood_health(tmp_path):
    field = Field(tmp_path, "system")
    for number in range(100):
        field.say(**{f"power{number}": 1})
        field.wait(1)
    assert 0 < len(field.health["hints"]) <= 20
    field.wait(HOUR)
    assert field.health["hints"] == []


@pytest.mark.parametrize(
    ("payload", "settings", "cause"),
    [
        ("65535", {}, "sentinel"),
        ("6553.5", {}, "sentinel"),
        ("-32768", {"scale": 0.1}, "sentinel"),
        ("65.535", {"unit": '"kW"'}, "sentinel"),
        ("65530", {}, "wrapped"),
        ("4294967246", {"scale": 0.1, "sign": -1}, "wrapped"),
    ],
)
def test_a_registers_fault_is_left_out_and_hinted_at_once_it_lasts(payload, settings, cause):
    bench = Bench(sensor(**settings))
    assert bench.send("a", payload) + bench.send("a", payload, 60) == bench.reader.new_hints() == []
    assert bench.send("a", payload, 120) == []
    assert bench.rejected == {cause: 3} and cause in bench.reader.new_hints()[0]


@pytest.mark.parametrize("watts", [[64000, 65535, 65530], [65000], [9990, 3000, 9999], [4000, 6540]])
def test_true_power_may_pass_through_those_values(watts):
    bench = Bench(sensor())
    assert [bench.send("a", str(value))[0][1] for value in watts] == watts


@pytest.mark.parametrize(
    ("variable", "value"), [("curtailed", 1), ("power_limit", 150), ("battery_soc", 99), ("grid_power", 5)]
)
@pytest.mark.parametrize("at", [10, 60])
def test_a_signal_sent_on_change_is_known_before_the_power_of_its_instant(variable, value, at):
    bench = Bench(sensor("signal", variable, on_change="true"), sensor("a"))
    bench.send("signal", "0")
    known = bench.send("signal", str(value), at)[-1]
    assert known[:2] == (variable, value) and known[3] <= at


def test_a_new_limit_ends_the_span_of_the_power_that_was_made_under_the_old_one():
    bench = Bench(sensor("limit", "power_limit", on_change="true"), sensor("a", on_change="true"))
    bench.send("limit", "200", 1)
    bench.send("a", "199", 1)
    assert bench.send("limit", "800", 30)[:2] == [("power", 199, 1, 29.999), ("power_limit", 200, 1, 29.999)]


@pytest.mark.parametrize(
    ("tables", "implied"),
    [
        (sensor(variable="curtailed", below=100), True),
        (sensor(variable="curtailed", below=800), False),
        (sensor(variable="curtailed", below=100, unit='"W"'), False),
        (sensor(variable="curtailed", below=1), False),
        (sensor(variable="curtailed", below=100) + sensor("b", "curtailed"), False),
    ],
)
def test_a_flag_made_from_a_percentage_also_gives_that_percentage(tables, implied):
    assert (("relative_limit", 40, 0) in Bench(tables).send("a", "40")) == implied
