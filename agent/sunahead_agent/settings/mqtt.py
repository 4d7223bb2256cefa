"""The `[mqtt]` table. It names where a password is, and never holds one."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sunahead_agent.settings.tables import BadSetting, require_range


@dataclass(frozen=True)
class MqttSettings:
    """How to reach the broker and log in. docs/operation.md explains each setting."""

    host: str = "127.0.0.1"
    port: int = 1883
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    tls: bool | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    client_id: str | None = None
    transport: Literal["tcp", "websockets"] = "tcp"
    path: str | None = None

    def __post_init__(self) -> None:
        # Neither value is repeated in its message: a password may have been put there.
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[\w:.%]*", self.host):
            raise BadSetting(
                "host",
                'must be a name or an address alone, with no "mqtt://", user or port. '
                'For "ws://" or "wss://", set transport = "websockets".',
            )
        if self.password_env is not None and not re.fullmatch(r"[A-Za-z_]\w*", self.password_env):
            raise BadSetting("password_env", "must be the name of an environment variable, with no `$`.")
        require_range("port", self.port, 1, 65535, "a port")
        if self.password_file and self.password_env:
            raise BadSetting("password_env", "cannot stand beside password_file. Keep one of them.")
        if (self.password_file or self.password_env) and not self.username:
            raise BadSetting("username", "is missing, and MQTT sends no password without one. Add it.")
        if self.key_file and not self.cert_file:
            raise BadSetting("key_file", "needs cert_file beside it. Add the client's certificate.")
        if self.path is not None and self.transport != "websockets":
            raise BadSetting("path", 'is for WebSockets alone. Remove it, or set transport = "websockets".')
        if self.path is not None and not re.fullmatch(r"/[!-~]*", self.path):
            raise BadSetting("path", 'must begin with a slash and hold no blanks, as in "/mqtt".')
        if self.tls is False and (self.ca_file or self.cert_file):
            raise BadSetting("tls", "is false, but certificates are given. Remove one or the other.")

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)
