"""Puts into words why the broker cannot be reached."""

import socket
import ssl
from typing import NamedTuple

from paho.mqtt.client import WebsocketConnectionError

from sunahead_agent.settings.mqtt import MqttSettings


class ConnectionFault(NamedTuple):
    """One reason why there is no connection."""

    text: str
    """It names the cause and the remedy."""
    lasting: bool = False
    """True where trying again is unlikely to help."""


NO_ANSWER = ConnectionFault("no answer. Start it, or mend [mqtt] in the site file.")
LOST = ConnectionFault(
    "the connection was lost. If this repeats, look for a second agent with the same site id."
)


def of_error(error: BaseException, settings: MqttSettings) -> ConnectionFault:
    """Explain an exception that was raised while connecting."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return ConnectionFault(
            f"its TLS certificate is not trusted ({error.verify_message}). "
            "Check `ca_file` and `host` under [mqtt], and this device's clock.",
            lasting=True,
        )
    reset_in_plain = isinstance(error, ConnectionResetError) and not settings.encrypted
    if isinstance(error, WebsocketConnectionError) or (reset_in_plain and settings.transport == "websockets"):
        return ConnectionFault(
            "it did not agree to WebSockets. Check `port`, `path` and `tls` under [mqtt] against its address."
        )
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return ConnectionFault(
            f"the TLS handshake failed ({getattr(error, 'reason', None) or error.strerror}). "
            "Check that `port` under [mqtt] is its TLS port, and whether it wants a client certificate."
        )
    if isinstance(error, socket.gaierror):
        return ConnectionFault(f"its name is not found ({error.strerror}). Check `host` under [mqtt].")
    if isinstance(error, ConnectionRefusedError):
        return ConnectionFault("the connection was refused. Start it, or mend [mqtt] in the site file.")
    if isinstance(error, TimeoutError):
        return NO_ANSWER
    return ConnectionFault(
        f"{getattr(error, 'strerror', None) or repr(error)}. Check the network and [mqtt]."
    )


def of_refusal(reason: str, settings: MqttSettings) -> ConnectionFault:
    """Explain a refusal. `reason` is the name of the code with which the broker answered."""
    if reason not in ("Not authorized", "Bad user name or password"):
        return ConnectionFault(f"it refused the connection ({reason}). Its own log says why.")
    if settings.username:
        problem = f"it refused the user name or password ({reason}). Check `username` and the password"
    else:
        problem = f"it wants a user name and password ({reason}). Add `username` and `password_file`"
    return ConnectionFault(f"{problem} under [mqtt].", lasting=True)


def of_hanging_up(settings: MqttSettings) -> ConnectionFault:
    """Explain a broker that closed the connection with no answer."""
    if not settings.encrypted:
        return ConnectionFault(
            "it hung up without an answer. If that port speaks TLS, set `tls = true` under [mqtt]; "
            'if it speaks WebSockets, set `transport = "websockets"`.'
        )
    return ConnectionFault(
        "it hung up after the TLS handshake, as it does when the client certificate is missing or not "
        "trusted. Check `cert_file` and `key_file` under [mqtt]."
    )
