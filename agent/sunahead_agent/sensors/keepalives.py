"""Asks the devices that need it to go on publishing."""

from collections.abc import Sequence

from sunahead_agent.messages import Message
from sunahead_agent.settings.sensors import Keepalive, Sensor


class Keepalives:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._keepalives = list(dict.fromkeys(sensor.keepalive for sensor in sensors if sensor.keepalive))
        self._sent: dict[Keepalive, float] = {}

    def due(self, uptime: float, connected_anew: bool) -> list[Message]:
        if connected_anew:
            self._sent.clear()
        messages = []
        for keepalive in self._keepalives:
            first = keepalive not in self._sent
            if first or uptime - self._sent[keepalive] >= keepalive.every_s:
                self._sent[keepalive] = uptime
                special = keepalive.first_payload if first else None
                payload = keepalive.payload if special is None else special
                messages.append(Message(keepalive.topic, payload.encode()))
        return messages
