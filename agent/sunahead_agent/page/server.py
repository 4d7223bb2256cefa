"""A read-only HTTP server that cannot get in the agent's way.

The standard library's servers spend a thread on each client, for as long as the client likes. This one has
a single thread, which only copies bytes that are ready. It bounds the number of connections, the rate at
which they are accepted, their time and their size. Each connection carries one request.
"""

import contextlib
import ipaddress
import logging
import re
import selectors
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import NamedTuple

from sunahead_agent.settings.page import PageSettings

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 32
"""With one more, the oldest is closed, so that idle clients cannot lock others out."""
LONGEST_REQUEST = 16 * 1024
"""Bytes. There is room for the cookies of other programs on the same host."""
_CONNECTION_LIFETIME = 10.0
"""Seconds in which a client must have asked, and have taken the answer."""
_PAUSE = 0.01
"""Seconds between rounds, each with one new connection. It leaves the processor to the forecasts."""
_RETRY_AFTER = 30.0
"""Seconds between attempts to listen, while the port is taken or the address is not yet the machine's."""
_IDLE_WAIT = 0.5

_REQUEST_LINE = re.compile(r"([A-Z]+) (/[^ ?]*)\S* HTTP/1\.[01]")
_HOST_LINE = re.compile(r"host:\s*(?:\[([0-9a-f:.]+)\]|([^\s:\[\]]+?)\.?)(?::\d*)?\s*", re.IGNORECASE)
_HEADERS = (
    "Allow: GET, HEAD",
    "Cache-Control: no-store",
    "Connection: close",
    "Content-Security-Policy: default-src 'self'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy: no-referrer",
    "X-Content-Type-Options: nosniff",
)


class Resource(NamedTuple):
    """What a path serves."""

    content_type: str
    body: bytes


@dataclass
class _Connection:
    """One client, from its request to the end of the answer."""

    peer: str
    deadline: float
    request: bytes = b""
    unsent: memoryview | None = None
    """What is left of the answer, or None while the request is still arriving."""


class Server:
    """Serves what `find` gives for a path. That runs on the server's thread, and must be quick."""

    def __init__(self, settings: PageSettings, find: Callable[[str], Resource | None]) -> None:
        self._settings = settings
        self._find = find
        machine = socket.gethostname().lower()
        self._names = {"localhost", machine, f"{machine.partition('.')[0]}.local"}
        self._names |= {name.lower().rstrip(".") for name in settings.names}
        self._selector = selectors.DefaultSelector()
        self._connections: dict[socket.socket, _Connection] = {}
        """Oldest first."""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="page", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._selector.close()

    def _run(self) -> None:
        host, port = self._settings.host, self._settings.port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        while not self._stopping.is_set():
            try:
                with socket.create_server((host, port), family=family) as listener:
                    log.info("The page is at http://%s:%s/", f"[{host}]" if ":" in host else host, port)
                    self._serve(listener)
            except OSError as error:
                log.error(
                    "The page cannot be served on %s, port %s: %s. Forecasts go on. "
                    "Check `host` and `port` under [page].",
                    *(host, port, error.strerror),
                )
                self._stopping.wait(_RETRY_AFTER)

    def _serve(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)
        try:
            while not self._stopping.is_set():
                ready = {key.fileobj for key, _ in self._selector.select(_IDLE_WAIT)}
                for client, connection in list(self._connections.items()):
                    finished = client in ready and not self._advance(client, connection)
                    if finished or time.monotonic() > connection.deadline:
                        self._close(client)
                if listener in ready:
                    self._accept(listener)
                time.sleep(_PAUSE)
        finally:
            self._selector.unregister(listener)
            for client in list(self._connections):
                self._close(client)

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionError):  # the client has left again
            client, (peer, *_) = listener.accept()
            if len(self._connections) == MOST_CONNECTIONS:
                self._close(next(iter(self._connections)))
            client.setblocking(False)
            self._connections[client] = _Connection(peer, time.monotonic() + _CONNECTION_LIFETIME)
            self._selector.register(client, selectors.EVENT_READ)

    def _close(self, client: socket.socket) -> None:
        self._selector.unregister(client)
        del self._connections[client]
        client.close()

    def _advance(self, client: socket.socket, connection: _Connection) -> bool:
        """Read or write what can be without waiting, and return whether there is more to do."""
        try:
            if connection.unsent is None:
                connection.request += (received := client.recv(LONGEST_REQUEST))
                if b"\r\n\r\n" not in connection.request and len(connection.request) < LONGEST_REQUEST:
                    return bool(received)
                connection.unsent = memoryview(self._answer(connection))
                self._selector.modify(client, selectors.EVENT_WRITE)
            connection.unsent = connection.unsent[client.send(connection.unsent) :]
            return bool(connection.unsent)
        except OSError as error:
            return isinstance(error, BlockingIOError)

    def _answer(self, connection: _Connection) -> bytes:
        head, complete, _ = connection.request.decode("latin-1").partition("\r\n\r\n")
        first_line, *headers = head.split("\r\n")
        if not complete:
            return _refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request is too long.")
        if not (request := _REQUEST_LINE.fullmatch(first_line)):
            return _refusal(HTTPStatus.BAD_REQUEST, "This is no HTTP/1 request.")
        method, path = request.groups()
        if proxy := self._settings.proxy:
            if ipaddress.ip_address(connection.peer) != ipaddress.ip_address(proxy):
                return _refusal(HTTPStatus.FORBIDDEN, "This page is served only through its proxy.")
        elif not self._is_our_name(headers):
            remedy = "Use the machine's address, or add the name to `names` under [page]."
            return _refusal(HTTPStatus.FORBIDDEN, f"This page is not served under that name. {remedy}")
        if method not in ("GET", "HEAD"):
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED, "This page can only be read.")
        if not (resource := self._find(path)):
            return _refusal(HTTPStatus.NOT_FOUND, "There is nothing here, or nothing yet.")
        return _head(HTTPStatus.OK, resource) + (resource.body if method == "GET" else b"")

    def _is_our_name(self, headers: list[str]) -> bool:
        """Check the Host header.

        A site on the internet can point a name of its own at this machine, and so have its visitors'
        browsers read the page for it. Such a request carries that name, never an address.
        """
        hosts = [match[1] or match[2] for line in headers if (match := _HOST_LINE.fullmatch(line))]
        if len(hosts) != 1:
            return False
        try:
            ipaddress.ip_address(hosts[0])
        except ValueError:
            return hosts[0].lower() in self._names
        return True


def _refusal(status: HTTPStatus, reason: str) -> bytes:
    resource = Resource("text/plain; charset=utf-8", f"{reason}\n".encode())
    return _head(status, resource) + resource.body


def _head(status: HTTPStatus, resource: Resource) -> bytes:
    lines = (
        f"HTTP/1.1 {status.value} {status.phrase}",
        f"Content-Type: {resource.content_type}",
        f"Content-Length: {len(resource.body)}",
        *_HEADERS,
    )
    return "\r\n".join((*lines, "", "")).encode()
