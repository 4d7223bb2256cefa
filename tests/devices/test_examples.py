"""Each file in deploy/sensors, fed what its device publishes."""

import dataclasses
import json

import pytest

from sunahead_agent.sensors.causes import Cause
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.units import ENERGY, units_of
from sunahead_agent.variables import VARIABLES
from tests import rig
from tests.devices.bench import EXAMPLES, NOON, RELEASED_EXAMPLES, ROOT, Bench


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_can_be_appended_to_a_site_file_and_is_tested_and_listed(tmp_path, name):
    assert load_settings(rig.write_site(tmp_path, extra=EXAMPLES[name])).sensors
    assert any(test.startswith(f"test_{name}") for test in globals())
    assert f"deploy/sensors/{name}.toml" in (ROOT / "docs/sensors.md").read_text()


def test_victron_holds_a_value_until_the_inverter_leaves():
    bench, topic = Bench(EXAMPLES["victron"]), "N/c0619ab12345/pvinverter/20/Ac/Power"
    assert bench.send(topic, {"value": 2140}) == []
    assert bench.send(topic, {"value": None}, 20) == [("power", 2140, 0, 20)]
    assert bench.send(topic, {"value": 900}, 30) == []
    assert bench.held(60) == [("power", 900, 30, 60)]
    assert bench.send(topic, b"", 70) == [("power", 900, 60, 70)]
    assert bench.held(600) == []
    assert bench.rejected == {"invalid": 1, "empty": 1}


def test_victron_is_woken_and_then_kept_awake():
    reader = Bench(EXAMPLES["victron"]).reader
    sent = [(t, *m) for t in range(100) for m in reader.keepalives(t, connected_anew=t in (0, 70))]
    topic, quiet = "R/c0619ab12345/keepalive", b'{"keepalive-options":["suppress-republish"]}'
    expected = [(0, b""), (30, quiet), (60, quiet), (70, b"")]
    assert sent == [(t, topic, payload, False) for t, payload in expected]


def test_opendtu_adds_up_what_is_reachable():
    bench, east, west = Bench(EXAMPLES["opendtu"]), "solar/116180000001/", "solar/116180000002/"
    assert bench.send(east + "0/power", "640", retained=True) == []
    assert bench.send(east + "0/power", "412.6", 1) == []
    assert bench.send(west + "0/power", "100", 2) == [("power", 512.6, 2)]
    bench.send(east + "status/reachable", "0", 3)
    assert bench.send(east + "0/power", "412.6", 6) == []
    assert bench.send(west + "0/power", "90", 7) == [("power", 90, 7)]  # no share is known yet
    assert bench.rejected == {"retained": 1, "unavailable": 1}


def test_opendtu_adds_up_its_limits():
    bench = Bench(EXAMPLES["opendtu"])
    east, west = (f"solar/11618000000{n}/status/limit_absolute" for n in (1, 2))
    bench.send(east, "600.00", retained=True)
    bench.send(west, "800.00", retained=True)
    assert bench.send(west, "150.00", 10)[-1][:2] == ("power_limit", 750)
    assert bench.held(80_000)[-1] == ("power_limit", 750, 79_980, 80_000)


def test_the_released_opendtu_example_is_curtailed_from_the_moment_that_either_inverter_is():
    bench = Bench(RELEASED_EXAMPLES["opendtu"])
    east, west = (f"solar/11618000000{n}/status/limit_relative" for n in (1, 2))
    bench.send(east, "100.00", retained=True)
    bench.send(west, "100.00", retained=True)
    assert latest(bench.send(west, "40.00", 10)) == {"curtailed": 1, "relative_limit": 40}
    assert latest(bench.send(east, "70.00", 20)) == {"curtailed": 1, "relative_limit": 40}
    bench.send(east, "100.00", 30)
    assert latest(bench.send(west, "100.00", 30)) == {"curtailed": 0, "relative_limit": 100}


def latest(readings):
    return {variable: value for variable, value, *_ in readings}


def test_zero_export():
    bench, inverter = Bench(EXAMPLES["zero_export"]), "solar/116180000001/"
    readings = bench.send(inverter + "status/limit_absolute", "184.00") + bench.send(
        inverter + "0/power", "183.1"
    )
    readings += bench.send("tele/meter/SENSOR", {"Time": "2026-06-01T12:00:00", "SML": {"Power_curr": 12}})
    assert [reading[:2] for reading in readings] == [
        ("power_limit", 184),
        ("power", 183.1),
        ("grid_power", 12),
    ]


def test_hybrid():
    bench = Bench(EXAMPLES["hybrid"])
    bench.send("solar_assistant/total/battery_state_of_charge/state", "100", retained=True)
    bench.send("solar_assistant/inverter_1/grid_power/state", "0", retained=True)
    bench.send("solar_assistant/inverter_1/pv_power/state", "410", 9 * 3600)
    assert latest(bench.held(9 * 3600 + 60)) == {"power": 410, "battery_soc": 100, "grid_power": 0}


def test_evcc():
    bench = Bench(EXAMPLES["evcc"])
    bench.send("evcc/status", "online", retained=True)
    sent = {"pvPower": "3120", "grid/power": "-1850.4", "battery/soc": "87"}
    readings = [
        reading for topic, value in sent.items() for reading in bench.send(f"evcc/site/{topic}", value)
    ]
    assert latest(readings) == {"power": 3120, "grid_power": -1850.4, "battery_soc": 87}


def test_energy_counter():
    bench = Bench(EXAMPLES["energy_counter"])
    for step, kwh in enumerate([1.2, 1.25, 1.325]):
        readings = bench.send("tele/roof/SENSOR", {"ENERGY": {"Today": kwh}}, 300 * step)
    assert readings == [("power", 900, 300, 600)]


def test_ahoydtu():
    bench = Bench(EXAMPLES["ahoydtu"])
    bench.send("inverter/roof/available", "2", retained=True)
    assert bench.send("inverter/roof/ch0/P_AC", "388.200") == [("power", 388.2, 0)]
    bench.send("inverter/roof/ch0/active_PowerLimit", "80.000")
    assert bench.held(60)[-1] == ("power_limit", 640, 0, 60)
    bench.send("inverter/roof/available", "4", 61)
    assert bench.send("inverter/roof/ch0/P_AC", "388.200", 62) == []


def test_tasmota_goes_by_arrival_or_on_the_messages_clock_by_its_local_stamp():
    bench, payload = Bench(EXAMPLES["tasmota"]), {"Time": "2026-06-01T12:05:00", "ENERGY": {"Power": 640}}
    bench.send("tele/roof/LWT", "Online", retained=True)
    assert bench.send("tele/roof/SENSOR", payload, 3900) == [("power", 640, 3900)]
    assert bench.send("tele/roof/SENSOR", payload, None) == [("power", 640, 300)]
    assert bench.send("tele/roof/SENSOR", payload, 400, retained=True) == [("power", 640, 300)]
    bench.send("tele/roof/LWT", "Offline")
    assert bench.send("tele/roof/SENSOR", payload, 400, retained=True) == []


@pytest.mark.parametrize("stamped", [False, True])
def test_shelly_leaves_out_what_has_not_changed(stamped):
    bench = Bench(EXAMPLES["shelly"])

    def notify(at, status):
        payload = {"method": "NotifyStatus", "params": {"ts": NOON + at, "switch:0": status}}
        return bench.send("shellyplus1pm-a8032ab12345/events/rpc", payload, None if stamped else at)

    notify(0.2, {"apower": -512.3})
    readings = notify(3000, {"aenergy": {"total": 7}}) + notify(6000, {"apower": -20})
    assert len(readings) == 100
    assert (readings[0], readings[-1]) == (("power", 512.3, 0.2, 60), ("power", 512.3, 5940, 6000))
    assert not bench.rejected


def test_esphome():
    bench, topic = Bench(EXAMPLES["esphome"]), "mast/sensor/irradiance/state"
    assert bench.send(topic, "731.4", retained=True) == bench.send(topic, "nan") == []
    assert bench.send(topic, "731.4") == [("ghi", 731.4, 0)]
    assert bench.send("mast/sensor/temperature/state", "-3.5") == [("temp_air", -3.5, 0)]


def test_weewx():
    bench = Bench(EXAMPLES["weewx"])
    loop = {"dateTime": str(NOON), "radiation_Wpm2": "655.0", "outTemp_F": "71.2", "windDir": "None"}
    assert bench.send("weather/loop", loop, None) == [("ghi", 655, 0), ("temp_air", 21.78, 0)]
    loop = {"outHumidity": "40.0", "windSpeed_mph": "10.0", "windDir": "283.5", "pressure_inHg": "28.1"}
    assert [reading[1] for reading in bench.send("weather/loop", loop)] == [40, 4.47, 283.5, 951.58]


def test_ecowitt2mqtt():
    row = {"solarradiation": 612.4, "temp": 50, "humidity": 61, "windspeed": 5, "winddir": 90, "baromabs": 28}
    readings = Bench(EXAMPLES["ecowitt2mqtt"]).send("ecowitt2mqtt/station", row)
    assert [reading[1] for reading in readings] == [612.4, 10, 61, 2.24, 90, 948.19]


def test_rtl_433_ignores_the_neighbours():
    bench, topic = Bench(EXAMPLES["rtl_433"]), "rtl_433/attic/events"
    ours = {"model": "Fineoffset-WH65B", "id": 77, "light_lux": 64200}
    ours |= {"temperature_C": 18.4, "humidity": 61, "wind_avg_m_s": 2.1}
    assert bench.send(topic, ours | {"id": 78}) == bench.send(topic, ours | {"model": "Other"}) == []
    assert [reading[1] for reading in bench.send(topic, ours)] == [509.52, 18.4, 61, 2.1]
    assert not bench.rejected


def test_home_assistant():
    bench, topic = Bench(EXAMPLES["home_assistant"]), "statestream/sensor/pv_power/state"
    bench.send(topic, "640", retained=True)
    bench.send("statestream/sensor/outdoor_temperature/state", "18.5", retained=True)
    bench.send("statestream/binary_sensor/pv_limited/state", "off", retained=True)
    assert latest(bench.held(60)) == {"temp_air": 18.5, "curtailed": 0}
    bench.send(topic, "1520.5", 60)
    assert bench.send(topic, '"1400"', 70) == [("power", 1520.5, 60, 70)]
    assert bench.send(topic, "unavailable", 80) == [("power", 1400, 70, 80)]
    assert bench.send(topic, "unknown", 90) == bench.send(topic, "5", 100) == []
    assert bench.send("homeassistant/status", "offline", 110) == [("power", 5, 100, 110)]
    assert "power" not in [reading[0] for reading in bench.held(180)]


def metric(at, site="a", name="pv"):
    return {"name": name, "tags": {"site": site}, "fields": {"power": 1520.5 + at}, "timestamp": NOON + at}


@pytest.mark.parametrize(
    "payloads",
    [
        [metric(0), metric(0, "b"), metric(10)],
        [{"metrics": [metric(10), metric(0, name="load"), metric(0)]}],
        [json.dumps([metric(0), metric(10, "b"), metric(10)])],
        [f"pv,site=a power=1520.5 {NOON:.0f}000000000\n", f"pv,site=a n=3i,power=1530.5 {NOON + 10:.0f}000"],
        [
            f'pv,host=my\\ pi,site=a note="a, b=\\" c",power=1520.5 {NOON:.0f}000000000\r\n'
            f"broken=\npv,site=b power=1i {NOON:.0f}\npv,site=a power=1.5305e3 {NOON + 10:.0f}000000000"
        ],
    ],
)
def test_telegraf_in_each_of_its_forms(payloads):
    bench = Bench(EXAMPLES["telegraf"])
    readings = [reading for payload in payloads for reading in bench.send("telegraf/pv", payload, 15)]
    assert readings == [("power", 1520.5, 0), ("power", 1530.5, 10)]


def test_the_docs_name_every_cause_unit_and_setting():
    page = (ROOT / "docs/sensors.md").read_text()
    names = [*Cause, *(field.name for field in dataclasses.fields(Sensor))]
    assert [name for name in names if f"`{name}`" not in page] == []
    assert all(", ".join(units_of(name)) in page for name in (*VARIABLES, ENERGY) if name != "curtailed")
