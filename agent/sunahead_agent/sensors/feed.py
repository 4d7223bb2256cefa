"""All the devices behind one variable, and the way from their samples to its readings."""

from collections import Counter
from collections.abc import Sequence

from sunahead_agent.errors import InputError
from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.device import Device, Sample
from sunahead_agent.sensors.parts import COMBINED, Part, new_part
from sunahead_agent.sensors.periodic_sum import PeriodicSum
from sunahead_agent.sensors.sample_and_hold import SampleAndHold
from sunahead_agent.settings.sensors import Sensor

MAX_PARTS = 256


class Feed:
    def __init__(self, devices: Sequence[Device], rejected: Counter[str]) -> None:
        sensors = [device.sensor for device in devices]
        self._variable = variable = sensors[0].variable
        self._rejected = rejected
        _require_distinct(sensors)
        self._open = {d for d in devices if d.sensor.has_wildcard and variable in COMBINED}
        """Those with a part for each topic that turns up."""
        self.holding = (
            SampleAndHold(variable, rejected) if any(sensor.on_change for sensor in sensors) else None
        )
        self._whole = self.holding or (
            PeriodicSum(variable, rejected) if len(devices) > 1 or self._open else None
        )
        self._parts: dict[tuple[Device, str], Part] = {}
        for device in devices:
            if device not in self._open:
                self._add(device, device.sensor.topic)

    def take(self, device: Device, topic: str, sample: Sample, now: float | None) -> list[Reading]:
        time, value, _ = sample
        part = self._parts.get((device, topic if device in self._open else device.sensor.topic))
        if isinstance(value, Cause):
            return self._take_cause(part, time, value, now)
        if isinstance(time, Cause):
            self._rejected[time.value] += 1
            return []
        if self._whole is None:
            return [Reading(time, self._variable, value)]
        if part is None and len(self._parts) >= MAX_PARTS:
            self._rejected[Cause.TOO_MANY_DEVICES.value] += 1
            return []
        return self._whole.take(part or self._add(device, topic), time, value, now)

    def lose(self, device: Device, now: float | None) -> list[Reading]:
        """The device has gone offline."""
        readings = []
        for (owner, _), part in self._parts.items():
            if owner is device and self._whole:
                readings += self._whole.lose(part, Cause.UNAVAILABLE, now)
        return readings

    def _take_cause(
        self, part: Part | None, time: float | Cause, cause: Cause, now: float | None
    ) -> list[Reading]:
        # A device that publishes on change leaves out the keys whose values stand.
        left_out = cause is Cause.MISSING and not isinstance(time, Cause)
        if left_out and self.holding and part and part.sensor.on_change and part.has_value(float(time)):
            return self.holding.take(part, float(time), part.value, now)
        self._rejected[cause.value] += 1
        # A payload that is beyond reading says nothing about the device; these do.
        if not (part and self._whole and cause in (Cause.INVALID, Cause.EMPTY, Cause.UNAVAILABLE)):
            return []
        if isinstance(time, Cause):
            return self._whole.lose(part, cause, now)
        return self._whole.take(part, time, cause, now)

    def _add(self, device: Device, topic: str) -> Part:
        part = self._parts[device, topic] = new_part(device.sensor)
        if self._whole:
            self._whole.parts.append(part)
        return part


def _require_distinct(sensors: Sequence[Sensor]) -> None:
    variable = sensors[0].variable
    if len(sensors) > 1 and variable not in COMBINED:
        raise InputError(
            f"{len(sensors)} [[sensors]] tables read {variable}, but only power and curtailed "
            "can come from several. Keep the best one."
        )
    sources = [(sensor.topic, sensor.path, sensor.where) for sensor in sensors]
    for source in sources:
        if sources.count(source) > 1:
            raise InputError(
                f"two [[sensors]] tables read the same {variable} from {source[0]}, which would count it "
                "twice. Remove one, or give each its own `topic`, `path` or `where`."
            )
