"""The most that an agent does at once: fetch the weather, listen to ten neighbours and serve its page."""

import contextlib
import ipaddress
import json
import os
import ssl
import threading
import time
import urllib.request
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from benchmarks.footprint.testbed import BareClient
from sunahead_agent.sensors.weather import OPEN_METEO_NAMES
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, format_time
from sunahead_trainer.embedded_broker import HOST, free_port

NEIGHBOURS = 10
_DEGREES_APART = 0.05
"""The neighbours stand in a line to the north, about 5 km from each other."""
_WEATHER_PERIOD, _WEATHER_HOURS = 6 * HOUR, 72
"""How often a weather forecast comes on the topic, and how far it reaches."""


class EverythingOn:
    """Plays the neighbours, a weather service and a visitor to the page. What they say is made up."""

    def __init__(self, site: Site, weather_port: int) -> None:
        self._site, self._page_port = site, free_port()
        self._random = np.random.default_rng(0)
        self.settings = (
            *("[weather]", 'provider = "open-meteo"', f'url = "https://{HOST}:{weather_port}"'),
            *("[neighbours]", "share = true", f"nearest = {NEIGHBOURS}"),
            *("[page]", f"port = {self._page_port}"),
        )
        """The lines that the agent's site file needs."""

    def publish(self, client: BareClient, now: float, daylight: bool) -> None:
        """Send what is due at `now`. A replayed year needs its weather by the topic: a fetch is of today."""
        for number in range(1, NEIGHBOURS + 1) if daylight else ():
            place = {
                "latitude": self._site.latitude + number * _DEGREES_APART,
                "longitude": self._site.longitude,
            }
            sky = {"time": format_time(now), "clear_sky_index": round(self._random.random(), 3), **place}
            client.publish(f"sunahead/neighbour-{number}/sky", json.dumps(sky))
        if now % _WEATHER_PERIOD == 0:
            covers = self._random.integers(100, size=_WEATHER_HOURS).tolist()
            hours = [
                {"time": format_time(now + n * HOUR), "cloud_cover": each} for n, each in enumerate(covers, 1)
            ]
            client.publish(
                self._site.topic("weather"), json.dumps({"issued": format_time(now), "hours": hours})
            )
            self.visit()

    def visit(self) -> dict[str, Any]:
        """Fetch the page's data, as a browser does."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{HOST}:{self._page_port}/api", timeout=10) as response:
            return json.load(response)

    def require_in_use(self) -> None:
        """Stop the benchmark unless the agent's health says that it uses the weather and all neighbours."""
        health = self.visit()["health"]
        weather, neighbours = health["weather"], health["neighbours"]
        if weather["error"] or not weather["hours"] or len(neighbours["sites"]) != NEIGHBOURS:
            raise SystemExit(f"Not everything was on: {weather}, {neighbours}")


@contextlib.contextmanager
def everything_on(site: Site, folder: Path) -> Iterator[EverythingOn]:
    """Serve the weather on loopback, over TLS. An agent that starts within the block trusts that server."""
    key_file, authorities = folder / "weather.pem", folder / "authorities.pem"
    key, certificate = _self_signed()
    key_file.write_bytes(key + certificate)
    usual = ssl.get_default_verify_paths().cafile  # loading these is much of what TLS costs in memory
    authorities.write_bytes(certificate + (Path(usual).read_bytes() if usual else b""))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(key_file)
    with (
        HTTPServer((HOST, 0), _OpenMeteo) as server,
        mock.patch.dict(os.environ, SSL_CERT_FILE=str(authorities)),
    ):
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield EverythingOn(site, server.server_port)
        finally:
            server.shutdown()


class _OpenMeteo(BaseHTTPRequestHandler):
    """Answers any request with three days of one steady value, in Open-Meteo's form."""

    def do_GET(self) -> None:
        times = [(int(time.time()) // HOUR + hour) * HOUR for hour in range(_WEATHER_HOURS)]
        hourly = {"time": times} | {name: [30] * len(times) for name in OPEN_METEO_NAMES}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"utc_offset_seconds": 0, "hourly": hourly}).encode())

    def log_message(self, *_: Any) -> None:
        pass


def _self_signed() -> tuple[bytes, bytes]:
    """Return a private key and its certificate for the loopback address, as PEM."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, HOST)])
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private, certificate.public_bytes(pem)
