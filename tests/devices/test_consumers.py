import json
import re
from dataclasses import replace

import jinja2
import jsonschema
import numpy as np
import pytest

from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Cluster, Energy, Forecast, Outlook
from sunahead_agent.messages import Message
from sunahead_agent.observations.reading import Reading
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.outputs import OutputSettings
from sunahead_agent.times import parse_time
from tests.devices.bench import NOON, ROOT
from tests.weather import BARN

SCHEMA = json.loads((ROOT / "docs/forecast.schema.json").read_text())
MIDNIGHT = parse_time("2026-06-02T00:00:00", BARN.zone)
ALL_TARGETS = replace(BARN, targets=("power", "ghi", "dni"))


def publishers(site=BARN, **outputs):
    return Publishers(Settings(site, outputs=OutputSettings(**outputs)))


def published(publishers, forecasts):
    return {
        m.topic.removeprefix("sunahead/barn/"): json.loads(m.payload)
        for m in publishers.on_forecasts(forecasts)
    }


def made_up(means, start=NOON, slot=900, outlook=False):
    slots = np.outer(means, [1, 0.5, 1, 1.5])
    shared = "power", int(start), int(start), slot, slots, "m", Cluster(2, "haze"), "ok", ("x",)
    today, tomorrow = (
        Energy(int(first), int(last), np.array([9000.0, 5000, 9500, 12000]))
        for first, last in ((start, MIDNIGHT), (MIDNIGHT, MIDNIGHT + 86400))
    )
    return Outlook(*shared, today, tomorrow) if outlook else Forecast(*shared, slots.mean(axis=0))


@pytest.fixture(scope="module")
def real(starter):
    """Forecasts and outlooks from the engine: cold, by day, and at night."""
    engine, noon = Engine(ALL_TARGETS, starter), int(NOON)
    issues = [engine.forecast(noon) + engine.outlook(noon)]
    for time in range(noon + 60, noon + 3600, 60):
        engine.take([Reading(time, name, 600.0 + time % 7) for name in ALL_TARGETS.targets])
    return issues + [engine.forecast(time) + engine.outlook(time) for time in (noon + 3540, noon + 43200)]


def test_real_payloads_fit_the_schema_and_have_no_key_that_it_lacks(real):
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    for forecasts in real:
        payloads = published(publishers(ALL_TARGETS), forecasts)
        assert set(payloads) == {
            f"{k}/{name}" for k in ("forecast", "outlook") for name in ALL_TARGETS.targets
        }
        for topic, payload in payloads.items():
            jsonschema.Draft202012Validator(SCHEMA).validate(payload)
            assert ("hour" in payload) == topic.startswith("forecast")
            assert set(payload) <= set(SCHEMA["properties"])


def test_the_schema_refuses_a_wrong_payload_and_takes_the_one_in_the_docs():
    validator = jsonschema.Draft202012Validator(SCHEMA)
    sound = json.loads(re.search(r"```json\n(.*?)```", (ROOT / "docs/topics.md").read_text(), re.DOTALL)[1])
    assert validator.is_valid(sound)
    for change in ({"quality": "good"}, {"issued": 5}, {"slots": []}, {"hour": sound["hour"] | {"p10": -1}}):
        assert not validator.is_valid(sound | change)
    assert not validator.is_valid({key: value for key, value in sound.items() if key != "hour"})


@pytest.mark.parametrize(
    ("setting", "topics"),
    [
        ("home_assistant", set()),
        ("evcc", {"evcc"}),
        ("emhass", {"emhass"}),
        ("telegraf", {"telegraf/forecast/power", "telegraf/outlook/power"}),
    ],
)
def test_one_setting_switches_on_one_output(setting, topics):
    chosen = publishers(**{setting: True})
    payloads = published(chosen, [made_up([1] * 4), made_up([1] * 48, slot=3600, outlook=True)])
    assert set(payloads) == topics | {"forecast/power", "outlook/power"}
    assert bool(chosen.on_connect()) == bool(chosen.topics) == (setting == "home_assistant")


def test_home_assistant_entities_render_from_the_native_topics():
    chosen = publishers(home_assistant=True)
    (message,) = chosen.on_connect()
    assert (message.topic, message.retained) == ("homeassistant/device/sunahead_barn/config", True)
    config = json.loads(message.payload)
    assert config["device"]["identifiers"] and config["origin"]["name"]
    assert config["availability_topic"] == BARN.topic("status")
    sent = published(chosen, [made_up([1000.4, 2000, 3000, 4000])])

    def state(entity, template="value_template"):
        payload = sent[entity["state_topic"].removeprefix("sunahead/barn/")]
        return jinja2.Template(entity[template], undefined=jinja2.StrictUndefined).render(value_json=payload)

    sent["health"] = {"skill": {"power": {"skill": 0.1234, "hours": 9}}}
    entities = {entity["name"]: entity for entity in config["components"].values()}
    assert {name: (state(e), e.get("unit_of_measurement")) for name, e in entities.items()} == {
        "Power now": ("1000", "W"),
        "Power in an hour": ("4000", "W"),
        "Power next hour": ("2500", "W"),
        "Power next hour, low": ("1250", "W"),
        "Power next hour, high": ("3750", "W"),
        "Energy next hour": ("2500", "Wh"),
        "Sky": ("haze", None),
        "Power forecast quality": ("ok", None),
        "Power forecast skill": ("12.3", "%"),
    }
    assert json.loads(state(entities["Power forecast quality"], "json_attributes_template")) == {
        "flags": ["x"]
    }
    sent["health"] = {"skill": {"power": {"skill": None, "hours": 0}}}
    assert state(entities["Power forecast skill"]) == "None"  # Home Assistant's word for unknown
    assert all(e["platform"] and e["expire_after"] and "state_class" not in e for e in entities.values())


def test_discovery_goes_out_again_when_home_assistant_starts():
    chosen = publishers(home_assistant=True, home_assistant_prefix="ha")
    assert chosen.topics == ["ha/status"]
    assert chosen.on_message(Message("ha/status", b"online")) == chosen.on_connect()
    assert not chosen.on_message(Message("ha/status", b"offline")) + chosen.on_message(
        Message("x", b"online")
    )


def test_any_site_id_gives_a_valid_discovery_topic_and_its_own_entities():
    identifiers = []
    for name in ("süd.1", "süd_1", "söd.1"):
        (message,) = publishers(replace(ALL_TARGETS, id=name), home_assistant=True).on_connect()
        assert re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", message.topic)
        components = json.loads(message.payload)["components"]
        identifiers += [entity["unique_id"] for entity in components.values()]
    assert len(set(identifiers)) == len(identifiers)
    assert (components["ghi_now"]["device_class"], components["ghi_now"]["unit_of_measurement"]) == (
        "irradiance",
        "W/m²",
    )


def test_evcc_gets_the_hour_and_then_the_outlook_with_each_hours_energy_kept():
    chosen = publishers(evcc=True)
    hourly = 100.0 * np.arange(48)
    rates = published(chosen, [made_up([1, 2, 3, 4]), made_up(hourly, slot=3600, outlook=True)])["evcc"]
    assert rates[0] == {"start": "2026-06-01T10:00:00Z", "end": "2026-06-01T10:15:00Z", "value": 1}
    values = np.array([rate["value"] for rate in rates])
    assert list(values[:4]) == [1, 2, 3, 4]
    assert values.reshape(48, 4).mean(axis=1)[1:] == pytest.approx(hourly[1:], abs=0.5)


@pytest.mark.parametrize("slot", [900, 1800, 3600])
@pytest.mark.parametrize("minute", [0, 7, 59])
def test_planners_get_aligned_quarters_at_any_minute(slot, minute):
    chosen = publishers(evcc=True, emhass=True)
    chosen.on_forecasts([made_up([500] * 48, slot=3600, outlook=True)])
    sent = published(chosen, [made_up([3000] * (3600 // slot), NOON + 60 * minute, slot)])
    starts = [parse_time(rate["start"]) for rate in sent["evcc"]]
    assert starts == list(range(int(NOON) + minute // 15 * 900, int(NOON) + 48 * 3600, 900))
    assert [parse_time(rate["end"]) - 900 for rate in sent["evcc"]] == starts
    values = [rate["value"] for rate in sent["evcc"]]
    assert values[:4] == pytest.approx([3000] * 4, rel=0.03)
    assert values[4] == pytest.approx(500 + 2500 * (minute % 15) / 15, rel=0.05)
    series = {rate["start"].replace("Z", "+00:00"): rate["value"] for rate in sent["evcc"]}
    assert sent["emhass"] == {"pv_power_forecast": series}


def test_planners_get_zeros_in_the_dark_and_a_retained_message_all_night(real):
    messages = publishers(ALL_TARGETS, evcc=True, emhass=True).on_forecasts(real[-1])
    assert all(message.retained for message in messages)
    series = json.loads(messages[-1].payload)["pv_power_forecast"]
    # The sun rises at 03:18 and sets at 19:05, so both of those hours are partly dark.
    dark = [watts for start, watts in series.items() if not "03:00" <= start[11:16] < "19:15"]
    assert len(dark) > 50 and not any(dark)
    assert series["2026-06-02T11:00:00+00:00"] > 0


def test_planners_get_the_hour_alone_where_no_outlook_covers_it():
    chosen = publishers(evcc=True)
    assert len(published(chosen, [made_up([1] * 4)])["evcc"]) == 4
    chosen.on_forecasts([made_up([500] * 48, NOON + 86400, 3600, outlook=True)])
    assert len(published(chosen, [made_up([1] * 4)])["evcc"]) == 4


def test_telegraf_rows_are_flat_of_stable_type_and_never_overwrite_each_other(real):
    rows = [
        row
        for forecasts in real[1:]
        for topic, payload in published(publishers(ALL_TARGETS, telegraf=True), forecasts).items()
        if topic.startswith("telegraf")
        for row in payload
    ]
    assert len(rows) == 2 * 3 * (5 + 48)
    assert {tuple(map(type, row.values())) for row in rows} == {
        (str,) * 4 + (int,) + (float,) * 4 + (str,) * 3
    }
    assert len({(row["time"], row["variable"], row["window"], row["lead_minutes"]) for row in rows}) == len(
        rows
    )
    assert [(row["window"], row["lead_minutes"]) for row in rows[3:5]] == [("slot", 45), ("hour", 0)]
