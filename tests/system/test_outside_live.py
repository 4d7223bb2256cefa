"""Weather and neighbours through the whole agent, held against the backtest."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sunahead as api
from sunahead_agent.messages import Message, json_message
from sunahead_agent.observations.neighbours import Sky
from sunahead_agent.sensors.sky import sky_message
from sunahead_agent.sensors.weather import native_document
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.store import weather_archive
from sunahead_agent.times import HOUR, format_time
from sunahead_trainer.history.weather_file import read_weather, weather_forecasts
from tests import rig
from tests.field import Field
from tests.outside import upwind, weather_table
from tests.updates.bench import keyed_site
from tests.weather import BARN, history

FIGURES = ["mean", "p10", "p50", "p90"]
SIZED = replace(BARN, capacity_w=5000, tilt=30, azimuth=200)
ACCESS_LIST = Path(__file__).parents[2] / "deploy/mosquitto/sunahead.acl"


def field_with(folder, neighbours, **options):
    field = Field(folder, **options)
    field.agent.stop()
    field.settings = replace(field.settings, neighbours=neighbours)
    field.start()
    return field


def tell_weather(field, document, retained=False):
    field.agent.on_message(json_message(BARN.topic("weather"), document, retained))


def largest_difference(payloads, table):
    """Over all slots that were both published and backtested, of which there must be many."""
    live = pd.DataFrame({"issued": each["issued"], **slot} for each in payloads for slot in each["slots"])
    live = live.assign(**{name: pd.to_datetime(live[name]) for name in ("issued", "start", "end")})
    both = live.merge(table, on=["issued", "start", "end"], suffixes=("", "_backtest"))
    assert len(both) > 100
    return np.abs(both[FIGURES].to_numpy() - both[[f"{name}_backtest" for name in FIGURES]].to_numpy()).max()


def test_real_agents_with_weather_equal_the_backtest_and_pull_gives_the_weather_back(
    tmp_path, port, sunahead
):
    whole = history(days=2, step=30, seed=2)
    table, weather = whole[["power"]], tmp_path / "weather.csv"
    weather_table(whole).to_csv(weather, index=False)
    fleet = {BARN: table, **dict([upwind(whole), upwind(whole, "dairy", 60, 40)])}
    files = {}
    for site, rows in fleet.items():
        folder = tmp_path / "fleet" / site.id
        extra = "[neighbours]\nshare = true\nnearest = 5"
        site_file = keyed_site(folder, port, site, extra=extra)
        files[site] = rig.write_tidy(folder / "history.csv", rows), "--site", site_file
    topics = "sunahead/+/status", "sunahead/+/forecast/+", "sunahead/barn/outlook/+", "sunahead/barn/health"
    with rig.subscriber(port, *topics) as client, contextlib.ExitStack() as agents:
        for site in fleet:
            agents.enter_context(rig.agent(files[site][2]))
            client.expect(site.topic("status"), lambda status: status == "online")
        for site in reversed(fleet):  # the barn comes last, so it has its neighbours' future all along
            assert sunahead("replay", *files[site], *["--weather", weather] * (site == BARN)).status == 0
            last = format_time(fleet[site].index[-1].timestamp())
            client.expect(
                site.topic(f"forecast/{site.targets[0]}"), lambda each, at=last: each["issued"] == at
            )
        health = client.expect(BARN.topic("health"))
        key, pulled = files[BARN][2].with_name("fleet.key"), tmp_path / "pulled.csv.gz"
        result = sunahead(
            "pull", *files[BARN][1:], "--key", key, "--out", tmp_path / "out.csv", "--weather", pulled
        )
    assert "Wrote 2 weather forecasts" in result.out
    np.testing.assert_equal(read_weather(pulled), read_weather(weather))

    settings = api.load_settings(files[BARN][2])
    expected = api.backtest(table, settings, weather=weather, neighbours=tmp_path / "fleet")
    without = api.backtest(table, settings, weather=weather)
    forecasts, outlooks = (client.payloads(BARN.topic(f"{kind}/power")) for kind in ("forecast", "outlook"))
    assert (
        largest_difference(forecasts, expected.forecasts)
        < 0.1
        < 100
        < largest_difference(forecasts, without.forecasts)
    )
    assert largest_difference(outlooks, expected.outlooks) < 0.1
    assert [(each["site"], each["distance_km"]) for each in health["neighbours"]["sites"]] == [
        ("mill", 21),
        ("dairy", 39),
    ]
    assert health["neighbours"]["gain"]["power"] > 0 and health["errors"] == 0


@pytest.mark.skipif(not rig.MOSQUITTO, reason="the access list is Mosquitto's")
def test_the_access_list_lets_a_site_read_skies_and_write_only_its_own(tmp_path):
    with (
        rig.broker(tmp_path, settings=f"allow_anonymous true\nacl_file {ACCESS_LIST}") as port,
        Broker(MqttSettings(port=port, username="barn"), ["sunahead/#"]) as barn,
        Broker(MqttSettings(port=port, username="mill"), []) as mill,
    ):
        barn.wait_until_connected()
        mill.wait_until_connected()
        for topic in ("sunahead/mill/sensors", "sunahead/dairy/sky", "sunahead/mill/sky"):
            mill.publish(Message(topic, b"1"), wait=True)
        listener = rig.Subscriber(barn)
        listener.expect("sunahead/mill/sky")
    assert len(listener.received) == 1


def test_a_restart_and_silent_nights_change_nothing_that_was_learned(tmp_path):
    whole = history(days=3, step=30, seed=2)
    table, weather = whole[["power"]].query("power > 0"), weather_table(whole)
    mill, sky = upwind(whole)
    (tmp_path / "fleet/mill").mkdir(parents=True)
    rig.write_site(tmp_path / "fleet/mill", mill)
    rig.write_tidy(tmp_path / "fleet/mill/history.csv", sky)
    sender = field_with(tmp_path, NeighbourSettings(share=True), site=mill)
    sender.feed(sky)
    skies = {
        json.loads(each.payload)["time"]: each for each in sender.sent if each.topic == mill.topic("sky")
    }

    field = field_with(tmp_path, NeighbourSettings(sites=("mill",)))
    for forecast in weather_forecasts(weather, "weather"):
        tell_weather(field, native_document(forecast))
    for time, power in table["power"].items():
        for stamp in [stamp for stamp in skies if stamp <= format_time(time.timestamp())]:
            field.agent.on_message(skies.pop(stamp))
        field.say(time.timestamp(), power=power)
        if time == pd.Timestamp("2024-05-03T10:00Z"):
            field.agent.stop()
            field.start()
    expected = api.backtest(table, field.settings, weather=weather, neighbours=tmp_path / "fleet")
    assert largest_difference(field.payloads("forecast/power"), expected.forecasts) < 0.1
    assert largest_difference(field.payloads("outlook/power"), expected.outlooks) < 0.1
    assert field.health["outlook_skill"]["power"]["skill"] > 0
    assert not field.payloads("sky") and field.health["errors"] == 0


def test_on_the_system_clock_new_weather_renews_the_outlook_and_a_repeat_keeps_its_age(tmp_path):
    field = Field(tmp_path, "system", SIZED, now="2024-06-01T00:10:20Z")
    assert (field.health["weather"], field.last("outlook/power")["weather_issued"]) == (None, None)
    rows = [
        {"datetime": format_time(field.now // HOUR * HOUR + HOUR * n), "cloud_coverage": 100}
        for n in range(48)
    ]
    for _ in range(3):
        tell_weather(field, rows)
        field.wait(60)
    before, after = field.payloads("outlook/power")[-2:]
    assert (after["issued"], after["weather_issued"]) == ("2024-06-01T00:11:00Z", "2024-06-01T00:10:20Z")
    assert after["energy"]["tomorrow"]["mean"] <= 0.8 * before["energy"]["tomorrow"]["mean"]
    assert field.health["weather"] | {"weight": None} == {
        "issued": "2024-06-01T00:10:20Z", "age_s": 180, "hours": 47, "weight": None,
        "source": "topic", "error": None, "credit": None,
    }  # fmt: skip


def test_only_sound_daylight_is_shared_and_it_tells_no_watts(tmp_path):
    field = field_with(tmp_path, NeighbourSettings(share=True), site=SIZED)
    table = history(days=2, step=60, cloudy=False)[["power"]].assign(curtailed=0.0)
    table.loc["2024-05-02 11:00":"2024-05-02 12:00", ["power", "curtailed"]] = 800.0, 1.0
    field.feed(table)
    skies = {sky["time"][11:13]: sky for sky in field.payloads("sky") if sky["time"] > "2024-05-02"}
    assert {"09", "10", "15"} <= set(skies) and not {"01", "11", "12", "22"} & set(skies)
    assert skies["09"] == {
        "schema": 1, "site": "barn", "time": "2024-05-02T09:00:00Z",
        "clear_sky_index": pytest.approx(1, abs=0.15), "latitude": 48.15, "longitude": 11.6,
    }  # fmt: skip


def test_the_nearest_that_share_are_picked_whatever_their_clocks_and_lies(tmp_path):
    field = field_with(tmp_path, NeighbourSettings(nearest=2), clock="system", now="2024-06-01T10:00:10Z")

    def tell(name, longitude, late=0, index=0.5):
        sky = Sky(name, int(field.now - late), index, 48.15, longitude)
        field.agent.on_message(sky_message(replace(BARN, id=name), sky))

    def heard():
        field.wait(60)
        return {each["site"]: each["age_s"] for each in field.health["neighbours"]["sites"]}

    for number in range(200):
        tell(f"far{number}", 12.5 + number / 100)
    tell("barn", 11.6)
    tell("liar", 11.6, index=40)
    tell("fast-clock", 11.7, late=-HOUR)
    tell("slow-clock", 11.8, late=HOUR)
    assert heard() == {"fast-clock": 50, "slow-clock": HOUR + 50}
    assert field.health["rejected"] == {"invalid": 1}
    field.wait(49 * HOUR)
    tell("far0", 12.5)
    tell("beyond", 13.0)
    assert heard() == {"far0": 50}


def test_kept_forecasts_are_bounded_paged_and_outlive_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(weather_archive, "MOST_BYTES", 100_000)
    path, random = tmp_path / "weather.sqlite", np.random.default_rng(0)
    archive, payloads = (
        weather_archive.WeatherArchive(path, keep_days=2),
        [random.bytes(9000) for _ in range(15)],
    )
    for hour, payload in enumerate(payloads):
        archive.keep(hour * HOUR, payload, False)
    assert [payload for payload, _ in archive.latest(99)] == payloads[-12:]
    first = archive.page(0, 99 * HOUR, 0)
    assert len(first["forecasts"]) == 5 and len(archive.page(0, 10 * HOUR, first["next"])["forecasts"]) == 3
    archive.keep(9999 * HOUR, b"one wrong stamp", False)
    assert len(archive.latest(99)) == 13
    archive.keep(9999 * HOUR, b"borne out", False)
    assert len(archive.latest(99)) == 2

    path.write_bytes(b"not a database" * 100)
    assert archive.latest(99) == [] and "set aside" in archive.error
    archive.keep(0, b"new", True)
    assert (archive.latest(99), archive.error) == ([(b"new", True)], None)
