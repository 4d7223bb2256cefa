"""No payload, order of messages or movement of the clock makes the intake raise or invent nonsense."""

import json
import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sunahead_agent.messages import Message
from sunahead_agent.observations.neighbours import Sky
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.diagnosis import Diagnosis
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.sensors.sky import read_sky
from sunahead_agent.sensors.weather import WeatherReader
from sunahead_agent.variables import VARIABLES
from tests.devices.bench import EXAMPLES, NOON, Bench, sensor

SUMS = sensor("a", path='"value"') + sensor("b/+", path='"value"', sleeps="true")
TEXT = sensor("a", unit='"kWh"', counter="true", decimal='","')
SITES = {"native": "", "text": TEXT, "sums": SUMS, "mixed": SUMS + sensor("c", on_change="true"), **EXAMPLES}
LOADED = [Bench(tables).settings for tables in SITES.values()]
SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
SHAPES = [
    "@",
    '{"value": @, "time": ~}',
    '{"time": ~, "power": @, "curtailed": @, "Time": ~, "ENERGY": {"Power": @}, "outTemp_F": @, "temp": @}',
    '{"params": {"ts": ~, "switch:0": {"apower": @}}}',
    '{"model": "Fineoffset-WH65B", "id": 77, "light_lux": @, "time": ~}',
    '{"metrics": [@, {"name": "pv", "tags": {"site": "a"}, "fields": {"power": @}, "timestamp": ~}]}',
    '[{"ghi": @, "value": 5, "time": ~}, @]',
    '{"date": ~, "ghi": [0, @, 900], "temp_air": @}',
    "pv,site=a power=@ ~",
]

offsets = st.integers(-900, 4000) | st.sampled_from([-14 * 86400, 80_000, 2.3e9])
anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
).map(json.dumps)
words = st.sampled_from(
    ["", "nan", "65535", '"1,5 kW"', "unavailable", "offline", "online", "0", "1", "1e308", '"\\ud800"']
)
values = st.integers(0, 900).map(str) | words | anything
stamps = (
    offsets.map(lambda offset: str(int(NOON + offset)))
    | st.datetimes().map(lambda moment: f'"{moment}"')
    | st.just('"2026-06-02"')
    | anything
)
shaped = st.builds(
    lambda shape, value, stamp: shape.replace("~", stamp).replace("@", value).encode(),
    st.sampled_from(SHAPES),
    values,
    stamps,
)
damaged = st.builds(lambda whole, cut, junk: whole[:cut] + junk, shaped, st.integers(0, 60), st.binary())
events = st.lists(st.tuples(shaped | damaged, st.booleans(), offsets), min_size=4, max_size=12)


@pytest.mark.parametrize("stamped", [False, True])
@settings(SEEDED, max_examples=120)
@given(events=events)
def test_every_site_survives_every_payload_on_every_topic(stamped, events):
    for site in LOADED:
        diagnoses = {}
        reader = SensorReader(site, lambda device, *heard, known=diagnoses: known[device].hear(*heard))
        diagnoses |= {device: Diagnosis(device, site) for device in reader.devices}
        for payload, retained, offset in events:
            now = None if stamped else NOON + offset
            readings = [] if stamped else reader.held(now)
            for topic in reader.topics:
                message = Message(topic.replace("+", str(len(payload) % 3)), payload, retained)
                readings += reader.read(message, now)
            weather = WeatherReader(site.site.zone, reader.rejected).read(decode(payload), now)
            if isinstance(weather, DayWeather):
                assert all(low <= mean <= high for low, mean, high in weather.ranges.values())
            assert isinstance(read_sky("mill", payload, site.site), Sky | Cause)
            for time, variable, value, start, _ in readings:
                assert variable in VARIABLES and type(value) is float and math.isfinite(value)
                assert 0 < time < 7.3e9 and (start is None or time - 60 <= start < time)
        assert all(line.isprintable() for known in diagnoses.values() for line in known.lines(NOON))


@settings(SEEDED, max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 200), st.sampled_from("abh"), st.integers(0, 5000)), max_size=15))
def test_held_readings_carry_exactly_the_energy_of_the_steps(changes):
    bench = Bench(sensor("a", on_change="true"), sensor("b", on_change="true"))
    levels, now, energy = {"a": 0, "b": 0}, 0, 0
    readings = bench.send("a", "0") + bench.send("b", "0")
    for seconds, topic, watts in changes:
        now += seconds
        energy += seconds * sum(levels.values())
        if topic in levels:
            levels[topic] = watts
        readings += bench.send(topic, str(watts), now) if topic in levels else bench.held(now)
    readings += bench.held(now)
    assert sum(watts * (end - start) for _, watts, start, end in readings) == pytest.approx(
        energy, abs=0.005 * now
    )
