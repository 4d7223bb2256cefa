"""Starts the add-on: puts the integration in place, writes the site file, and becomes the agent.

The place comes from Home Assistant and the broker from the Supervisor, anew at each start. All that must
last is under /data, which the Supervisor keeps over upgrades.
"""

import argparse
import http.client
import json
import logging
import os
import shutil
import socket
import sys
import time
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

INTEGRATION = Path(__file__).with_name("custom_components") / "sunahead"
SITE_OPTIONS = ("capacity_w", "tilt", "azimuth", "export_limit_w")
"""The add-on's options that go into `[site]` as they are."""
INGRESS_PORT = 8099
"""Where the Supervisor looks for an add-on's page."""
_RETRY_SECONDS = 5
_TIMEOUT_SECONDS = 30


class Supervisor:
    """The Supervisor's API, and through it Home Assistant's."""

    def __init__(self, address: str, token: str) -> None:
        self._address, self._token = address, token

    def call(self, path: str, body: dict[str, Any] | None = None) -> Any:
        """Get `path`, or post `body` to it, and return the JSON answer. Raises OSError."""
        connection = http.client.HTTPConnection(self._address, timeout=_TIMEOUT_SECONDS)
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        try:
            connection.request("POST" if body else "GET", path, json.dumps(body) if body else None, headers)
            answer = connection.getresponse()
            if answer.status != http.client.OK:
                raise OSError(f"{path} answered with status {answer.status}")
            return json.load(answer)
        except (http.client.HTTPException, ValueError) as error:
            raise OSError(f"{path} gave no JSON: {error!r}") from None
        finally:
            connection.close()

    def wait_for(self, path: str, advice: str) -> Any:
        """Get `path`, however long it takes to become available. `advice` is logged once."""
        advised = False
        while True:
            try:
                return self.call(path)
            except OSError as error:
                if not advised:
                    log.warning("%s (%s)", advice, error)
                advised = True
                time.sleep(_RETRY_SECONDS)

    def request(self, path: str, body: dict[str, Any], by_hand: str) -> None:
        """Ask for a convenience. If it is refused, log how the user can do without it."""
        try:
            self.call(path, body)
        except OSError as error:
            log.warning("%s (%s)", by_hand, error)

    def addresses(self) -> tuple[str, str]:
        """Return our address and the Supervisor's on the network that we share. Nothing is sent."""
        connection = http.client.HTTPConnection(self._address)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((connection.host, connection.port))
            return probe.getsockname()[0], probe.getpeername()[0]


def install_integration(config_folder: Path) -> bool:
    """Copy the integration into Home Assistant's folder, and return whether that changed anything."""
    target = config_folder / "custom_components" / INTEGRATION.name
    if _files(target) == _files(INTEGRATION):
        return False
    # Made beside custom_components, where Home Assistant would take a half-written copy for an integration.
    draft = config_folder / ".sunahead-draft"
    shutil.rmtree(draft, ignore_errors=True)
    shutil.copytree(INTEGRATION, draft, ignore=shutil.ignore_patterns("__pycache__"))
    target.parent.mkdir(exist_ok=True)
    shutil.rmtree(target, ignore_errors=True)
    draft.rename(target)
    return True


def _files(folder: Path) -> dict[Path, bytes]:
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def site_file(
    options: dict[str, Any], home: dict[str, Any], broker: dict[str, Any], page: dict[str, Any]
) -> str:
    """Return the site file's text. `home` is Home Assistant's configuration."""
    tables = {
        "site": {
            "id": options["site_id"],
            "latitude": home["latitude"],
            "longitude": home["longitude"],
            "altitude": home["elevation"],
            "timezone": home["time_zone"],
            **{key: options.get(key) for key in SITE_OPTIONS},
        },
        "mqtt": {
            "host": broker["host"],
            "port": int(broker["port"]),
            "username": broker.get("username") or None,
            "tls": bool(broker.get("ssl")),
        },
        "outputs": {"home_assistant": True, "evcc": options["evcc"], "emhass": options["emhass"]},
        "page": page,
    }
    if options["open_meteo"]:
        tables["weather"] = {"provider": "open-meteo"}
    lines = ["# The add-on writes this file at each start, from its options."]
    for name, table in tables.items():
        lines.append(f"[{name}]")
        # These values are written alike in JSON and in TOML.
        lines += [
            f"{key} = {json.dumps(value, ensure_ascii=False)}"
            for key, value in table.items()
            if value is not None
        ]
    return "\n".join([*lines, options.get("more_settings") or "", ""])


def main() -> None:
    parser = argparse.ArgumentParser(description="The defaults are those inside the add-on's container.")
    parser.add_argument("--supervisor", default="supervisor", metavar="HOST[:PORT]")
    parser.add_argument("--data", type=Path, default=Path("/data"))
    parser.add_argument("--config", type=Path, default=Path("/homeassistant"))
    parser.add_argument("--page-port", type=int, default=INGRESS_PORT)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    supervisor = Supervisor(arguments.supervisor, os.environ.pop("SUPERVISOR_TOKEN"))
    site_path = arguments.data / "site.toml"

    home = supervisor.wait_for("/core/api/config", "Waiting for Home Assistant to start.")
    try:
        if install_integration(arguments.config):
            restart = "Restart Home Assistant to load the Sunahead integration."
            log.info(restart)
            notice = {"notification_id": "sunahead_restart", "title": "Sunahead", "message": restart}
            supervisor.request("/core/api/services/persistent_notification/create", notice, restart)
    except OSError as error:
        log.error("The integration could not be put in place: %s. Mend that, and restart this add-on.", error)
    if not site_path.exists():  # only at the first start: after that, the user's choice stands
        supervisor.request("/addons/self/options", {"ingress_panel": True}, 'Switch on "Show in sidebar".')
    advice = "Waiting for an MQTT broker. Install and start the Mosquitto broker add-on."
    broker = supervisor.wait_for("/services/mqtt", advice)["data"]

    # Ingress passes on only users who have logged in, so the page must be served to nobody else.
    ours, supervisors = supervisor.addresses()
    page = {"host": ours, "port": arguments.page_port, "proxy": supervisors}
    options = json.loads((arguments.data / "options.json").read_text(encoding="utf-8"))
    site_path.write_text(site_file(options, home, broker, page), encoding="utf-8")
    log.info(
        "The site is at %s, %s, in the time zone %s.", home["latitude"], home["longitude"], home["time_zone"]
    )
    if broker.get("password"):
        os.environ["SUNAHEAD_MQTT_PASSWORD"] = broker["password"]
    os.execv(sys.executable, [sys.executable, "-m", "sunahead_agent", "run", "--site", str(site_path)])


if __name__ == "__main__":
    main()
