"""All the devices behind one variable, and the way from their samples to its readings."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sunahead_agent.errors import InputError
from sunahead_agent.messages import Message, topic_pattern
from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import ABSENCE, FAILURE, Cause, Findings
from sunahead_agent.sensors.counter import EnergyCounter
from sunahead_agent.sensors.device import Device, Sample
from sunahead_agent.sensors.inverter_sum import InverterSum
from sunahead_agent.sensors.parts import COMBINED, Part, combine_as_stated
from sunahead_agent.sensors.periodic_sum import PeriodicSum
from sunahead_agent.sensors.sample_and_hold import SampleAndHold
from sunahead_agent.sensors.setting_hints import SettingHints
from sunahead_agent.sensors.shares import Shares
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import DAY, HOUR, MINUTE
from sunahead_agent.variables import SOLAR

MAX_PARTS = 256
_FORGOTTEN_AFTER = 7 * DAY
"""An inverter that a wildcard found has no table to delete, so it is dropped after this long a silence."""
_DELAYED = 2 * MINUTE
"""A value that arrives this long after its stamp tells of the past, and not of the time until the next."""
_DELAY_REMEMBERED = HOUR


class _Source(NamedTuple):
    """One topic of one device, with all that follows its samples."""

    part: Part
    hints: SettingHints
    counter: EnergyCounter | None


class Feed:
    """Makes one variable's readings."""

    def __init__(self, devices: Sequence[Device], longitude: float, findings: Findings) -> None:
        """Raises InputError if the devices cannot be combined."""
        sensors = [device.sensor for device in devices]
        _require_distinct(sensors)
        self._variable = variable = sensors[0].variable
        self._findings = findings
        self._wildcards = [d for d in devices if d.sensor.has_wildcard and variable in COMBINED]
        """These devices have a part for each topic that turns up."""
        self._sources: dict[tuple[Device, str], _Source] = {}
        self._parts: list[Part] = []
        self._shares = Shares(longitude)
        combine = InverterSum(self._shares, findings).combine if variable == "power" else combine_as_stated
        held, several = any(sensor.is_held for sensor in sensors), len(devices) > 1 or self._wildcards
        self._hold = SampleAndHold(variable, self._parts, combine, findings) if held else None
        self._sum = PeriodicSum(variable, self._parts, combine, findings) if several else None
        self._delayed_at = -math.inf
        self._delayed = False
        """While values come late, as from a cloud, they are placed at their stamps and none is held."""
        for device in devices:
            if device not in self._wildcards:
                self._add(device, device.sensor.topic)

    @property
    def hold(self) -> SampleAndHold | None:
        """What holds the values between changes, if they are held."""
        return None if self._delayed else self._hold

    def take(self, device: Device, message: Message, sample: Sample, now: float | None) -> list[Reading]:
        """Return the readings that follow from a sample. `now` is None on the messages clock."""
        time, value = sample.time, sample.value
        topic = message.topic if device in self._wildcards else device.sensor.topic
        source = self._sources.get((device, topic))
        if source is None and not isinstance(value, Cause) and not isinstance(time, Cause):
            if len(self._parts) >= MAX_PARTS:
                self._findings.reject(Cause.TOO_MANY_DEVICES)
                return []
            source = self._add(device, topic)
        if source:
            source.hints.watch(sample)
        if isinstance(value, Cause):
            return self._take_cause(source.part if source else None, time, value, now)
        if isinstance(time, Cause):
            self._findings.reject(time)
            if time is Cause.RETAINED and source and source.part.sensor.is_held and self.hold and now:
                return self.hold.recall(source.part, value, now)
            return []
        assert source
        if now is not None and not message.retained:
            self._note_delay(source.part, time, now)
        return self._take_value(source, time, value, now)

    def lose(self, device: Device, now: float | None) -> list[Reading]:
        """Note that the device has gone offline, and return the readings up to then."""
        readings = []
        for (owner, _), source in self._sources.items():
            if owner is device and (combiner := self.hold or self._sum):
                readings += combiner.lose(source.part, Cause.UNAVAILABLE, now)
        return readings

    def state(self) -> list[dict[str, Any]]:
        """Return what has been learned of each inverter, as JSON values."""
        return [
            {
                "table": _identity(part.sensor),
                "topic": part.topic,
                "output": part.output.state(),
                "shares": self._shares.state(part),
            }
            for part in self._parts
            if math.isfinite(part.output.last_heard)
        ]

    def restore(self, state: list[dict[str, Any]]) -> None:
        """Go on from `state`, for the inverters whose tables still read the same thing."""
        for saved in state[:MAX_PARTS]:
            table, topic = saved["table"], saved["topic"]
            for device in self._wildcards:
                found = _identity(device.sensor) == table and topic_pattern(device.sensor.topic).fullmatch(
                    topic
                )
                if found and (device, topic) not in self._sources:
                    self._add(device, topic)
            for part in self._parts:
                if (_identity(part.sensor), part.topic) == (table, topic):
                    part.output.restore(saved["output"])
                    self._shares.restore(part, saved["shares"])

    def _take_value(self, source: _Source, time: float, value: float, now: float | None) -> list[Reading]:
        start = None
        if source.counter:
            if (power := source.counter.take(time, value)) is None:
                return []
            start, value = power
        combiner = self.hold or self._sum
        if combiner is None:
            return [Reading(time, self._variable, value, start)]
        readings = combiner.take(source.part, time, value, now)
        if readings and self._wildcards:
            self._forget_the_long_gone(time)
        return readings

    def _take_cause(
        self, part: Part | None, time: float | Cause, cause: Cause, now: float | None
    ) -> list[Reading]:
        # A device that publishes on change leaves out the keys whose values stand.
        left_out = cause is Cause.MISSING and part and part.sensor.is_held
        if left_out and part and self.hold and not isinstance(time, Cause) and part.is_current(time):
            return self.hold.take(part, time, part.value, now)
        self._findings.reject(cause)
        combiner = self.hold or self._sum
        # A payload that is beyond reading says nothing about the device.
        if not (part and combiner and cause in (*ABSENCE, *FAILURE)):
            return []
        return (
            combiner.lose(part, cause, now)
            if isinstance(time, Cause)
            else combiner.take(part, time, cause, now)
        )

    def _note_delay(self, part: Part, time: float, now: float) -> None:
        """Decide whether values are held. An old record among live ones does not count as a delay."""
        if self._hold is None or self._variable not in SOLAR:
            return
        if now - time > _DELAYED and time >= part.heard:
            self._delayed_at = now
        if self._delayed:
            self._hold.skip_to(now)
        self._delayed = abs(now - self._delayed_at) < _DELAY_REMEMBERED

    def _add(self, device: Device, topic: str) -> _Source:
        sensor = device.sensor
        counter = EnergyCounter() if sensor.counter else None
        source = _Source(Part(device, topic), SettingHints(sensor, topic, self._findings), counter)
        self._sources[device, topic] = source
        self._parts.append(source.part)
        return source

    def _forget_the_long_gone(self, time: float) -> None:
        for (device, topic), (part, _, _) in list(self._sources.items()):
            silence = time - part.output.last_heard
            if device in self._wildcards and _FORGOTTEN_AFTER < silence < math.inf:
                del self._sources[device, topic]
                self._parts.remove(part)
                self._shares.forget(part)


def _identity(sensor: Sensor) -> str:
    """Name all that decides which watts a table reads. If any of it is changed, the learning starts anew."""
    factor = sensor.sign * sensor.scale
    return repr(
        (sensor.topic, sensor.path, sensor.where, sensor.unit, factor, sensor.counter, sensor.decimal)
    )


def _require_distinct(sensors: Sequence[Sensor]) -> None:
    variable = sensors[0].variable
    if len(sensors) > 1 and variable not in COMBINED:
        raise InputError(
            f"{len(sensors)} [[sensors]] tables read {variable}, but only {', '.join(COMBINED)} "
            "can come from several. Keep the best one."
        )
    sources = [(sensor.topic, sensor.path, sensor.where) for sensor in sensors]
    for source in sources:
        if sources.count(source) > 1:
            raise InputError(
                f"two [[sensors]] tables read the same {variable} from {source[0]}, which would count it "
                "twice. Remove one, or give each its own `topic`, `path` or `where`."
            )
