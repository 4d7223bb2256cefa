"""All of a site's sensors behind one interface."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sunahead_agent.messages import Message, topic_pattern
from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import Cause, Findings
from sunahead_agent.sensors.device import Device, Sample
from sunahead_agent.sensors.feed import Feed
from sunahead_agent.sensors.keepalives import Keepalives
from sunahead_agent.sensors.native import NativeSensors
from sunahead_agent.sensors.parts import SET_LIMITS
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.sensors.sample_and_hold import AT_ONCE
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import MINUTE

Witness = Callable[[Device, Message, list[Sample]], None]
"""Is shown what a device makes of each of its messages."""


class SensorReader:
    """Turns a site's messages into readings."""

    def __init__(self, settings: Settings, witness: Witness | None = None) -> None:
        """Raises InputError if the [[sensors]] tables do not go together."""
        site = settings.site
        self._findings = Findings()
        self.rejected = self._findings.rejected
        """Counts the messages and values that gave no reading, by cause."""
        self.devices = [Device(sensor, site.zone) for sensor in settings.sensors]
        self._witness = witness
        self._own_prefix = site.topic("")
        self._native_topic = site.topic("sensors")
        self._native = NativeSensors(site.zone, self._findings)
        self._keepalives = Keepalives(settings.sensors)
        self._feeds = {
            variable: Feed(
                [d for d in self.devices if d.sensor.variable == variable], site.longitude, self._findings
            )
            for variable in dict.fromkeys(sensor.variable for sensor in settings.sensors)
        }
        if implied := [Device(sensor, site.zone) for sensor in _implied_limits(settings.sensors)]:
            # Their faults are counted once, for the tables that imply them.
            self._feeds["relative_limit"] = Feed(implied, site.longitude, Findings())
        self._by_topic: dict[str, list[Device]] = {}
        self._by_availability: dict[str, list[Device]] = {}
        self._wildcards = []
        for device in (*self.devices, *implied):
            sensor = device.sensor
            self._by_topic.setdefault(sensor.topic, []).append(device)
            if sensor.availability:
                self._by_availability.setdefault(sensor.availability.topic, []).append(device)
            if sensor.has_wildcard:
                self._wildcards.append((topic_pattern(sensor.topic), device))
        # Availability comes first, so that a retained "offline" is known before a retained value.
        self.topics = list(dict.fromkeys([self._native_topic, *self._by_availability, *self._by_topic]))

    def read(self, message: Message, now: float | None) -> list[Reading]:
        """Return a message's readings, and those of held values that the engine must know before them.

        `now` is the time of arrival. It is None on the messages clock, where every value needs a stamp.
        """
        topic = message.topic
        devices, gated = self._by_topic.get(topic, []), self._by_availability.get(topic, [])
        if self._wildcards and not topic.startswith(self._own_prefix):
            devices = devices + [device for pattern, device in self._wildcards if pattern.fullmatch(topic)]
        if not (devices or gated or topic == self._native_topic):
            return []
        document = decode(message.payload)
        readings = [] if now is None else self._held_before(devices, now)
        for device in gated:
            device.hear_availability(document, now)
            if device.presence.online is False:
                readings += self._feeds[device.sensor.variable].lose(device, now)
        if devices:
            readings += self._read_devices(devices, message, document, now)
        elif topic == self._native_topic:
            readings += self._native.read(document, message.retained, now)
        if now is None and readings:
            stamp = max(reading.time for reading in readings)
            readings += [
                held for feed in self._feeds.values() if feed.hold for held in feed.hold.follow(stamp)
            ]
        return readings

    def held(self, now: float) -> list[Reading]:
        """Return the readings that carry on-change values up to `now`. Ask before each forecast."""
        return [held for feed in self._feeds.values() if feed.hold for held in feed.hold.advance(now)]

    def keepalives(self, uptime: float, connected_anew: bool) -> list[Message]:
        """Return what devices must be sent by now. `uptime` is in seconds of a clock that never steps."""
        return self._keepalives.due(uptime, connected_anew)

    def forget_availability(self) -> None:
        """Call this on each connection, since a device may have come or gone unheard."""
        for devices in self._by_availability.values():
            for device in devices:
                device.presence.forget()

    def new_hints(self) -> list[str]:
        """Return a sentence with its remedy for each fault that has shown since the last call."""
        hints, self._findings.hints = self._findings.hints, []
        return hints

    def state(self) -> dict[str, Any]:
        """Return what has been learned of the inverters, as JSON values."""
        return {"inverters": self._feeds["power"].state() if "power" in self._feeds else []}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`. What is damaged in it is learned again."""
        with contextlib.suppress(LookupError, TypeError, ValueError, OverflowError):
            self._feeds["power"].restore(state["inverters"])

    def _held_before(self, devices: Sequence[Device], now: float) -> list[Reading]:
        """Bring the held values up to date, so that readings reach the engine in order of time.

        A new limit also ends the span of held power, which was produced under the old one.
        """
        readings = self.held((now - AT_ONCE) // MINUTE * MINUTE)
        power = self._feeds.get("power")
        if power and power.hold and any(device.sensor.variable in SET_LIMITS for device in devices):
            readings += power.hold.advance(now - AT_ONCE)
        return readings

    def _read_devices(
        self, devices: list[Device], message: Message, document: Any, now: float | None
    ) -> list[Reading]:
        heard = []
        for device in devices:
            samples = device.samples(document, message.retained, now)
            heard += [(device, sample) for sample in samples]
            if self._witness and device in self.devices:
                self._witness(device, message, samples)
        if not heard and isinstance(document, Cause):
            self._findings.reject(document)
        if len(heard) > 1:  # the parts of a sum must meet stamp by stamp
            heard.sort(key=lambda pair: 0 if isinstance(pair[1].time, Cause) else pair[1].time)
        return [
            reading
            for device, sample in heard
            for reading in self._feeds[device.sensor.variable].take(device, message, sample, now)
        ]


def _implied_limits(sensors: Sequence[Sensor]) -> list[Sensor]:
    """Return a `relative_limit` table for each `curtailed` one that reads a limit in percent.

    By these the engine tells a limit that binds from one that does not. There are none if any table
    reads a plain flag, which a percentage from elsewhere must not overrule.
    """
    flags = [sensor for sensor in sensors if sensor.variable == "curtailed"]
    if not all(sensor.reads_percent for sensor in flags) or any(
        s.variable == "relative_limit" for s in sensors
    ):
        return []
    return [replace(sensor, variable="relative_limit", below=None, unit=None) for sensor in flags]
