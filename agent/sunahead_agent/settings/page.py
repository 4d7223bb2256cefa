"""The `[page]` table."""

import ipaddress
import re
from dataclasses import dataclass

from sunahead_agent.settings.tables import BadSetting, require_range


@dataclass(frozen=True)
class PageSettings:
    """Where the agent shows its forecast to browsers, and to whom."""

    port: int | None = None
    """None leaves the page off."""
    host: str = "127.0.0.1"
    """The address to listen on."""
    names: tuple[str, ...] = ()
    """Names under which the page may be asked for, beside addresses and the machine's own name."""
    proxy: str | None = None
    """The address of a proxy that checks its users itself. It alone is then served, under any name."""

    def __post_init__(self) -> None:
        require_range("port", self.port, 1, 65535, "a port")
        if self.port is None and (self.host != PageSettings.host or self.names or self.proxy):
            raise BadSetting("port", "is missing, and the page is off without it. Add `port = 8080`.")
        if self.host != "localhost":
            _require_address("host", self.host, 'Use "127.0.0.1" for this machine, or "0.0.0.0" for all.')
        if self.proxy is not None:
            _require_address("proxy", self.proxy, "Give the address from which the proxy connects.")
        for name in self.names:
            if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
                raise BadSetting("names", f'cannot hold {name!r}. Give names alone, such as "solar.lan".')


def _require_address(key: str, text: str, remedy: str) -> None:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        raise BadSetting(key, f"is {text!r}, which is no IP address. {remedy}") from None
