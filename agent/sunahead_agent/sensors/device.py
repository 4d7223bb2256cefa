"""One `[[sensors]]` table at work: picks its value and its time out of a payload."""

from datetime import tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sunahead_agent.observations.registers import is_sentinel, may_be_wrapped
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.payloads import find, keys_of, rows_of
from sunahead_agent.sensors.presence import Presence
from sunahead_agent.sensors.values import flag, in_standard_unit, instant, number, quantity, token
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.units import ENERGY
from sunahead_agent.variables import SOLAR, VARIABLES

_USUAL_STAMPS = [keys_of(path) for path in ("time", "Time", "timestamp", "ts", "dateTime", "params.ts")]
_NO_STATE = (None, "null", "nan", "unknown", "unavailable")
"""These are no state at all, and so do not say that the site is free of curtailment."""
_NEAR = 0.03
"""A value within this share of the last, or of the highest, is believed even if it looks like a sentinel."""
_LEAST_WRAPPED_W = 6000
_LEAST_LEAP = 2
"""A real array passes through the top of a register too, but not at twice the most that it has given."""
_TOO_LARGE_TO_TELL = 1e7
"""Above this, float32 blurs a sentinel with the wrapped values beside it, which are the more common."""
_ROUND_W = 100
"""An inverter that clips gives a multiple of this, which is no wrapped register."""


class Sample(NamedTuple):
    """What one row of a payload says to one device."""

    time: float | Cause
    value: float | Cause
    """In the variable's standard unit; a counter's in Wh."""
    raw: Any
    """The value as it was sent."""
    unused_stamp: float | None = None
    """The row's own stamp, where the value was placed at its arrival instead."""


class Device:
    """Reads the payloads of one `[[sensors]]` table."""

    def __init__(self, sensor: Sensor, zone: tzinfo) -> None:
        """`zone` is the site's, for stamps that have no offset."""
        self.sensor = sensor
        self.presence = Presence(sensor)
        self._zone = ZoneInfo(sensor.timezone) if sensor.timezone else zone
        self._keys = keys_of(sensor.path)
        self._stamps = [keys_of(sensor.time)] if sensor.time else _USUAL_STAMPS
        self._where = [(keys_of(path), token(value)) for path, value in sensor.where.items()]
        self._equals = {token(value) for value in sensor.equals}
        self._latest_stamp = 0.0
        self._last = self._highest = 0.0
        """The size of the last and of the greatest sound value, where that is a power or an energy."""

    def samples(self, document: Any, retained: bool, now: float | None) -> list[Sample]:
        """Return what a decoded payload says, or nothing where `where` passes none of it."""
        if self._keys and type(document) is str:  # a word such as "unavailable" in place of the JSON
            document = word if isinstance(word := number(document), Cause) else Cause.MISSING
        if isinstance(document, Cause):
            # On a shared topic there is no telling whose it was.
            return [] if self._where else [Sample(self._time(None, retained, now), document, None)]
        rows = rows_of(document, self._keys)
        if self._where:
            rows = [
                row for row in rows if all(token(find(row, keys)) == value for keys, value in self._where)
            ]
        found = [(row, raw) for row in rows if (raw := find(row, self._keys)) is not Cause.MISSING]
        if rows and not found:
            return [Sample(self._time(rows[-1], retained, now), Cause.MISSING, None)]
        return [self._sample(row, raw, retained, now, batch=len(found) > 1) for row, raw in found]

    def hear_availability(self, document: Any, now: float | None) -> None:
        self.presence.hear(document, self._latest_stamp if now is None else now)

    def _sample(self, row: Any, raw: Any, retained: bool, now: float | None, batch: bool) -> Sample:
        time, value = self._time(row, retained, now, batch), self._value(raw)
        if not (retained or isinstance(time, Cause) or isinstance(value, Cause)):
            self.presence.note_live_value(value, time if now is None else now)
        if self.presence.online is False:
            return Sample(time, Cause.UNAVAILABLE, raw)
        if time == now and self.sensor.variable in SOLAR and not self.sensor.time:
            stamp = self._stamp(row, now)
            return Sample(time, value, raw, None if isinstance(stamp, Cause) else stamp)
        return Sample(time, value, raw)

    def _value(self, raw: Any) -> float | Cause:
        sensor = self.sensor
        if sensor.variable == "curtailed" and sensor.below is None:
            return self._flag(raw)
        sent = quantity(raw, sensor.decimal)
        if isinstance(sent, Cause):
            return sent
        scaled = sent.number * sensor.sign * sensor.scale
        if sensor.below is not None:
            return float(scaled < sensor.below)
        value = in_standard_unit(
            ENERGY if sensor.counter else sensor.variable, scaled, sent.unit or sensor.unit
        )
        if isinstance(value, Cause) or VARIABLES[sensor.variable].unit != "W":
            return value
        return self._register_fault(abs(value)) or value

    def _register_fault(self, size: float) -> Cause | None:
        """Judge a power by this device's own past, before it is lost in a sum."""
        leapt = size > max(_LEAST_WRAPPED_W, _LEAST_LEAP * self._highest) and not self.sensor.counter
        wrapped = leapt and size % _ROUND_W != 0 and may_be_wrapped(size)
        unusual = all(abs(size - usual) > _NEAR * size for usual in (self._last, self._highest))
        if unusual and is_sentinel(size) and not (wrapped and size > _TOO_LARGE_TO_TELL):
            return Cause.SENTINEL
        if wrapped:
            return Cause.WRAPPED
        self._last, self._highest = size, max(self._highest, size)
        return None

    def _flag(self, raw: Any) -> float | Cause:
        if not self._equals:
            return flag(raw)
        state = token(raw)
        return Cause.INVALID if state in _NO_STATE else float(state in self._equals)

    def _time(self, row: Any, retained: bool, now: float | None, batch: bool = False) -> float | Cause:
        # Devices' clocks and zones are often wrong, so a stamp is used only where arrival cannot serve.
        if now is not None and not (retained or batch or self.sensor.time):
            return now
        stamp = self._stamp(row, now)
        if now is None or stamp is not Cause.UNSTAMPED:
            return stamp
        # A slow state may not be sent again for hours. Sunshine changes within seconds, if it is live.
        lasting = self.sensor.on_change and self.sensor.variable not in SOLAR
        return Cause.RETAINED if retained and not lasting else now

    def _stamp(self, row: Any, now: float | None) -> float | Cause:
        for keys in self._stamps:
            if (raw := find(row, keys)) is not Cause.MISSING and raw is not None:
                stamp = instant(raw, self._zone, now or self._latest_stamp)
                if not isinstance(stamp, Cause):
                    self._latest_stamp = stamp
                return stamp
        return Cause.UNSTAMPED
