"""A stand-in for Home Assistant's Supervisor, after its documented API, and the add-on as it would run it."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[1]
ADD_ON = yaml.safe_load((ROOT / "config.yaml").read_text())
TOKEN = "the-add-ons-token"


class Supervisor(ThreadingHTTPServer):
    """`core(path, body)` answers for Home Assistant, or raises OSError while that is down."""

    def __init__(self, core, mqtt=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.core, self.mqtt = core, mqtt
        self.options = {}
        """What the add-on has set of its own."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def answer(self, path, body):
        """The status and the document. Access follows from config.yaml, as it does in the real one."""
        if path.startswith("/core/api/") and ADD_ON.get("homeassistant_api"):
            try:
                return 200, self.core(path.removeprefix("/core"), body)
            except OSError:
                return 502, "Bad Gateway"
        if path == "/services/mqtt" and body is None and "mqtt:need" in ADD_ON["services"]:
            if not self.mqtt:
                return 400, {"result": "error", "message": "Service not enabled"}
            return 200, {
                "result": "ok",
                "data": {"addon": "core_mosquitto", "protocol": "3.1.1", **self.mqtt},
            }
        if path == "/addons/self/options" and body:
            self.options |= body
            return 200, {"result": "ok", "data": {}}
        return 403, "Forbidden"

    @contextlib.contextmanager
    def add_on(self, data, config, page_port, **options):
        """Run the start script with the folders that would be mounted. It logs to `data`/log."""
        assert options.keys() <= ADD_ON["schema"].keys()
        data.mkdir(exist_ok=True)
        (data / "options.json").write_text(json.dumps(ADD_ON["options"] | options))
        command = [
            sys.executable,
            ROOT / "deploy/home-assistant/start.py",
            "--data",
            data,
            "--config",
            config,
        ]
        command += ["--supervisor", f"127.0.0.1:{self.server_port}", "--page-port", str(page_port)]
        with (
            (data / "log").open("ab") as log,
            subprocess.Popen(command, env=os.environ | {"SUPERVISOR_TOKEN": TOKEN}, stderr=log) as process,
        ):
            try:
                yield process
            finally:
                process.terminate()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        allowed = self.headers["Authorization"] == f"Bearer {TOKEN}"
        status, document = self.server.answer(self.path, body) if allowed else (401, "Unauthorized")
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass
