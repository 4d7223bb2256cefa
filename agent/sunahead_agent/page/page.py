"""What the page serves: its files, and the agent's newest messages as JSON.

The agent's thread prepares everything. The server's thread only looks up finished bytes, so the two share
no lock and the server never touches the engine.
"""

import itertools
import json
import logging
import time
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from sunahead_agent.consumers.flags import VARIABLE_NAMES, explain
from sunahead_agent.consumers.native import SCHEMA
from sunahead_agent.messages import Message
from sunahead_agent.page.server import Resource, Server
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import MINUTE, QUARTER, format_time, parse_time

log = logging.getLogger(__name__)

Minutes = Callable[[int, int], Iterable[tuple[int, dict[str, float]]]]
"""Gives the end of each measured minute between two instants, with its means by variable."""

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_JSON = "application/json"
_SHOWN_HEALTH = (
    "schema", "site", "time", "sent", "model", "sensors", "rejected", "hints", "skill", "outlook_skill",
    "weather", "neighbours", "errors", "uptime_s", "memory_mb",
)  # fmt: skip
"""The page has no login, so it shows only these keys: none of the control protocol's, and no path."""
_MEASURED_STEP = 5 * MINUTE
_RENEW_AFTER = 1.0
"""Seconds. A replay issues forecasts far more often than anyone looks."""


class Page:
    """Hears the messages that the agent sends, and serves them for the length of a `with` block."""

    def __init__(self, settings: Settings, minutes: Minutes) -> None:
        self._site = site = settings.site
        self._clock = settings.agent.clock
        self._minutes = minutes
        issues = [f"{kind}/{variable}" for kind in ("forecast", "outlook") for variable in site.targets]
        self._names = {site.topic(name): name for name in (*issues, "days", "evcc", "emhass", "health")}
        self._payloads: dict[str, bytes] = {}
        self._changed, self._renewed_at = True, float("-inf")
        self._measured: dict[int, dict[str, Any]] = {}
        """Today's rows of means, by the start of their `_MEASURED_STEP`."""
        self._measured_at = 0
        self._resources = {
            f"/{path.name}".removesuffix("index.html"): Resource(_TYPES[path.suffix], path.read_bytes())
            for path in _STATIC.iterdir()
            if path.suffix in _TYPES
        }
        self._server = Server(settings.page, lambda path: self._resources.get(path))

    def __enter__(self) -> Self:
        self.renew()
        self._server.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop()

    def take(self, message: Message) -> None:
        """Note a message on its way to the broker. The work is left to `renew`."""
        if name := self._names.get(message.topic):
            self._payloads[name], self._changed = message.payload, True

    def renew(self) -> None:
        """Bring the resources up to date. It is called when the agent has sent all that is due."""
        if not self._changed or time.monotonic() < self._renewed_at + _RENEW_AFTER:
            return
        self._changed, self._renewed_at = False, time.monotonic()
        try:
            document = self._document()
        except Exception:
            log.exception("Renewing the page failed; the agent goes on.")
            return
        bodies = {f"/api/{name}": payload for name, payload in self._payloads.items()}
        bodies |= {"/api": _encoded(document), "/api/health": _encoded(document["health"])}
        self._resources = self._resources | {path: Resource(_JSON, body) for path, body in bodies.items()}

    def _document(self) -> dict[str, Any]:
        forecasts, outlooks = (
            {name: issue for name in self._site.targets if (issue := self._parsed(f"{kind}/{name}"))}
            for kind in ("forecast", "outlook")
        )
        health, issues = self._parsed("health") or {}, [*forecasts.values(), *outlooks.values()]
        if forecasts:
            self._measure(int(parse_time(issues[0]["issued"])))
        return {
            "schema": SCHEMA,
            "site": self._site.id,
            "timezone": self._site.timezone,
            "clock": self._clock,
            "forecast": forecasts,
            "outlook": outlooks,
            "days": self._parsed("days"),
            "measured": list(self._measured.values()),
            "health": {key: health[key] for key in _SHOWN_HEALTH if key in health},
            "flags": {flag: explain(flag) for issue in issues for flag in issue["flags"]},
            "variables": VARIABLE_NAMES,
        }

    def _parsed(self, name: str) -> Any:
        return json.loads(self._payloads.get(name, b"null"))

    def _measure(self, now: int) -> None:
        """Follow the measurements up to `now`. The whole day is read once a quarter, for late readings."""
        if now == self._measured_at:
            return
        local = datetime.fromtimestamp(now, self._site.zone)
        midnight = int(local.replace(hour=0, minute=0, second=0, fold=0).timestamp())
        same_quarter = now // QUARTER == self._measured_at // QUARTER
        start = max(now - now % QUARTER - QUARTER, midnight) if same_quarter else midnight
        self._measured = {step: row for step, row in self._measured.items() if midnight <= step < start}
        minutes = (
            minute for minute in self._minutes(start + MINUTE, now) if minute[1].keys() & self._site.targets
        )
        for step, group in itertools.groupby(minutes, lambda minute: _step_of(minute[0])):
            ends, rows = zip(*group, strict=True)
            self._measured[step] = {"start": format_time(ends[0] - MINUTE), "end": format_time(ends[-1])}
            for name in self._site.targets:
                if values := [row[name] for row in rows if name in row]:
                    self._measured[step][name] = round(sum(values) / len(values), 1)
        self._measured_at = now


def _step_of(minute_end: int) -> int:
    """Return the start of the step that holds the minute."""
    return (minute_end - MINUTE) // _MEASURED_STEP * _MEASURED_STEP


def _encoded(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()
