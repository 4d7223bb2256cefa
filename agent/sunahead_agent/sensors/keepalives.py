"""Asks the devices that need it to go on publishing."""

import math
from collections.abc import Sequence

from sunahead_agent.messages import Message
from sunahead_agent.settings.sensors import Keepalive, Sensor
from sunahead_agent.times import MINUTE

_ASK_AGAIN = 25 * MINUTE
"""`first_payload` has a device send every value. This often, it confirms a steady one twice an hour."""


class Keepalives:
    """Knows when each keepalive is due."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._keepalives = list(dict.fromkeys(sensor.keepalive for sensor in sensors if sensor.keepalive))
        self._sent: dict[Keepalive, float] = {}
        self._first_sent: dict[Keepalive, float] = {}

    def due(self, uptime: float, connected_anew: bool) -> list[Message]:
        """Return those to send now. `uptime` is in seconds of a clock that never steps."""
        if connected_anew:
            self._sent.clear()
            self._first_sent.clear()
        messages = []
        for keepalive in self._keepalives:
            if uptime - self._sent.get(keepalive, -math.inf) < keepalive.every_s:
                continue
            self._sent[keepalive], payload = uptime, keepalive.payload
            since_first = uptime - self._first_sent.get(keepalive, -math.inf)
            if keepalive.first_payload is not None and since_first >= _ASK_AGAIN:
                self._first_sent[keepalive], payload = uptime, keepalive.first_payload
            messages.append(Message(keepalive.topic, payload.encode()))
        return messages
