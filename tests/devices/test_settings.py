import pytest

from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.errors import InputError
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.settings.file import load_settings
from tests.devices.bench import sensor

SITE = '[site]\nid = "barn"\nlatitude = 48\nlongitude = 11\ntargets = ["ghi"]\n'


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (sensor("spBv1.0/plant/DDATA/edge/pv"), "line 8: sensors[1].topic is a Sparkplug topic"),
        (sensor("inverter/roof/ch1/Irradiation", "ghi"), "a percentage of the module's rating"),
        (sensor(variable="Power"), 'Did you mean "power"?'),
        (sensor() + sensor("b", unit='"kWh"'), "line 12: sensors[2].unit is 'kWh'"),
        (sensor(unit='"Wh"'), "If this is an energy counter, add `counter = true`."),
        (sensor(counter="true"), "needs a `unit` of energy beside it. Use one of: Wh, kWh"),
        (sensor(counter="true", unit='"kW"'), "no unit of energy. Use one of: Wh, kWh"),
        (sensor(variable="ghi", counter="true"), 'applies to `variable = "power"` only'),
        (sensor(decimal='";"'), "sensors[1].decimal cannot be ';'"),
        (sensor(sign=2), "Use -1 where production reads negative"),
        (sensor(scale=0), "sensors[1].scale is 0"),
        (sensor(""), "Give an MQTT topic"),
        (sensor("a "), "no blank at either end"),
        (sensor("a/#/b"), "A + must fill a whole level"),
        (sensor("a+"), "A + must fill a whole level"),
        (sensor(path='""'), "leave the line out"),
        (sensor(path=5), "must be text in quotes"),
        (sensor(below=100), 'applies to `variable = "curtailed"` only'),
        (sensor(variable="curtailed", unit='"%"'), "set `below = 100`"),
        (sensor(timezone='"CEST"'), "no time zone"),
        (sensor(availability='{ topic = "a/+" }'), "without + or #"),
        (sensor(keepalive='{ topic = "W/x/keepalive" }'), "where Venus OS takes commands"),
        (sensor(keepalive='{ topic = "R/x", every = 5 }'), 'Did you mean "every_s"?'),
        (sensor() + sensor(), "would count it twice"),
        (sensor("a", "ghi") + sensor("b", "ghi"), "can come from several. Keep the best one"),
        ("[outputs]\nhomeassistant = true", 'Did you mean "home_assistant"?'),
        ("[outputs]\nevcc = true", 'Add "power" to site.targets'),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, tables, message):
    (tmp_path / "site.toml").write_text(SITE + tables)
    with pytest.raises(InputError) as error:
        settings = load_settings(tmp_path / "site.toml")
        SensorReader(settings), Publishers(settings)
    assert message in str(error.value)
