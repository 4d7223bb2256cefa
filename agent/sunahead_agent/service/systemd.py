"""Speaks systemd's notification protocol, where the service manager asks for it."""

import contextlib
import os
import socket
import time

_FEEDS_PER_PERIOD = 4
"""The watchdog is fed this often within its period, so that one late feed does no harm."""


class Systemd:
    """Tells systemd that the agent is ready and alive. Without systemd it does nothing."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period = os.environ.get("WATCHDOG_USEC", "")
        watched = period.isdecimal() and os.environ.get("WATCHDOG_PID", "") in ("", str(os.getpid()))
        self._feed_every = int(period) / 1e6 / _FEEDS_PER_PERIOD if watched else None
        self._fed = float("-inf")

    def notify(self, state: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(state.encode(), self._address)

    def feed_watchdog(self) -> None:
        if self._feed_every is not None and time.monotonic() - self._fed >= self._feed_every:
            self._fed = time.monotonic()
            self.notify("WATCHDOG=1")
