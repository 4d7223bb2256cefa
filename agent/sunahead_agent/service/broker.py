"""The connection to the broker. Its callbacks only queue: an exception in one would end paho's thread."""

import contextlib
import queue
import time
from collections.abc import Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from sunahead_agent.errors import RunError
from sunahead_agent.messages import Message
from sunahead_agent.settings.mqtt import MqttSettings


class Connected:
    """Comes out of `Broker.receive` each time that the subscriptions have been acknowledged."""


class Broker:
    """Serves the agent and the desk commands alike. It connects in the background, and again when cut off."""

    def __init__(self, settings: MqttSettings, topics: Sequence[str], will: Message | None = None) -> None:
        self._settings = settings
        self._topics = topics
        self._inbox: queue.Queue[Message | Connected] = queue.Queue(10_000)
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = lambda *_: self._inbox.put(Connected())
        self._client.on_message = self._on_message
        self._client.reconnect_delay_set(1, 30)
        self._last_sent: Any = None
        if will:
            self._client.will_set(will.topic, will.payload, qos=1, retain=will.retained)

    def __enter__(self) -> "Broker":
        self._client.connect_async(self._settings.host, self._settings.port)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._last_sent is not None:
            with contextlib.suppress(RuntimeError, ValueError):
                self._last_sent.wait_for_publish(5)
        self._client.disconnect()
        self._client.loop_stop()

    def wait_until_connected(self, timeout: float = 10) -> None:
        """For a command that cannot go on without the broker. Raises RunError with the cause."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            if isinstance(self.receive(0.1), Connected):
                return
        raise RunError(
            f"no answer from the broker at {self._settings.host}:{self._settings.port}. "
            "Start it, or mend [mqtt] in the site file."
        )

    def receive(self, timeout: float) -> Message | Connected | None:
        try:
            return self._inbox.get(timeout=timeout)
        except queue.Empty:
            return None

    def publish(self, message: Message, wait: bool = False) -> None:
        """Send at QoS 1; `wait` holds on for the broker's receipt."""
        self._last_sent = self._client.publish(message.topic, message.payload, qos=1, retain=message.retained)
        if wait:
            with contextlib.suppress(RuntimeError, ValueError):
                self._last_sent.wait_for_publish(10)

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            return
        if self._topics:
            client.subscribe([(topic, 1) for topic in self._topics])
        else:
            self._inbox.put(Connected())

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._inbox.put(Message(message.topic, bytes(message.payload), bool(message.retain)))
