"""The release's commands, flags and settings still work, and its own `sunahead` still serves a new agent."""

import re
import tomllib

import pandas as pd
import pytest

import sunahead_agent.cli
import sunahead_trainer.cli
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.settings.file import load_settings
from tests import rig
from tests.release.released import FIXTURES, fixture, unpack_release
from tests.updates.bench import keyed_site
from tests.weather import BARN, history

MAINS = {"sunahead": sunahead_trainer.cli.main, "sunahead-agent": sunahead_agent.cli.main}


@pytest.mark.parametrize(("command", "flags"), fixture("commands.json").items())
def test_a_command_has_its_released_flags(command, flags, capsys):
    program, *words = command.split()
    with pytest.raises(SystemExit, match="0"):
        MAINS[program]([*words, "--help"])
    assert set(flags) <= set(re.findall(r"--?\w[\w-]*", capsys.readouterr().out))


def test_every_released_setting_keeps_its_name_and_value():
    path = FIXTURES.with_name("every_setting.toml")

    def assert_same(read, written):
        if isinstance(written, dict):
            for key, value in written.items():
                assert_same(read[key] if isinstance(read, dict) else getattr(read, key), value)
        elif isinstance(written, list):
            for pair in zip(read, written, strict=True):
                assert_same(*pair)
        else:
            assert read in (written, path.parent / str(written))

    assert_same(load_settings(path), tomllib.loads(path.read_text()))


@pytest.mark.parametrize("example", sorted((FIXTURES / "sensors").iterdir()), ids=lambda path: path.stem)
def test_a_site_file_copied_from_a_released_example_subscribes_as_before(example, tmp_path):
    reader = SensorReader(load_settings(rig.write_site(tmp_path, extra=example.read_text())))
    assert {sensor["topic"] for sensor in tomllib.loads(example.read_text())["sensors"]} <= set(reader.topics)


def test_the_released_command_pushes_pulls_and_rolls_back(tmp_path, port):
    python, site = unpack_release(tmp_path / "release"), keyed_site(tmp_path, port)
    table = history(days=1)[["power", "ghi"]][28:60]

    def released(*arguments):
        return python("-m", "sunahead_trainer", *arguments, "--site", site, "--key", tmp_path / "fleet.key")

    with rig.subscriber(port) as client, rig.agent(site):
        client.expect(BARN.topic("status"), lambda status: status == "online")
        assert "barn-tsc-mlp" in released("push", FIXTURES / "models" / "tsc-mlp")
        for time, row in table.iterrows():
            client.publish(BARN.topic("sensors"), {"time": time.isoformat(), **row})
        last = client.expect(BARN.topic("forecast/power"), lambda f: f["issued"] == "2024-05-01T15:00:00Z")
        assert last["model"].startswith("barn-tsc-mlp")
        released("pull", "--out", tmp_path / "pulled.csv")
        assert "model starter" in released("rollback")
    pulled = pd.read_csv(tmp_path / "pulled.csv", index_col="time", parse_dates=True)
    assert pulled.to_numpy() == pytest.approx(table.to_numpy())
