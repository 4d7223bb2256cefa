"""Asks Open-Meteo, or a server that speaks its API, for the weather. It has a thread of its own."""

import codecs
import contextlib
import errno
import http.client
import logging
import random
import socket
import ssl
import threading
import time
from collections import Counter
from datetime import UTC
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

from sunahead_agent.errors import InputError
from sunahead_agent.sensors.payloads import MAX_PAYLOAD_BYTES, decode
from sunahead_agent.sensors.weather import OPEN_METEO_NAMES, Hourly, WeatherReader
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.weather import OPEN_METEO_CREDIT, WeatherSettings
from sunahead_agent.times import HOUR, MINUTE

log = logging.getLogger(__name__)

_FREE_SERVER, _CUSTOMERS_SERVER = "https://api.open-meteo.com", "https://customer-api.open-meteo.com"
_PATH = "/v1/forecast"
_POSITION_DECIMALS = 2
"""About a kilometre, which is finer than a weather model's grid and does not single out a house."""
_PATIENCE = 20.0
"""The seconds allowed for connecting, and again for the whole answer."""
_JITTER = 0.1
"""Each wait is longer by up to this share, so that sites that started together do not ask together."""
_LONGEST_REASON = 200
_REMEDIES = {
    400: "Check the key in `api_key_file`, and that the server has these variables.",
    401: "Give `api_key_file` under [weather].",
    403: "Check that the key's plan includes the forecast API.",
    404: "Check `url` under [weather].",
    429: "Others at this address may be using up the allowance.",
}


class FetchError(Exception):
    """A fetch that failed, with the seconds to wait after the first such failure, and at most."""

    def __init__(self, reason: str, first_wait: float = MINUTE, longest_wait: float = HOUR) -> None:
        super().__init__(reason)
        self.first_wait = first_wait
        self.longest_wait = longest_wait


class WeatherFetcher:
    """Within a `with` block, fetches once an hour. Another thread collects the results."""

    def __init__(self, site: Site, settings: WeatherSettings, patience: float = _PATIENCE) -> None:
        """Raises InputError if the key cannot be read."""
        self._key = _read_key(settings.api_key_file) if settings.api_key_file else None
        self.server = urlsplit(settings.url or (_CUSTOMERS_SERVER if self._key else _FREE_SERVER))
        query = {
            "latitude": round(site.latitude, _POSITION_DECIMALS),
            "longitude": round(site.longitude, _POSITION_DECIMALS),
            "hourly": ",".join(OPEN_METEO_NAMES),
            "timeformat": "unixtime",
            "past_hours": 3,
            "forecast_hours": 72,
        }
        self._path = f"{self.server.path.rstrip('/').removesuffix(_PATH)}{_PATH}?{urlencode(query, safe=',')}"
        self._patience = patience
        self._failures = 0
        self._fetched: list[Hourly] = []
        self._stopping = threading.Event()
        self.error: str | None = None
        """Why the last fetch failed, if it did."""

    def __enter__(self) -> "WeatherFetcher":
        log.info("%(text)s (%(url)s), under %(licence)s", OPEN_METEO_CREDIT)
        if self.server.geturl() == _FREE_SERVER:
            log.info(
                "Its free service is for non-commercial use only. For other use, set `api_key_file` or `url`."
            )
        threading.Thread(target=self._run, name="weather", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()

    def collect(self) -> Hourly | None:
        """Return the forecast that has been fetched since the last call, if any."""
        return self._fetched.pop(0) if self._fetched else None

    def attempt(self) -> float:
        """Fetch once, and return the seconds to wait before the next attempt."""
        try:
            self._fetched.append(self._fetch())
        except FetchError as failure:
            reason = str(failure).replace(self._key, "(the key)") if self._key else str(failure)
            if reason != self.error:
                log.warning("No weather from %s: %s", self.server.netloc, reason)
            self.error = reason
            wait = failure.first_wait * 2**self._failures
            self._failures += wait < failure.longest_wait
            return min(wait, failure.longest_wait)
        self.error, self._failures = None, 0
        return HOUR

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                wait = self.attempt() * (1 + _JITTER * random.random())
            except Exception:
                log.exception("Fetching the weather failed; the agent goes on.")
                wait = HOUR
            # By the wall clock, so that a board that started with the wrong time asks again once it is set.
            asked = time.time()
            while abs(time.time() - asked) < wait and not self._stopping.wait(MINUTE / 4):
                pass

    def _fetch(self) -> Hourly:
        try:
            status, body = self._ask()
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise FetchError(
                f"the request failed ({cause}). Check the network, and `url` if it is set."
            ) from None
        if len(body) > MAX_PAYLOAD_BYTES:
            raise FetchError("the answer is far too large for a forecast. Check `url` under [weather].")
        document = decode(body)
        if status != http.client.OK:
            raise self._refusal(status, document)
        hourly = WeatherReader(UTC, Counter()).read(document, time.time())
        if not isinstance(hourly, Hourly):
            raise FetchError(
                "the answer holds no forecast of light for the coming days. Check this device's clock."
            )
        return hourly

    def _ask(self) -> tuple[int, bytes]:
        """Return the status and the body. A redirect is not followed, since the key would go with it."""
        host, port = self.server.hostname or "", self.server.port
        connection = (
            http.client.HTTPSConnection(
                host, port, timeout=self._patience, context=ssl.create_default_context()
            )
            if self.server.scheme == "https"
            else http.client.HTTPConnection(host, port, timeout=self._patience)
        )
        with contextlib.closing(connection):
            connection.connect()
            # A socket's timeout starts again with each byte, so a slow answer is cut off from outside.
            too_late = threading.Event()
            deadline = threading.Timer(self._patience, _cut_off, [connection.sock, too_late])
            deadline.daemon = True
            deadline.start()
            try:
                headers = {"User-Agent": "sunahead"} | ({"X-Api-Key": self._key} if self._key else {})
                connection.request("GET", self._path, headers=headers)
                with connection.getresponse() as response:
                    return response.status, response.read(MAX_PAYLOAD_BYTES + 1)
            finally:
                deadline.cancel()
                if too_late.is_set():
                    raise TimeoutError(errno.ETIMEDOUT, "the answer took too long")

    def _refusal(self, status: int, document: Any) -> FetchError:
        said = str(document.get("reason", "")) if isinstance(document, dict) else ""
        said = said.replace(self._key, "(the key)") if self._key else said
        said = "".join(filter(str.isprintable, said))[:_LONGEST_REASON]
        reason = f"the server answered {status}" + (f" ({said})." if said else ".")
        if status >= http.client.INTERNAL_SERVER_ERROR:
            return FetchError(reason)
        first_wait = 15 * MINUTE if status == http.client.TOO_MANY_REQUESTS else HOUR
        return FetchError(f"{reason} {_REMEDIES.get(status, _REMEDIES[404])}", first_wait, 6 * HOUR)


def _cut_off(connection: socket.socket, too_late: threading.Event) -> None:
    too_late.set()
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # beneath TLS, which is not safe across threads


def _read_key(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check `api_key_file` under [weather], and the file's permissions."
        ) from None
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    key = data.decode(encoding, "replace").strip()
    if not (key and key.isascii() and key.isprintable()):
        raise InputError(f"{path}: must hold the API key alone, on one line.")
    return key
