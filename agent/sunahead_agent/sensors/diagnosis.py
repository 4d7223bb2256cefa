"""Puts into words what a sensor was heard to say, or why it gave no value."""

import difflib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from sunahead_agent.messages import Message
from sunahead_agent.sensors.causes import Cause, printable
from sunahead_agent.sensors.device import Device, Sample
from sunahead_agent.sensors.payloads import MAX_DEPTH, MAX_PAYLOAD_BYTES, MAX_ROWS, decode, keys_of, rows_of
from sunahead_agent.sensors.setting_hints import DECIMAL_REMEDY, REGISTER_REMEDIES, needs_decimal
from sunahead_agent.sensors.values import quantity
from sunahead_agent.settings.file import Settings
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import MINUTE, format_time
from sunahead_agent.units import ENERGY, units_of
from sunahead_agent.variables import SOLAR, VARIABLES

_EXPLANATIONS = {
    Cause.TOO_LARGE: f"the payload is over {MAX_PAYLOAD_BYTES // 1024} KiB or {MAX_ROWS} rows. Send less.",
    Cause.TOO_DEEP: f"the payload nests deeper than the limit of {MAX_DEPTH}. Check the topic.",
    Cause.UNREADABLE: "the payload is not a number, JSON or line protocol. Check the topic.",
    Cause.EMPTY: "the payload is empty, as when a device has left. Try again while it runs.",
    Cause.INVALID: "that is not a number. Look at the device.",
    Cause.UNAVAILABLE: "the device is unavailable. Try again while it runs.",
    Cause.BAD_TIME: "its stamp is no time from 1971 to 2199. Set the device's clock, or mend `time`.",
    Cause.UNSTAMPED: 'it has no stamp, which `clock = "messages"` needs. Set `time`, or change the clock.',
    **{cause: f"that is {remedy}" for cause, remedy in REGISTER_REMEDIES.items()},
}
_PAYLOAD_BYTES_SHOWN = 480
_PATHS_SHOWN = 6
_STAMP_TOLERANCE = 10 * MINUTE
_DAYLIGHT = 5
"""Degrees of the sun's elevation."""
_OVER_CAPACITY = 2
"""The engine refuses power of more than this many times `capacity_w`."""


class Diagnosis:
    """Listens to one device for `sunahead-agent check`."""

    def __init__(self, device: Device, settings: Settings) -> None:
        self._device, self._sensor, self._settings = device, device.sensor, settings
        self._last: Message | None = None
        self._findings: dict[str, tuple[Message, Sample]] = {}
        """The most telling sample from each topic."""
        self._register_faults: dict[str, str] = {}
        """A note for each topic that sent one, which the owner must see even among sound values."""

    def hear(self, message: Message, samples: list[Sample]) -> None:
        self._last = message
        for sample in samples:
            if isinstance(sample.value, Cause) and (remedy := REGISTER_REMEDIES.get(sample.value)):
                self._register_faults[message.topic] = f"it also sent {_raw(sample.raw)}, {remedy}"
            known = self._findings.get(message.topic)
            if known is None or _worth(sample) >= _worth(known[1]):
                self._findings[message.topic] = message, sample

    @property
    def spoke(self) -> bool:
        """Whether any payload held something for this sensor, sound or not."""
        return any(sample.value is not Cause.MISSING for _, sample in self._findings.values())

    @property
    def sound(self) -> bool:
        """Whether it gave a value, be it a retained one."""
        return any(self._fault(*finding) is None for finding in self._findings.values())

    @property
    def live(self) -> bool:
        """Whether it gave a value that was not retained."""
        return any(not m.retained and self._fault(m, sample) is None for m, sample in self._findings.values())

    def lines(self, now: float) -> Iterator[str]:
        """Yield the report: the sensor, and for each of its topics the value or the fault."""
        path = ".".join(keys_of(self._sensor.path))
        yield f"{self._sensor.variable}: {self._sensor.topic}" + (f", path {path}" if path else "")
        if not self._findings:
            yield f"  no value: {self._silence()}"
        for message, sample in self._findings.values():
            source = f"{printable(message.topic)}: " if self._sensor.has_wildcard else ""
            absent = sample.raw is None and sample.value is not Cause.INVALID
            raw = _payload(message) if absent or isinstance(sample.raw, dict | list) else _raw(sample.raw)
            if fault := self._fault(message, sample):
                yield f"  {source}raw {raw} -> no value: {fault}"
            else:
                yield f"  {source}raw {raw} -> {self._quantity(float(sample.value))}"
                yield from (f"  note: {note}" for note in self._notes(message, sample, now))

    def _silence(self) -> str:
        availability = self._sensor.availability
        if availability and self._device.presence.online is False:
            return f"{availability.topic} says that the device is offline. Try again while it runs."
        if self._last:
            return f"no message passed `where`. The last was {_payload(self._last)}"
        if self._sensor.topic.startswith("N/") and not self._sensor.keepalive:
            return 'nothing came. Venus OS needs `keepalive = { topic = "R/<portal id>/keepalive" }`.'
        return (
            "nothing came. Check the topic and the broker's access rules, or listen longer with --seconds: "
            "some devices publish every 5 minutes, or by day only."
        )

    def _fault(self, message: Message, sample: Sample) -> str | None:
        """Return why the sample gives no value, with the remedy, or None if it gives one."""
        time, value, raw, _ = sample
        if value is Cause.MISSING or isinstance(raw, dict | list):
            return self._wrong_path(message)
        if value is Cause.UNAVAILABLE and self._device.presence.online is False:
            return self._silence()
        if isinstance(value, Cause):
            return self._unreadable_number(sample) or _EXPLANATIONS[value]
        if isinstance(time, Cause) and time is not Cause.RETAINED:
            return _EXPLANATIONS[time]
        if self._sensor.counter:
            return None
        limits, capacity = VARIABLES[self._sensor.variable], self._settings.site.capacity_w
        highest = (
            _OVER_CAPACITY * capacity if capacity and self._sensor.variable == "power" else limits.highest
        )
        if not limits.lowest <= value <= highest:
            setting = "`below` or `equals`" if self._sensor.variable == "curtailed" else "`unit` and `sign`"
            return f"{self._quantity(value)} is impossible here. Check {setting}."
        return None

    def _unreadable_number(self, sample: Sample) -> str | None:
        """Explain a number that fails by its comma or its unit."""
        sensor = self._sensor
        if needs_decimal(sensor, sample):
            return f"its comma could be read in two ways. {DECIMAL_REMEDY}"
        sent = quantity(sample.raw, sensor.decimal)
        if sample.value is not Cause.INVALID or isinstance(sent, Cause) or sent.unit is None:
            return None
        measured = ENERGY if sensor.counter else sensor.variable
        units = ", ".join(units_of(measured))
        return f"{printable(sent.unit)} is not one of the units {units}. Check `variable` and `counter`."

    def _wrong_path(self, message: Message) -> str:
        rows = rows_of(decode(message.payload))
        paths = list(dict.fromkeys(path for row in rows for path in _numeric_paths(row)))
        if paths == [""]:
            return "the payload is a bare number. Leave `path` out."
        if not paths:
            return "the payload holds no number. Check the topic."
        wanted = ".".join(keys_of(self._sensor.path))
        close = difflib.get_close_matches(wanted or self._sensor.variable, paths, n=_PATHS_SHOWN, cutoff=0)
        problem = f"there is no number at {wanted}" if wanted else "the payload needs a `path`"
        return f"{problem}. There are numbers at: {', '.join(map(printable, close))}."

    def _notes(self, message: Message, sample: Sample, now: float) -> Iterator[str]:
        site, variable = self._settings.site, self._sensor.variable
        if message.topic in self._register_faults:
            yield self._register_faults[message.topic]
        if isinstance(sample.time, Cause):
            yield "this was retained and is of unknown age, so the agent would wait for a live value."
        elif self._settings.agent.clock == "messages":
            now = sample.time
        elif abs(sample.time - now) > _STAMP_TOLERANCE:
            remedy = "It was retained." if message.retained else "Check the device's clock and time zone."
            yield f"it is stamped {format_time(sample.time)}, and now is {format_time(now)}. {remedy}"
        if self._sensor.counter:
            yield "the agent takes the power from this counter's rise."
        elif variable in SOLAR and float(sample.value) < 0:
            elevation = sun_position(np.array([now]), site.latitude, site.longitude).elevation[0]
            sign = f" If production reads negative, set `sign = {-self._sensor.sign}`."
            yield ("below zero by day." if elevation > _DAYLIGHT else "standby draw counts as zero.") + sign

    def _quantity(self, value: float) -> str:
        if self._sensor.variable == "curtailed" and value in (0, 1):
            return "curtailed" if value else "not curtailed"
        unit = "Wh" if self._sensor.counter else VARIABLES[self._sensor.variable].unit
        return f"{round(value, 2) + 0:.10g} {unit}".strip()  # adding 0 turns -0.0 into 0.0


def _worth(sample: Sample) -> int:
    """Rank a sample: a value tells more than a failed one, and that more than a payload without one."""
    return (sample.value is not Cause.MISSING) + (not isinstance(sample.value, Cause))


def _numeric_paths(node: Any, path: str = "") -> Iterator[str]:
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _numeric_paths(child, f"{path}.{key}" if path else str(key))
    elif any(not isinstance(quantity(node, mark), Cause) for mark in ".,"):
        yield path


def _raw(raw: Any) -> str:
    return printable(raw if isinstance(raw, str) else json.dumps(raw).removesuffix(".0"))


def _payload(message: Message) -> str:
    return printable(message.payload[:_PAYLOAD_BYTES_SHOWN].decode(errors="backslashreplace"))
