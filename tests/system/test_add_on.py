"""The add-on's start script against a stand-in Supervisor. deploy/home-assistant/trial has the real thing."""

import json
import re
import subprocess
import tomllib
import urllib.request

import pytest

from sunahead_agent.settings.file import load_settings
from sunahead_trainer.embedded_broker import free_port
from tests import rig
from tests.supervisor import ADD_ON, ROOT, Supervisor

HOME = {"latitude": -26.2, "longitude": 28, "elevation": 1700, "time_zone": "Africa/Johannesburg"}
PASSWORD = 'a "quoted" $ecret'


def test_the_add_on_and_the_integration_have_the_agents_version_and_all_their_files():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    manifest = json.loads(
        (ROOT / "deploy/home-assistant/custom_components/sunahead/manifest.json").read_text()
    )
    assert ADD_ON["version"] == manifest["version"] == version
    assert ADD_ON["options"].keys() == {key for key, kind in ADD_ON["schema"].items() if kind[-1] != "?"}
    sources = re.findall(r"^COPY (.+) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert sources and all((ROOT / name).exists() for line in sources for name in line.split())


@pytest.mark.skipif(not rig.MOSQUITTO, reason="only Mosquitto checks the password")
def test_the_add_on_sets_itself_up_and_keeps_its_state_over_an_upgrade(tmp_path):
    data, config, page_port, posted = tmp_path / "data", tmp_path / "config", free_port(), []
    installed = config / "custom_components" / "sunahead"
    config.mkdir()
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "addons", PASSWORD], check=True)

    def core(path, body):
        posted.extend([body["message"]] if body else [])
        return [] if body else HOME

    def page():
        """As ingress asks for it: from the Supervisor's address, under the name that the user typed."""
        request = urllib.request.Request(f"http://127.0.0.1:{page_port}/api", headers={"Host": "ha.example"})
        with urllib.request.urlopen(request) as answer:
            return json.load(answer)

    def log():
        return (data / "log").read_text()

    with (
        rig.broker(tmp_path, settings=f"allow_anonymous true\npassword_file {tmp_path / 'users'}") as port,
        rig.subscriber(port) as client,
        Supervisor(core) as supervisor,
    ):
        with supervisor.add_on(
            data, config, page_port, capacity_w=4000, export_limit_w=0, evcc=True
        ) as add_on:
            rig.eventually(lambda: "Install and start the Mosquitto broker" in log())
            supervisor.mqtt = {
                "host": "127.0.0.1",
                "port": str(port),
                "username": "addons",
                "password": PASSWORD,
            }
            client.expect("homeassistant/device/sunahead_home/config")
            client.expect("sunahead/home/evcc")
            assert rig.eventually(page)["timezone"] == HOME["time_zone"]
            client.publish("sunahead/home/sensors", {"temp_air": 21})
            client.publish("sunahead/home/sensors", "junk, which brings a new health message")
            client.expect(
                "sunahead/home/health", lambda health: health["sensors"].get("temp_air") is not None
            )
        assert add_on.returncode == 0
        settings = load_settings(data / "site.toml")
        assert (settings.site.latitude, settings.site.altitude, settings.site.export_limit_w) == (
            -26.2,
            1700,
            0,
        )
        assert settings.page.proxy == settings.page.host == "127.0.0.1"
        assert PASSWORD not in (data / "site.toml").read_text() + log()
        assert supervisor.options.pop("ingress_panel") and len(posted) == 1

        (installed / "of_an_older_version.py").touch()
        with supervisor.add_on(data, config, page_port, more_settings="[agent]\nkeep_days = 30"):
            assert rig.eventually(page)["health"]["sensors"]["temp_air"] is not None
        assert load_settings(data / "site.toml").agent.keep_days == 30
        assert (installed / "manifest.json").exists() and not (installed / "of_an_older_version.py").exists()
        assert len(posted) == 2 and not supervisor.options
