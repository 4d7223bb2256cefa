"""A new user's way through docs/home-assistant.md, then restarts, then EMHASS. `run` starts it.

The steps build on each other, in this order. Only the Supervisor is a stand-in. Screenshots and logs stay
in the trial's folder, under run/.
"""

import contextlib
import json
import re
import socket
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from sunahead_trainer.embedded_broker import free_port
from tests import rig
from tests.supervisor import Supervisor
from tests.system.test_page import CHROMIUM, OFFLINE

from .programs import PATIENCE, USER, Emhass, HomeAssistant, http

ENTITIES = 19
EAST_OF_GREENWICH = (10 - datetime.now(UTC).hour + 12) % 24 - 12
"""In hours. The trial's home lies wherever it is now morning."""
PLACE = {
    "latitude": -20.0,
    "longitude": 15.0 * EAST_OF_GREENWICH,
    "elevation": 100,
    "time_zone": f"Etc/GMT{-EAST_OF_GREENWICH:+}",
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    assert [name for _, name in socket.if_nameindex() if _is_up(name)] == ["lo"], "start this with `run`"
    folder = tmp_path_factory.getbasetemp()
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(rig.broker(folder))
        assistant = HomeAssistant(folder / "config", PLACE)
        stack.callback(assistant.stop)
        assistant.start()
        flow = assistant.api("/api/config/config_entries/flow", {"handler": "mqtt"})
        assistant.api(f"/api/config/config_entries/flow/{flow['flow_id']}", _broker_form(flow, port))
        assistant.api(
            "/api/services/input_number/set_value", {"entity_id": "input_number.east", "value": 2.3}
        )
        supervisor = stack.enter_context(Supervisor(assistant.api, {"host": "127.0.0.1", "port": port}))
        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=CHROMIUM, args=OFFLINE
        )
        tab = browser.new_page(viewport={"width": 1280, "height": 1000}, timezone_id=PLACE["time_zone"])
        tab.set_default_timeout(1000 * rig.PATIENCE)
        running, page_port = stack.enter_context(contextlib.ExitStack()), free_port()
        add_on = folder / "data", assistant.folder, page_port
        yield SimpleNamespace(
            folder=folder,
            port=port,
            assistant=assistant,
            tab=tab,
            page=f"http://127.0.0.1:{page_port}/",
            start_add_on=lambda: running.enter_context(supervisor.add_on(*add_on, emhass=True)),
            stop_add_on=running.close,
        )


def _is_up(interface):
    """A new namespace can have tunnel devices beside loopback. They are down, and so have no route."""
    with open("/proc/net/route") as routes:  # noqa: PTH123
        return interface == "lo" or any(line.split()[0] == interface for line in routes)


def _broker_form(flow, port):
    return {"broker": "127.0.0.1", "port": port} | {
        field["name"]: {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        for field in flow["data_schema"]
        if field.get("type") == "expandable"
    }


def entities(home, accept):
    """Our entities by short name, once `accept` takes their states."""

    def ready(found):
        return len(found) == ENTITIES and accept({name: each["state"] for name, each in found.items()})

    return rig.eventually(lambda: home.assistant.states("sensor.sunahead_home_"), ready, PATIENCE, pause=1)


def forecasting(states):
    figures = [state for name, state in states.items() if re.search("energy|power_(now|next|in)|peak", name)]
    return not {"unknown", "unavailable"} & set(figures)


def next_message(home, name):
    with rig.subscriber(home.port, f"sunahead/home/{name}") as client:
        return client.expect(f"sunahead/home/{name}")


def websocket(home, **message):
    return home.tab.evaluate(
        "message => document.querySelector('home-assistant').hass.callWS(message)", message
    )


def visit(home, path):
    home.tab.goto(home.assistant.url + path)
    home.tab.locator("home-assistant-main").wait_for()


def pick(home, label, entity):
    """Choose an entity in the open dialog, in the field with this label."""
    field = home.tab.locator("ha-selector-entity").filter(has_text=re.compile(label)).first
    field.get_by_text(re.compile("Select an entity|Add entity")).last.click()
    home.tab.locator("ha-picker-combo-box").get_by_text(entity, exact=True).click()
    home.tab.locator("ha-picker-combo-box").wait_for(state="hidden")


def test_the_add_on_starts_and_its_figures_are_unknown_until_it_has_a_reading(home):
    home.start_add_on()
    found = entities(home, lambda states: states["power_forecast_quality"] == "fallback")
    assert {found[name]["state"] for name in ("power_now", "energy_next_hour", "energy_today")} == {"unknown"}
    assert json.loads(http(home.page + "api"))["timezone"] == PLACE["time_zone"]
    home.tab.goto(home.assistant.url)
    for field, text in USER.items():
        home.tab.locator(f"input[name={field}]").fill(text)
    home.tab.keyboard.press("Enter")
    home.tab.locator("home-assistant-main").wait_for()
    assert "Restart Home Assistant" in str(websocket(home, type="persistent_notification/get"))


def test_after_a_restart_the_agent_is_discovered_and_the_form_takes_the_entities(home):
    home.tab.goto("about:blank")
    home.assistant.stop()
    home.assistant.start()
    visit(home, "/config/integrations/dashboard")
    home.tab.locator("ha-config-flow-card").get_by_role("button", name="Add").click()
    for label, entity in [
        ("Solar power", "East roof"),
        ("Solar power", "West roof"),
        ("Weather forecast", "Village"),
        ("Battery charge", "Battery"),
        ("Grid power", "Feed in"),
        ("Outdoor light", "Garden light"),
    ]:
        pick(home, label, entity)
    home.tab.locator("ha-selector-boolean ha-switch").click()  # the grid sensor counts export as positive
    home.tab.screenshot(path=home.folder / "form.png")
    home.tab.get_by_role("button", name="Submit").click()
    home.tab.get_by_role("button", name="Finish").click()


def test_steady_readings_and_the_weather_reach_the_agent_in_its_units(home):
    for _ in range(2):
        assert next_message(home, "sensors") == {
            "power": 3500,
            "battery_soc": 55,
            "grid_power": -700,
            "ghi": 700,
        }
    assert [hour["cloud_coverage"] for hour in next_message(home, "weather")["forecast"]] == list(range(60))
    found = entities(home, lambda states: forecasting(states) and states["weather_age"] != "unknown")
    assert 1000 < float(found["power_now"]["state"]) < 5000
    for day in ("energy_today", "energy_tomorrow"):
        half_hours = sum(slot["pv_estimate"] for slot in found[day]["attributes"]["detailedForecast"])
        assert half_hours / 2 == pytest.approx(float(found[day]["state"]), abs=0.002) and half_hours > 1
    home.tab.goto(home.page)
    home.tab.locator("#today-chart .mean").wait_for()
    home.tab.screenshot(path=home.folder / "page.png", full_page=True)


def test_the_form_refuses_what_does_not_fit_and_a_second_entry(home):
    (entry,) = home.assistant.api("/api/config/config_entries/entry?domain=sunahead")
    flows = "/api/config/config_entries/options/flow"
    flow = home.assistant.api(flows, {"handler": entry["entry_id"]})["flow_id"]
    wrong = {"power": ["sensor.sunahead_home_power_now"], "grid": "sensor.dimmer", "weather": "weather.porch"}
    assert home.assistant.api(f"{flows}/{flow}", wrong)["errors"] == {
        "power": "own_forecast",
        "grid": "unknown_unit",
        "weather": "no_cloud_cover",
    }
    home.assistant.api(
        f"{flows}/{flow}", {"power": ["sensor.east_roof", "sensor.west_roof"], "light": "sensor.garden_light"}
    )
    assert next_message(home, "sensors") == {"power": 3500, "ghi": 700}
    again = home.assistant.api("/api/config/config_entries/flow", {"handler": "sunahead"})
    assert again["reason"] == "already_configured"


def test_a_change_counts_for_its_time_and_half_a_sum_is_not_sent(home):
    topic, west = "sunahead/home/sensors", "/api/states/sensor.west_roof"
    with rig.subscriber(home.port, topic) as client:
        client.expect(topic)
        time.sleep(5)  # a third of the interval
        before = home.assistant.api(west)
        home.assistant.api(west, before | {"state": "4200"})
        assert 4000 < client.expect(topic)["power"] < 6000
        home.assistant.api(west, before | {"state": "unavailable"})
        assert client.expect(topic, lambda readings: "power" not in readings) == {"ghi": 700}
        home.assistant.api(west, before)


def test_the_energy_dashboard_has_the_forecast(home):
    (entry,) = home.assistant.api("/api/config/config_entries/entry?domain=sunahead")
    visit(home, "/config/energy")
    home.tab.get_by_text("Add solar production").click()
    home.tab.get_by_text("Select a statistic").first.click()
    home.tab.locator("ha-picker-combo-box").get_by_text("Solar yield", exact=True).click()
    home.tab.get_by_text("Sunahead home").click()
    home.tab.screenshot(path=home.folder / "energy-settings.png")
    home.tab.get_by_role("button", name="Save").click()
    hours = rig.eventually(lambda: websocket(home, type="energy/solar_forecast"))[entry["entry_id"]][
        "wh_hours"
    ]
    days = next_message(home, "days")
    tomorrow = [wh for start, wh in hours.items() if start.startswith(days["tomorrow"]["date"])]
    assert len(tomorrow) == 24 and sum(tomorrow) == pytest.approx(days["tomorrow"]["energy_wh"], rel=0.01)
    visit(home, "/energy")
    home.tab.locator("hui-energy-solar-graph-card canvas").first.wait_for()
    home.tab.wait_for_timeout(3000)  # the chart is drawn gradually
    home.tab.screenshot(path=home.folder / "energy.png")


def test_the_entities_follow_a_restart_of_the_add_on(home):
    def curve():
        return entities(home, forecasting)["energy_today"]["attributes"]["detailedForecast"]

    before = curve()
    home.stop_add_on()
    entities(home, lambda states: set(states.values()) == {"unavailable"})
    home.start_add_on()
    assert [slot["period_start"] for slot in curve()] == [slot["period_start"] for slot in before]
    assert (home.folder / "data/log").read_text().count("Restart Home Assistant") == 1


def test_everything_is_back_after_a_restart_of_home_assistant(home):
    home.tab.goto("about:blank")
    home.assistant.stop()
    home.assistant.start()
    entities(home, forecasting)
    assert next_message(home, "sensors") == {"power": 3500, "ghi": 700}
    visit(home, "/config/devices/dashboard")
    (forecast,) = websocket(home, type="energy/solar_forecast").values()
    assert sum(forecast["wh_hours"].values()) > 1000
    home.tab.get_by_text("Sunahead home").click()
    home.tab.get_by_text("Energy tomorrow").first.wait_for()
    home.tab.screenshot(path=home.folder / "device.png")
    home.tab.goto("about:blank")


def test_emhass_plans_on_the_payload_and_on_no_sun_once_it_has_run_out(home, tmp_path):
    payload = next_message(home, "emhass")

    def by_half_hour(series):
        return pd.Series(series.values(), pd.to_datetime(list(series))).resample("30min").mean()

    def planned(parameters):
        table = pd.read_csv(emhass.plan(parameters), index_col="timestamp")
        assert set(table["optim_status"]) == {"Optimal"}
        return table["P_PV"].set_axis(pd.to_datetime(table.index, utc=True))

    with Emhass(tmp_path, PLACE, home.assistant) as emhass:
        for key, bias in (("pv_power_forecast", 0), ("pv_power_forecast_p10", 1)):
            plan = planned(payload | {"weather_forecast_pv_quantile_bias": bias})[1:]
            assert plan.max() > 100
            assert plan.to_numpy() == pytest.approx(by_half_hour(payload[key])[plan.index].to_numpy(), abs=1)
        # But for its zeros, the series would end in the morning sun, which EMHASS holds through the night.
        stale = {
            key: {
                (pd.Timestamp(start) - pd.Timedelta(days=3)).isoformat(): watts
                for start, watts in series.items()
            }
            for key, series in payload.items()
        }
        assert planned(stale).max() == 0


def test_home_assistant_has_logged_no_complaint_of_us(home):
    home.assistant.stop()
    log = (home.assistant.folder / "log").read_text()
    ours = [line for line in log.splitlines() if re.search("sunahead|value_json|components.mqtt", line)]
    assert [line for line in ours if "has not been tested by Home Assistant" not in line] == []
