"""Devices through the whole agent, on a clock that the test moves."""

import json
from dataclasses import replace

import pytest

from sunahead_agent.messages import Message
from sunahead_agent.service.agent import Agent
from sunahead_agent.settings.agent import AgentSettings
from tests.devices.bench import EXAMPLES, NOON, RELEASED_EXAMPLES, Bench


def last_words(folder, tables, script, seconds):
    """`script` gives each second's topics and payloads. Returns the forecast, health and stored minutes."""
    settings = replace(Bench(tables, capacity_w=5000).settings, agent=AgentSettings(state_dir=folder))
    now, sent = NOON, {}
    agent = Agent(settings, None, lambda m: sent.update({m.topic: m.payload}), lambda: now, lambda: now)
    for second in range(0, seconds + 1, 10):
        now = NOON + second
        for topic, payload in script(second):
            agent.on_message(Message(topic, json.dumps(payload).encode()))
        agent.tick()
    agent.store.save(now)
    minutes = list(agent.store.minutes(int(NOON), int(now)))
    agent.stop()
    forecast, health = (json.loads(sent[f"sunahead/barn/{name}"]) for name in ("forecast/power", "health"))
    assert health["errors"] == 0
    return forecast, health, minutes


def test_changes_are_stored_as_their_time_weighted_means(tmp_path):
    def changes(second):
        watts = {0: 1000, 50: 4000}.get(second % 60)
        return [("N/c0619ab12345/pvinverter/20/Ac/Power", {"value": watts + second // 60})] if watts else []

    forecast, health, minutes = last_words(tmp_path, EXAMPLES["victron"], changes, 1800)
    assert (forecast["quality"], health["rejected"]) == ("ok", {})
    assert [means["power"] for _, means in minutes] == pytest.approx(list(range(1500, 1530)))


def test_power_under_a_limit_is_left_out_and_flagged(tmp_path):
    def script(second):
        percent = {0: 100, 600: 40}.get(second)
        limit = [("inverter/roof/ch0/active_PowerLimit", percent)] if percent else []
        return [*limit, ("inverter/roof/ch0/P_AC", 300 if second >= 600 else 700 + second % 70)]

    forecast, health, _ = last_words(tmp_path, RELEASED_EXAMPLES["ahoydtu"], script, 900)
    assert "curtailed" in forecast["flags"]
    assert health["rejected"] == {"curtailed": 31}
