"""The fetcher, against a stand-in on loopback that gives each answer that Open-Meteo's source can give."""

import contextlib
import http.server
import json
import threading
import time
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.service.weather_fetcher import WeatherFetcher
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.weather import WeatherSettings
from sunahead_agent.times import HOUR, MINUTE
from tests import rig
from tests.weather import BARN

KEY = "s3cret-key"


def answer():
    ends = [int(time.time() // HOUR + hour) * HOUR for hour in range(-3, 72)]
    hourly = {"time": ends, "shortwave_radiation": [None] * 75, "cloud_cover": [35] * 73 + [None] * 2}
    return json.dumps({"latitude": 48.14, "utc_offset_seconds": 0, "hourly": hourly}).encode()


def refusal(reason):
    return json.dumps({"error": True, "reason": reason}).encode()


class StandIn(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        status, body = self.server.answer
        with contextlib.suppress(OSError):
            if status == "drip":
                for byte in b"HTTP/1.1 200 OK\r\nServer: " + b"x" * 200:
                    self.wfile.write(bytes([byte]))
                    time.sleep(0.02)
            elif status != "hang up":
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()
                self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.requests, server.answer = [], (200, answer())
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def fetcher_for(server, folder, path="", patience=20):
    (folder / "key").write_bytes(f"\ufeff{KEY}\r\n".encode())
    site = type(BARN)("barn", 48.137154, 11.576124)
    return WeatherFetcher(site, WeatherSettings("open-meteo", server.url + path, folder / "key"), patience)


@pytest.mark.parametrize("path", ["", "/", "/v1/forecast"])
def test_the_request_has_a_rounded_position_and_the_key_in_a_header(server, tmp_path, path):
    fetcher = fetcher_for(server, tmp_path, path)
    assert (fetcher.attempt(), fetcher.error) == (HOUR, None)
    ((asked, headers),) = server.requests
    query = parse_qs(urlsplit(asked).query)
    assert (urlsplit(asked).path, query["latitude"], query["longitude"]) == (
        "/v1/forecast",
        ["48.14"],
        ["11.58"],
    )
    assert KEY not in asked and headers["X-Api-Key"] == KEY
    forecast = fetcher.collect().forecast
    assert len(forecast.ends) == 73 and abs(forecast.issued - time.time()) < MINUTE
    assert fetcher.collect() is None


@pytest.mark.parametrize(
    ("status", "body", "minutes", "said"),
    [
        (400, refusal(f"The supplied API key {KEY} is invalid"), [60, 120, 240, 360], "(the key) is invalid"),
        (401, refusal("API key required"), [60, 120], "api_key_file"),
        (403, refusal("Not in your plan"), [60, 120], "plan"),
        (404, refusal("Not Found"), [60, 120], "`url`"),
        (429, refusal("Daily API request limit exceeded"), [15, 30, 60, 120, 240, 360, 360], "Daily"),
        (500, refusal("Internal\nerror"), [1, 2, 4, 8, 16, 32, 60, 60], "(Internalerror)"),
        (502, b"<html>Bad Gateway</html>", [1, 2], "502"),
        (503, refusal("overloaded"), [1, 2], "overloaded"),
        (303, b"", [60, 120], "303"),
        (200, answer()[:90] + b"Unexpected error while streaming data: timeout", [1, 2], "no forecast"),
        (200, b"Unexpected error while streaming data", [1, 2], "no forecast"),
        (200, b'{"hourly":{"time":[1780308000],"cloud_cover":[null]}}', [1, 2], "no forecast"),
        (200, b" " * 200_000, [1, 2], "too large"),
        ("hang up", b"", [1, 2], "request failed"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_each_failure_is_named_and_backed_off_from(server, tmp_path, caplog, status, body, minutes, said):
    fetcher, server.answer = fetcher_for(server, tmp_path), (status, body)
    assert [fetcher.attempt() / MINUTE for _ in minutes] == minutes
    assert said in fetcher.error and fetcher.collect() is None
    assert len(server.requests) == len(minutes) and len(caplog.messages) == 1
    assert KEY not in fetcher.error + caplog.text
    server.answer = 200, answer()
    assert (fetcher.attempt(), fetcher.error) == (HOUR, None)


def test_an_answer_that_drips_is_cut_off(server, tmp_path):
    fetcher, server.answer = fetcher_for(server, tmp_path, patience=0.3), ("drip", b"")
    fetcher.attempt()
    assert "took too long" in fetcher.error


def test_a_key_chooses_the_customers_server(tmp_path):
    (tmp_path / "key").write_text(KEY)
    free, paid = (
        WeatherFetcher(BARN, WeatherSettings("open-meteo", None, key)) for key in (None, tmp_path / "key")
    )
    assert (free.server.netloc, paid.server.netloc) == ("api.open-meteo.com", "customer-api.open-meteo.com")
    with pytest.raises(InputError, match="api_key_file"):
        WeatherFetcher(BARN, WeatherSettings("open-meteo", None, tmp_path / "absent"))


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (f'[weather]\nprovider = "open-meteo"\nurl = "http://pi/v1/forecast?apikey={KEY}"', "api_key_file"),
        ('[weather]\nprovider = "open-meteo"\nurl = "file:///etc/hosts"', "must be an address"),
        ('[weather]\nurl = "http://pi:8080"', "provider is missing"),
        ('[weather]\nprovider = "openmeteo"', 'mean "open-meteo"'),
        ("[neighbours]\nnearest = 500", "from 0 to 20"),
        ('[neighbours]\nsites = ["mill/#"]', "cannot hold"),
        ('[neighbours]\nnearest = 3\nsites = ["mill"]', "one of the two"),
    ],
)
def test_bad_settings_name_their_remedy(tmp_path, table, said):
    with pytest.raises(InputError, match=said) as error:
        load_settings(rig.write_site(tmp_path, extra=table))
    assert KEY not in str(error.value)


def test_one_setting_gives_a_running_agent_weather_and_its_credit(server, tmp_path, port):
    table = f'[weather]\nprovider = "open-meteo"\nurl = "{server.url}"'
    site_file = rig.write_site(tmp_path, replace(BARN, capacity_w=5000), port, extra=table)
    kept = tmp_path / load_settings(site_file).agent.state_dir / "weather" / "barn.sqlite"
    with rig.subscriber(port, "sunahead/barn/#") as client, rig.agent(site_file):
        client.expect(BARN.topic("health"))
        deadline = time.monotonic() + rig.PATIENCE
        while not kept.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        client.publish(BARN.topic("sensors"), {"time": (time.time() // MINUTE + 2) * MINUTE, "power": 0})
        assert "weather" in client.expect(BARN.topic("outlook/power"))["flags"]
        health = client.expect(BARN.topic("health"))["weather"]
    assert (health["source"], health["error"], health["credit"]["url"]) == (
        "open-meteo",
        None,
        "https://open-meteo.com/",
    )
    assert health["hours"] >= 67 and len(server.requests) == 1
