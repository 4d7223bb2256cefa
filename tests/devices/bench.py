"""A `SensorReader` with no broker round it."""

import json
import tomllib
from pathlib import Path

from sunahead_agent.messages import Message
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.tables import read_table
from sunahead_agent.times import parse_time
from tests.weather import BARN

ROOT = Path(__file__).parents[2]
EXAMPLES = {path.stem: path.read_text() for path in sorted((ROOT / "deploy/sensors").glob("*.toml"))}
RELEASED_EXAMPLES = {
    path.stem: path.read_text() for path in (ROOT / "tests/release/fixtures/sensors").glob("*.toml")
}
NOON = parse_time("2026-06-01T10:00:00Z")
NATIVE = BARN.topic("sensors")


def sensor(topic="a", variable="power", **more):
    """One [[sensors]] table; values in `more` are TOML."""
    lines = [f'variable = "{variable}"', f'topic = "{topic}"', *(f"{k} = {v}" for k, v in more.items())]
    return "\n".join(["[[sensors]]", *lines, ""])


class Bench:
    """Times in and out are seconds from NOON."""

    def __init__(self, *tables, **site):
        place = {"latitude": 48.14, "longitude": 11.58, "altitude": 520, "timezone": BARN.timezone}
        site = {"id": BARN.id, **place, **site}
        self.settings = read_table(Settings, {"site": site, **tomllib.loads("".join(tables))}, ROOT)
        self.reader = SensorReader(self.settings)
        self.rejected = self.reader.rejected

    def send(self, topic, payload, at=0, retained=False):
        """`at` is the arrival, or None on the messages clock."""
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        return _plain(self.reader.read(Message(topic, payload, retained), None if at is None else NOON + at))

    def held(self, at):
        return _plain(self.reader.held(NOON + at))


def _plain(readings):
    """(variable, value, end), or (variable, value, start, end)."""
    return [
        (r.variable, round(r.value, 2), *(round(t - NOON, 3) for t in (r.start, r.time) if t is not None))
        for r in readings
    ]
