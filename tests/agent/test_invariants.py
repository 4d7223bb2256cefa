"""No payload, order of messages or movement of the clock breaks a forecast.

Set SUNAHEAD_EXAMPLES for a longer search.
"""

import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Forecast
from sunahead_agent.messages import Message
from sunahead_agent.observations.reading import Reading
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR, format_time, parse_time
from sunahead_agent.updates.control import Control
from sunahead_agent.variables import TARGETS, VARIABLES
from tests.field import Field, assert_sound

NOON = parse_time("2024-06-01T11:00:00Z")
seeded = settings(
    max_examples=int(os.environ.get("SUNAHEAD_EXAMPLES", 15)),
    phases=[Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
sites = st.builds(
    Site,
    st.just("any"),
    st.sampled_from([48.1, -90, 78.2, 0]),
    st.sampled_from([11.6, -180, 151]),
    targets=st.just(TARGETS),
    capacity_w=st.sampled_from([None, 5000]),
)
usual_steps = st.sampled_from([0, 1e-7, 0.3, 60, 60, 900, 900, 900, HOUR, -60, -900, DAY])
steps = usual_steps | usual_steps | st.floats(-3 * DAY, 3 * DAY) | st.integers(-(2**31), 2**31)
numbers = st.sampled_from([0, 1, 640, 640, -40, -2400, 1e-300, 9e9]) | st.floats(0, 1200) | st.floats()
names = st.sampled_from([*VARIABLES, *TARGETS, *TARGETS])
documents = st.recursive(
    st.none() | numbers | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names | st.just("time"), inner, max_size=3),
    max_leaves=5,
)


def assert_dark_is_zero(site, start, slot, highs):
    minutes = start + 60 * np.arange(len(highs) * slot // 60)
    elevation = sun_position(minutes, site.latitude, site.longitude).elevation.reshape(len(highs), -1)
    assert not np.asarray(highs)[elevation.max(axis=1) < -2].any()


@seeded
@given(sites, st.lists(st.tuples(steps, st.dictionaries(names, numbers), st.none() | numbers), min_size=8))
def test_the_engine_with_any_readings_at_any_times(starter, site, events):
    engine, time = Engine(site, starter), NOON
    for step, values, length in events:
        time = min(max(time + step, 0), 2**33)
        start = None if length is None else time - length
        engine.take([Reading(time, name, value, start) for name, value in values.items()])
        minute = int(time // 60) * 60
        for forecast in engine.forecast(minute) + engine.outlook(minute):
            rows = np.vstack([forecast.slots, *([forecast.hour] if isinstance(forecast, Forecast) else [])])
            assert np.isfinite(rows).all() and (rows >= 0).all() and (np.diff(rows[:, 1:]) >= 0).all()
            assert forecast.quality == "ok" or forecast.flags
            assert_dark_is_zero(site, forecast.start, forecast.slot, forecast.slots.max(axis=1))


@pytest.mark.parametrize("clock", ["system", "messages"])
@seeded
@given(
    site=sites,
    events=st.lists(
        st.tuples(
            st.sampled_from(["reading", "reading", "stamp", "stamp", "jump"]),
            steps,
            st.dictionaries(names, numbers),
        )
        | st.tuples(st.just("junk"), steps, st.binary() | documents.map(lambda d: json.dumps(d).encode()))
        | st.tuples(st.sampled_from(["cut", "reading", "reading"]), usual_steps, st.just({"power": 640})),
        min_size=10,
    ),
)
def test_the_agent_with_any_messages_clock_jumps_and_power_cuts(starter, clock, site, events):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Control, "startup_model", lambda _: starter)
        field = Field(Path(folder), clock, site, now=format_time(NOON))
        for kind, step, content in events:
            before, then = len(field.payloads("forecast/power")), min(max(field.now + step, 0), 2**32)
            if kind == "junk":
                field.agent.on_message(Message(site.topic("weather" if step < 0 else "sensors"), content))
            elif kind == "stamp":
                field.say(then, **content)
            else:
                field.uptime += max(then - field.now, 0) if kind == "reading" else 0
                field.now = then
                if kind == "cut":
                    field.start()
                field.say(then, **content)
            field.agent.tick()
            assert len(field.payloads("forecast/power")) - before <= (1 if clock == "system" else 12)
            assert field.health["errors"] == 0
        store = field.health["store"]
        assert not store["error"] and not store["set_aside"]
        assert all(np.isfinite(list(row.values())).all() for row in field.minutes().values())
        field.agent.stop()
    for variable in TARGETS:
        for forecast in field.payloads(f"forecast/{variable}"):
            assert_sound(forecast)
            slots = forecast["slots"]
            highs = [max(slot["mean"], slot["p90"]) for slot in slots]
            assert_dark_is_zero(site, parse_time(forecast["issued"]), HOUR // len(slots), highs)
