"""All of a site's sensors behind one interface."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from sunahead_agent.messages import Message, topic_pattern
from sunahead_agent.observations.reading import DayWeather, Reading
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.device import Device, Sample
from sunahead_agent.sensors.feed import Feed
from sunahead_agent.sensors.keepalives import Keepalives
from sunahead_agent.sensors.native import NativeSensors, read_weather
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.settings.file import Settings

Witness = Callable[[Device, Message, list[Sample]], None]


class SensorReader:
    def __init__(self, settings: Settings, witness: Witness | None = None) -> None:
        """`witness` is shown what each device makes of each of its messages."""
        site = settings.site
        self.rejected: Counter[str] = Counter()
        self.devices = [Device(sensor, site.zone) for sensor in settings.sensors]
        self._witness = witness
        self._own_prefix, self._weather_topic = site.topic(""), site.topic("weather")
        self._native_topic = site.topic("sensors")
        self._native = NativeSensors(site.zone, self.rejected)
        self._keepalives = Keepalives(settings.sensors)
        self._feeds = {
            variable: Feed([d for d in self.devices if d.sensor.variable == variable], self.rejected)
            for variable in dict.fromkeys(sensor.variable for sensor in settings.sensors)
        }
        self._holdings = [feed.holding for feed in self._feeds.values() if feed.holding]
        self._readers: dict[str, list[Device]] = {}
        self._gated: dict[str, list[Device]] = {}
        for device in self.devices:
            self._readers.setdefault(device.sensor.topic, []).append(device)
            if device.sensor.availability:
                self._gated.setdefault(device.sensor.availability.topic, []).append(device)
        self._wildcards = [(topic_pattern(d.sensor.topic), d) for d in self.devices if d.sensor.has_wildcard]
        # Availability comes first, so that a retained "offline" is known before a retained value.
        self.topics = list(
            dict.fromkeys([self._native_topic, self._weather_topic, *self._gated, *self._readers])
        )

    def read(self, message: Message, now: float | None) -> list[Reading]:
        """The readings in a message. `now` stamps those without a stamp; it is None on the messages clock."""
        topic = message.topic
        readers, gated = self._readers.get(topic, []), self._gated.get(topic, [])
        if self._wildcards and not topic.startswith(self._own_prefix):
            readers = readers + [device for pattern, device in self._wildcards if pattern.fullmatch(topic)]
        if not (readers or gated or topic == self._native_topic):
            return []
        document = decode(message.payload)
        readings = []
        for device in gated:
            device.hear_availability(document)
            if not device.online:
                readings += self._feeds[device.sensor.variable].lose(device, now)
        if readers:
            readings += self._read_devices(readers, message, document, now)
        elif topic == self._native_topic:
            readings += self._native.read(document, message.retained, now)
        if now is None and readings and self._holdings:
            stamp = max(reading.time for reading in readings)
            readings += [reading for holding in self._holdings for reading in holding.follow(stamp)]
        return readings

    def weather(self, message: Message) -> DayWeather | None:
        """The outside forecast in a message, if it holds one."""
        if message.topic != self._weather_topic:
            return None
        return read_weather(decode(message.payload), self.rejected)

    def held(self, now: float) -> list[Reading]:
        """Readings that carry on-change values up to `now`; asked for before each forecast."""
        return [reading for holding in self._holdings for reading in holding.advance(now)]

    def keepalives(self, uptime: float, connected_anew: bool) -> list[Message]:
        """What devices must be sent by now. `uptime` is in seconds of a clock that never steps."""
        return self._keepalives.due(uptime, connected_anew)

    def _read_devices(
        self, devices: list[Device], message: Message, document: Any, now: float | None
    ) -> list[Reading]:
        heard = []
        for device in devices:
            samples = device.samples(document, message.retained, now)
            heard += [(device, sample) for sample in samples]
            if self._witness:
                self._witness(device, message, samples)
        if not heard and isinstance(document, Cause):
            self.rejected[document.value] += 1
        if len(heard) > 1:  # the parts of a sum must meet stamp by stamp
            heard.sort(key=lambda pair: 0 if isinstance(pair[1].time, Cause) else pair[1].time)
        return [
            reading
            for device, sample in heard
            for reading in self._feeds[device.sensor.variable].take(device, message.topic, sample, now)
        ]
