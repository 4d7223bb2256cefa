"""The connection to the broker. Its callbacks only queue: an exception in one would end paho's thread."""

import contextlib
import logging
import random
import socket
import threading
import time
from collections.abc import Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from sunahead_agent.errors import RunError
from sunahead_agent.messages import Message
from sunahead_agent.service import connection_faults, credentials
from sunahead_agent.service.inbox import Connected, Inbox
from sunahead_agent.settings.mqtt import MqttSettings

__all__ = ["Broker", "Connected"]
log = logging.getLogger(__name__)

_USUAL_PATH = "/mqtt"
_KEEPALIVE = 30
"""After this many silent seconds the broker is pinged, so that a dead connection is noticed."""
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 30.0
"""The wait between tries to connect grows from the first to the second, in seconds."""
_STEADY_AFTER = 10
"""A connection must last this many seconds for the next wait to be short again."""
_MOST_UNCONFIRMED = 10_000
"""No more messages than this wait for the broker's receipt. Left alone, paho queues without limit."""


def back_off(failures: int) -> float:
    """Return the seconds to the next try. The jitter keeps a fleet from coming back all at once."""
    doublings = min(failures / 2, 16)  # any more would only overflow
    return min(_FIRST_WAIT * 2**doublings, _LONGEST_WAIT) * random.uniform(0.5, 1)


class _Client(Client):
    """Its thread serves one connection and ends, since paho's own retries hide the cause of a failure."""

    thread: threading.Thread
    error: Exception | None

    def serve(self, settings: MqttSettings) -> Exception | None:
        """Connect, wait until the connection ends, and return the exception that ended it, if any."""
        self.error, self.begun = None, threading.Event()
        try:
            self.connect_async(settings.host, settings.port, _KEEPALIVE)
            self.loop_start()
        except Exception as error:  # as when the process is out of threads or file handles
            self._thread = None  # or paho would take its thread for started, and never start another
            return error
        self.begun.wait()
        self.thread.join()
        return self.error

    def loop_forever(self, timeout: float = 1.0, retry_first_connection: bool = False) -> MQTTErrorCode:
        self.thread = threading.current_thread()
        self.begun.set()
        try:
            return super().loop_forever(timeout, retry_first_connection=False)
        except Exception as error:
            self.error = error.with_traceback(None)
            return MQTTErrorCode.MQTT_ERR_UNKNOWN


class Broker:
    """A connection, for the agent or a command. It is made in the background, and again when cut off."""

    def __init__(
        self,
        settings: MqttSettings,
        topics: Sequence[str],
        will: Message | None = None,
        *,
        agent_id: str | None = None,
        inbox: Inbox | None = None,
    ) -> None:
        """Raises InputError for a password or certificate that cannot be read.

        While cut off, a command's messages wait. An agent, which gives its `agent_id`, drops them and says
        what is current on its return. Its fixed id ends any earlier session, whose last will would else
        come late.
        """
        self._settings = settings
        self._topics = list(dict.fromkeys(topics))
        self._will = will
        self._agent_id = agent_id
        self._inbox = inbox or Inbox()
        self._password = credentials.password(settings)
        self._tls = credentials.tls_context(settings)
        self._client = self._new_client()
        self._accepted = False
        self._cause: connection_faults.ConnectionFault | None = None
        self._refusal: connection_faults.ConnectionFault | None = None
        self._last_sent: MQTTMessageInfo | None = None
        self._leaving = threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="broker", daemon=True)

    def __enter__(self) -> "Broker":
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._inbox.close()
        if self._accepted:
            self._await_receipt(5)
        self._leaving.set()
        self._client.disconnect()
        self._keeper.join(2)

    @property
    def keeps_trying(self) -> bool:
        """False if the thread that reconnects has died, which only a restart mends."""
        return self._keeper.is_alive()

    def wait_until_connected(self, timeout: float = 10) -> None:
        """For a command that cannot go on without the broker. Raises RunError with the cause."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline and not (self._cause and self._cause.lasting):
            if isinstance(self.receive(0.1), Connected):
                return
        raise RunError(
            f"cannot reach the broker at {self._address}: {(self._cause or connection_faults.NO_ANSWER).text}"
        )

    def receive(self, timeout: float) -> Message | Connected | None:
        return self._inbox.get(timeout)

    def publish(self, message: Message, wait: bool = False) -> None:
        """Send at QoS 1; `wait` holds on for the broker's receipt."""
        if self._agent_id and not self._accepted:
            return
        self._last_sent = self._client.publish(message.topic, message.payload, qos=1, retain=message.retained)
        if wait:
            self._await_receipt(10)

    @property
    def _address(self) -> str:
        return f"{self._settings.host}:{self._settings.port}"

    def _await_receipt(self, timeout: float) -> None:
        if self._last_sent is not None:
            with contextlib.suppress(RuntimeError, ValueError):
                self._last_sent.wait_for_publish(timeout)

    def _new_client(self) -> _Client:
        client = _Client(
            CallbackAPIVersion.VERSION2,
            self._agent_id or "",
            transport=self._settings.transport,
            reconnect_on_failure=False,
        )
        if self._settings.transport == "websockets":
            client.ws_set_options(self._settings.path or _USUAL_PATH)
        client.on_socket_open = _send_at_once
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.suppress_exceptions = True
        client.max_queued_messages_set(_MOST_UNCONFIRMED)
        if self._agent_id:  # its receipts can be stuck behind a burst of readings
            client.max_inflight_messages_set(0)
        if self._settings.username:
            client.username_pw_set(self._settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(self._will.topic, self._will.payload, qos=1, retain=self._will.retained)
        return client

    def _keep_connected(self) -> None:
        failures = 0
        while not self._leaving.is_set():
            begun, self._refusal = time.monotonic(), None
            error = self._client.serve(self._settings)
            accepted, self._accepted = self._accepted, False
            if self._leaving.is_set():
                return
            lasted = time.monotonic() - begun
            if accepted:
                cause = connection_faults.LOST
            elif error:
                cause = connection_faults.of_error(error, self._settings)
            else:
                silence = (
                    connection_faults.NO_ANSWER
                    if lasted >= _KEEPALIVE
                    else connection_faults.of_hanging_up(self._settings)
                )
                cause = self._refusal or silence
            if self._agent_id:
                self._client = self._new_client()  # the old one holds what was never confirmed
                if cause != self._cause:
                    log.warning("Cannot reach the broker at %s: %s", self._address, cause.text)
            self._cause = cause
            failures = 0 if accepted and lasted > _STEADY_AFTER else failures + 1
            self._leaving.wait(back_off(failures))

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = connection_faults.of_refusal(str(reason), self._settings)
        elif self._leaving.is_set():
            client.disconnect()
        else:
            self._accepted, self._cause = True, None
            if self._topics:
                # With no session kept, QoS 1 saves nothing, and it slows a burst until the broker drops it.
                client.subscribe([(topic, 0 if self._agent_id else 1) for topic in self._topics])
            else:
                self._inbox.put(Connected())

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:
                log.warning("The broker refused the subscription to %s. Check its access list.", topic)
        if self._agent_id:
            log.info("Connected to the broker at %s", self._address)
        self._inbox.put(Connected())

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._inbox.put(Message(message.topic, bytes(message.payload), bool(message.retain)))


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    """Turn Nagle's algorithm off, which would hold a small message back for up to 40 ms."""
    # By its number, since paho's wrapper for WebSockets has no options of its own.
    twin = socket.socket(fileno=connection.fileno())
    try:
        twin.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    finally:
        twin.detach()
