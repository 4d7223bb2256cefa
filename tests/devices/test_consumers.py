import json
import re
from dataclasses import replace

import jinja2
import jsonschema
import numpy as np
import pandas as pd
import pytest

from sunahead_agent.consumers.flags import VARIABLE_NAMES, explain
from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Cluster, Energy, Forecast, Outlook
from sunahead_agent.messages import Message
from sunahead_agent.observations.reading import Reading
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.outputs import OutputSettings
from sunahead_agent.settings.weather import WeatherSettings
from sunahead_agent.times import parse_time
from sunahead_agent.variables import VARIABLES
from tests.devices.bench import NOON, ROOT
from tests.field import Field
from tests.weather import BARN, history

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
        ("home_assistant", {"days"}),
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


def entities(chosen, sent):
    """Each entity's state, unit and attributes by name, as its templates make them of the payloads."""
    config = json.loads(chosen.on_connect()[0].payload)

    def render(template, topic):
        payload = sent[topic.removeprefix("sunahead/barn/")]
        return jinja2.Template(template, undefined=jinja2.StrictUndefined).render(value_json=payload)

    return {
        entity["name"]: (
            render(entity["value_template"], entity["state_topic"]),
            entity.get("unit_of_measurement"),
            json.loads(render(entity.get("json_attributes_template", "{}"), entity["state_topic"])),
        )
        for entity in config["components"].values()
    }


def test_home_assistant_entities_render_from_the_native_topics():
    chosen = publishers(home_assistant=True)
    (message,) = chosen.on_connect()
    assert (message.topic, message.retained) == ("homeassistant/device/sunahead_barn/config", True)
    config = json.loads(message.payload)
    assert config["device"]["identifiers"] and config["origin"]["name"]
    assert config["availability_topic"] == BARN.topic("status")
    assert all(e["expire_after"] and "state_class" not in e for e in config["components"].values())
    hourly = np.zeros(48)
    hourly[[1, 2, 25, 26]] = 1000, 500, 200, 4000
    sent = published(chosen, [made_up([1000.4, 2000, 3000, 4000]), made_up(hourly, slot=3600, outlook=True)])
    sent["health"] = {"skill": {"power": {"skill": 0.1234}}, "hints": ["h" * 300], "weather": {"age_s": 5400}}
    shown = entities(chosen, sent)
    state, unit, _ = shown.pop("Peak power tomorrow")  # the earlier half of an afternoon hour
    assert 4000 < int(state) < 4200 and unit == "W"
    assert {name: entity[:2] for name, entity in shown.items()} == {
        "Power now": ("1000", "W"),
        "Power in an hour": ("4000", "W"),
        "Power next hour": ("2500", "W"),
        "Power next hour, low": ("1250", "W"),
        "Power next hour, high": ("3750", "W"),
        "Energy next hour": ("2500", "Wh"),
        "Energy this hour": ("2500", "Wh"),
        "Energy today": ("4.0", "kWh"),
        "Energy remaining today": ("4.0", "kWh"),
        "Energy tomorrow": ("4.2", "kWh"),
        "Peak power today": ("3500", "W"),
        "Peak time today": ("2026-06-01T10:30:00Z", None),
        "Peak time tomorrow": ("2026-06-02T12:00:00Z", None),
        "Sky": ("haze", None),
        "Power forecast quality": ("ok", None),
        "Power forecast skill": ("12.3", "%"),
        "Hints": ("h" * 255, None),
        "Weather age": ("1.5", "h"),
    }
    assert shown["Power forecast quality"][2] == {"flags": ["x"]}
    assert shown["Hints"][2] == {"hints": ["h" * 300]}
    assert shown["Energy today"][2]["detailedForecast"][0] == {
        "period_start": "2026-06-01T10:00:00Z",
        "pv_estimate": 1.5,
        "pv_estimate10": 0.75,
        "pv_estimate90": 2.25,
    }
    assert [shown["Energy tomorrow"][2][key] for key in ("estimate10", "estimate90")] == [5, 12]
    for name in ("Energy today", "Energy tomorrow"):  # Predbat tells kW from kWh by this ratio
        state, _, attributes = shown[name]
        assert sum(slot["pv_estimate"] for slot in attributes["detailedForecast"]) / float(state) == (
            pytest.approx(2, abs=0.001)
        )
        assert len(json.dumps(attributes)) < 16384  # the recorder's limit


def test_every_entity_credits_open_meteo_where_the_agent_fetches_from_it():
    settings = Settings(BARN, outputs=OutputSettings(True), weather=WeatherSettings("open-meteo"))
    chosen = Publishers(settings)
    sent = published(chosen, [made_up([1] * 4), made_up([1] * 48, slot=3600, outlook=True)])
    shown = entities(chosen, sent | {"health": {"skill": {"power": {"skill": 0}}, "hints": []}})
    assert all("https://open-meteo.com/" in attributes["attribution"] for *_, attributes in shown.values())
    assert shown["Energy today"][2]["detailedForecast"]


def test_the_outlook_gives_each_days_energy():
    energy = published(publishers(), [made_up([1] * 48, slot=3600, outlook=True)])["outlook/power"]["energy"]
    figures = {"mean": 9000, "p10": 5000, "p50": 9500, "p90": 12000}
    assert energy == {
        "unit": "Wh",
        "today": {"start": "2026-06-01T10:00:00Z", "end": "2026-06-01T22:00:00Z", **figures},
        "tomorrow": {"start": "2026-06-01T22:00:00Z", "end": "2026-06-02T22:00:00Z", **figures},
    }


def test_without_a_scale_every_figure_is_unknown_and_the_zeros_leave_no_trace():
    chosen = publishers(home_assistant=True)
    zeros = [made_up([0] * 4), made_up([0] * 48, slot=3600, outlook=True)]
    sent = published(chosen, [replace(each, quality="fallback", flags=("no_scale",)) for each in zeros])
    sent["health"] = {"skill": {"power": {"skill": None}}, "hints": [], "weather": None}
    known = {name: entity[0] for name, entity in entities(chosen, sent).items() if entity[0] != "None"}
    assert known == {"Sky": "haze", "Power forecast quality": "fallback", "Hints": "No hints"}
    assert chosen.days.state() == []


def days_at(chosen, time, watts, outlook=None):
    issues = [made_up([watts] * 4, time)]
    if outlook is not None:
        issues.append(made_up([outlook] * 48, time - time % 3600, 3600, outlook=True))
    return published(chosen, issues)["days"]


def test_a_quarter_keeps_the_forecast_from_its_start_while_the_rest_of_the_day_follows_each_minute():
    chosen = publishers(home_assistant=True)
    first = days_at(chosen, NOON, 4000, outlook=0)
    within = days_at(chosen, NOON + 300, 1000)
    assert within["today"] == first["today"]
    assert (first["remaining_wh"], within["remaining_wh"]) == (4000, 1000)
    later = days_at(chosen, NOON + 900, 1000)
    assert [slot["mean"] for slot in later["today"]["slots"][:4]] == [2500, 1000, 500, 0]
    assert (later["today"]["energy_wh"], later["this_hour_wh"]) == (2000, 1750)


@pytest.mark.parametrize(
    ("zone", "eve", "hours"),
    [
        ("Europe/Berlin", "2026-03-28", 23),
        ("Europe/Berlin", "2026-10-24", 25),
        ("Asia/Kathmandu", "2026-06-01", 24),
    ],
)
def test_days_follow_the_sites_calendar(zone, eve, hours):
    site = replace(BARN, timezone=zone)
    chosen = publishers(site, home_assistant=True)
    tomorrow = days_at(chosen, parse_time(f"{eve}T22:00", site.zone), 0, outlook=100)["tomorrow"]
    midnight = parse_time(tomorrow["date"], site.zone)
    starts = [parse_time(slot["start"]) for slot in tomorrow["slots"]]
    assert starts == list(range(int(midnight), int(midnight) + hours * 3600, 1800))
    assert days_at(chosen, midnight, 0)["today"]["date"] == tomorrow["date"]
    assert chosen.days.state()[0][0] == midnight


@pytest.mark.parametrize("power_cut", [False, True])
def test_todays_past_slots_survive_a_restart(tmp_path, power_cut):
    field = Field(tmp_path, site=replace(BARN, capacity_w=5000))
    field.settings = replace(field.settings, outputs=OutputSettings(home_assistant=True))
    field.start()
    table = history(days=1)[["power"]]
    field.feed(table[28:40])
    before = field.last("days")["today"]["slots"]
    if not power_cut:
        field.agent.stop()
    field.start()
    field.feed(table[48:49])  # two hours later
    after = field.last("days")["today"]["slots"]
    assert [slot["start"] for slot in after] == [slot["start"] for slot in before]
    assert after[:5] == before[:5] and all(slot["mean"] for slot in after[:12])


def test_every_documented_flag_has_its_plain_words():
    flags = ["stale:temp_air", "weather:stale", "new:{0}"]
    assert [explain(flag) for flag in flags] == [
        "No usable reading of air temperature has come for a while.",
        "The weather forecast is more than a day old.",
        'The forecast is flagged "new:{0}".',
    ]
    pages = "\n".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    rows = "".join(re.findall(r"^\| Flag \|.*\n((?:\|.*\n)+)", pages, re.MULTILINE)).splitlines()
    documented = [flag for row in rows for flag in re.findall(r"`([a-z_:<>]+)`", row.split("|")[1])]
    assert len(documented) > 15
    assert [flag for flag in documented if "is flagged" in explain(flag)] == []
    assert VARIABLE_NAMES.keys() == VARIABLES.keys()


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
    means, lows = sent["emhass"]["pv_power_forecast"], sent["emhass"]["pv_power_forecast_p10"]
    assert list(means.items())[:-4] == list(series.items())
    assert lows == pytest.approx({start: watts / 2 for start, watts in means.items()}, abs=1)


@pytest.mark.parametrize("step", [15, 30, 60])
@pytest.mark.parametrize("offset", [0, 15, 30, 45])
def test_the_last_step_that_emhass_would_repeat_is_zero(step, offset):
    sent = published(publishers(emhass=True), [made_up([3000] * 4)])["emhass"]
    for series in sent.values():
        watts = pd.Series(series.values(), pd.to_datetime(list(series)))
        steps = watts.resample(f"{step}min", offset=f"{offset}min").mean()
        assert steps.iloc[0] > 0 and steps.iloc[-1] == 0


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
