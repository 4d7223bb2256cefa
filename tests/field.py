"""The whole agent in this process, on clocks that a test moves."""

import json
import math

from sunahead_agent.messages import Message
from sunahead_agent.service.agent import Agent
from sunahead_agent.settings.agent import AgentSettings
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import format_time, parse_time
from tests.weather import BARN


class Field:
    def __init__(self, folder, clock="messages", site=BARN, now="2024-06-01T00:00:00Z", sensors=(), **agent):
        self.site = site
        self.settings = Settings(site, sensors=sensors, agent=AgentSettings(folder / "state", clock, **agent))
        self.path = folder / "state" / f"{site.id}.sqlite"
        self.now, self.uptime = parse_time(now), 0.0
        self.sent = []
        self.start()

    def start(self, model=None):
        """Without `agent.stop()` before it, this is a power cut."""
        self.agent = Agent(self.settings, model, self.sent.append, lambda: self.now, lambda: self.uptime)
        self.agent.tick()

    def say(self, time=None, **values):
        if time is not None:
            values["time"] = time if isinstance(time, str) else format_time(time)
        self.agent.on_message(Message(self.site.topic("sensors"), json.dumps(values).encode()))

    def feed(self, table):
        for time, row in zip(table.index, table.to_dict("records"), strict=True):
            self.say(time.timestamp(), **{name: value for name, value in row.items() if value == value})

    def wait(self, seconds):
        self.now, self.uptime = self.now + seconds, self.uptime + seconds
        self.agent.tick()

    def live(self, table):
        """On the system clock: each row arrives at its time, with no stamp, just before the forecast."""
        for time, row in zip(table.index, table.to_dict("records"), strict=True):
            self.now, self.uptime = time.timestamp(), self.uptime + time.timestamp() - self.now
            self.say(**{name: value for name, value in row.items() if value == value})
            self.agent.tick()

    def payloads(self, name):
        return [
            json.loads(message.payload) for message in self.sent if message.topic == self.site.topic(name)
        ]

    def last(self, name):
        return json.loads(next(m for m in reversed(self.sent) if m.topic == self.site.topic(name)).payload)

    @property
    def forecasts(self):
        return {each["issued"]: each for each in self.payloads(f"forecast/{self.site.targets[0]}")}

    @property
    def forecast(self):
        return self.last(f"forecast/{self.site.targets[0]}")

    @property
    def health(self):
        self.agent.on_connect()
        return self.last("health")

    def minutes(self):
        return dict(self.agent.store.minutes(0, 2**40))


def figures(forecast):
    windows = [*forecast["slots"], *([forecast["hour"]] if "hour" in forecast else [])]
    return [window[name] for window in windows for name in ("mean", "p10", "p50", "p90")]


def assert_sound(forecast):
    values = figures(forecast)
    assert all(math.isfinite(value) and value >= 0 for value in values), forecast
    assert all(a <= b <= c for a, b, c in zip(values[1::4], values[2::4], values[3::4], strict=True)), (
        forecast
    )
    assert forecast["quality"] == "ok" or forecast["flags"], forecast
