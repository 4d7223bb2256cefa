"""Home Assistant and EMHASS as processes on loopback, each set up to stay there."""

import json
import os
import subprocess
import urllib.parse
import urllib.request
from pathlib import Path

from sunahead_trainer.embedded_broker import free_port
from tests import rig

INSTALLED = Path(os.environ["TRIAL_FOLDER"])
PATIENCE = 180
USER = {"username": "trial", "password": "trial-password"}
_HTTP_SETTINGS = """
import json, sys
from homeassistant.components.http.config import HTTP_STORAGE_SCHEMA
print(json.dumps(HTTP_STORAGE_SCHEMA({"server_host": ["127.0.0.1"], "server_port": int(sys.argv[1])})))
"""


def http(url, body=None, token=None):
    """Get `url`, or post `body` as JSON, or as a form if it is bytes. Returns the answer's text."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    if isinstance(body, dict):
        body, headers["Content-Type"] = json.dumps(body).encode(), "application/json"
    with urllib.request.urlopen(urllib.request.Request(url, body, headers), timeout=PATIENCE) as answer:
        return answer.read().decode()


class HomeAssistant:
    """A new installation in `folder`, at `place`."""

    def __init__(self, folder, place):
        self.folder, self._port = folder, free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self._python = INSTALLED / "home-assistant/bin/python"
        self._process = self.token = None
        (folder / ".storage").mkdir(parents=True)
        entities = Path(__file__).with_name("configuration.yaml").read_text()
        (folder / "configuration.yaml").write_text(f"{entities}homeassistant: {json.dumps(place)}\n")
        self._keep_off_the_network()

    def start(self):
        command = [self._python, "-m", "homeassistant", "--config", self.folder, "--skip-pip"]
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        if not self.token:
            self.token = rig.eventually(self._first_user, timeout=PATIENCE, pause=1)
        rig.eventually(lambda: self.api("/api/config")["state"] == "RUNNING", timeout=PATIENCE, pause=1)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait(PATIENCE)

    def api(self, path, body=None):
        return json.loads(http(self.url + path, body, self.token))

    def states(self, prefix):
        """The entities whose id begins with `prefix`, by the rest of it."""
        found = (state for state in self.api("/api/states") if state["entity_id"].startswith(prefix))
        return {state["entity_id"].removeprefix(prefix): state for state in found}

    def _first_user(self):
        client = {"client_id": f"{self.url}/"}
        code = self.api("/api/onboarding/users", {**USER, **client, "name": "Trial", "language": "en"})
        form = {**client, "grant_type": "authorization_code", "code": code["auth_code"]}
        return self.api("/auth/token", urllib.parse.urlencode(form).encode())["access_token"]

    def _keep_off_the_network(self):
        """Listen on loopback only, and leave out the integrations that would be added to call a service."""
        long_ago = "2026-01-01T00:00:00+00:00"
        listening = json.loads(subprocess.check_output([self._python, "-c", _HTTP_SETTINGS, str(self._port)]))
        listening |= {"created_at": long_ago, "error": None, "error_message": None}
        self._store("http", (3, 2), stable=listening, pending=None, yaml_migration_done=True)
        self._store("onboarding", (4, 1), done=["analytics", "core_config", "integration"])
        disabled = {
            "disabled_by": "user", "source": "system", "unique_id": None, "version": 1, "minor_version": 1,
            "subentries": [], "pref_disable_new_entities": False, "pref_disable_polling": False,
            **dict.fromkeys(("created_at", "modified_at"), long_ago),
            **{key: {} for key in ("data", "options", "discovery_keys")},
        }  # fmt: skip
        names = ("domain", "entry_id", "title")
        entries = [disabled | dict.fromkeys(names, domain) for domain in ("analytics", "marketplace")]
        self._store("core.config_entries", (1, 5), entries=entries)

    def _store(self, key, version, **data):
        document = {"key": key, "version": version[0], "minor_version": version[1], "data": data}
        (self.folder / ".storage" / key).write_text(json.dumps(document))


class Emhass:
    """EMHASS's web server, for the length of a `with` block."""

    def __init__(self, folder, place, assistant):
        self._folder, self._port = folder, free_port()
        self._url = f"http://127.0.0.1:{self._port}"
        secrets = {
            "server_ip": "127.0.0.1",
            "hass_url": f"{assistant.url}/",
            "long_lived_token": assistant.token,
            "time_zone": place["time_zone"],
            "Latitude": place["latitude"],
            "Longitude": place["longitude"],
            "Altitude": place["elevation"],
        }
        (folder / "secrets.yaml").write_text(json.dumps(secrets))

    def __enter__(self):
        files = {"CONFIG": "config.json", "OPTIONS": "options.json", "LEGACY_CONFIG": "legacy.yaml"}
        files |= {"SECRETS": "secrets.yaml", "DATA": ""}
        settings = {f"{name}_PATH": str(self._folder / file) for name, file in files.items()}
        with (self._folder / "log").open("ab") as log:
            self._process = subprocess.Popen(
                [INSTALLED / "emhass/bin/python", "-m", "emhass.web_server"],
                env=os.environ | settings | {"PORT": str(self._port)},
                cwd=self._folder,
                stdout=log,
                stderr=log,
            )
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def plan(self, parameters):
        """Have a day planned, and return the path of the plan's table."""
        rig.eventually(lambda: http(f"{self._url}/get-config"), timeout=PATIENCE, pause=1)
        # Its wheel lacks the default forecast of the load.
        http(f"{self._url}/action/dayahead-optim", {"load_power_forecast": [400] * 48, **parameters})
        return self._folder / "opt_res_latest.csv"
