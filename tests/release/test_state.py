"""What a site stored under the release opens whole, and its subscribers get what they got."""

import json
import shutil

import pytest

from tests.release.released import FIXTURES, fixture
from tests.updates.bench import Bench, keyed_site
from tests.weather import history

OUTPUTS = "[outputs]\nhome_assistant = true\nevcc = true\nemhass = true\ntelegraf = true"
STORED = fixture("state.json")
STORED_ROWS = 20 * 96 + 44


@pytest.fixture
def bench(tmp_path):
    shutil.copytree(FIXTURES / "state", tmp_path / "state")
    return Bench(keyed_site(tmp_path, extra=OUTPUTS))


def go_on(bench, rows):
    bench.feed(history(days=24)[STORED_ROWS : STORED_ROWS + rows][["power", "ghi", "temp_air"]])


def test_the_readings_come_back(bench):
    minutes = [list(minute) for minute in bench.agent.store.minutes(0, 2**40)]
    assert minutes[14::15] == STORED["minutes"]


def test_the_learning_and_the_model_on_probation_come_back(bench):
    health, released = bench.last("health"), STORED["health"]
    for key in ("time", "model", "sensors", "skill"):
        assert_holds(health[key], released[key], values=True)
    for key in ("digest", "source", "probation", "challenge", "last_command", "set_aside", "error"):
        assert health["updates"][key] == released["updates"][key]
    assert bench.agent.engine.snapshot()["clear_day/power"]["days"] == STORED["clear_day"]
    go_on(bench, 16)
    assert bench.last("forecast/power")["quality"] != "fallback"
    assert bench.updates["probation"]["hours"] > released["updates"]["probation"]["hours"]
    assert bench.roll_back()["state"] == "done"
    assert bench.model == released["updates"]["probation"]["previous"]


def test_every_released_payload_keeps_its_topic_keys_and_types(bench):
    go_on(bench, 4)
    sent = {message.topic: message for message in bench.sent}
    for topic, (retained, payload) in fixture("payloads.json").items():
        assert sent[topic].retained == retained
        if topic.endswith("/status"):
            assert sent[topic].payload.decode() == payload
            continue
        ours, released = json.loads(sent[topic].payload), json.loads(payload)
        if topic.endswith("/emhass"):  # its keys are times
            ours, released = (list(each["pv_power_forecast"].items()) for each in (ours, released))
        if topic.endswith("/health"):  # counts begin with the process
            released["rejected"] = {}
        if topic.endswith("/config"):
            for name, entity in released["components"].items():
                for key in ("unique_id", "name", "unit_of_measurement", "device_class"):
                    assert ours["components"][name].get(key) == entity.get(key)
        assert_holds(ours, released)


def assert_holds(ours, released, values=False):
    """Later versions may add keys, and drop or change none."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(ours[key], value, values)
    elif isinstance(released, list | tuple):
        assert isinstance(ours, list | tuple)
        for pair in zip(ours[:2], released[:2], strict=False):
            assert_holds(*pair, values)
    elif values:
        assert ours == released
    elif released is not None:
        assert type(ours) is type(released), (ours, released)
