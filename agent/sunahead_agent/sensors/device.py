"""One `[[sensors]]` table at work: picks its value and its time out of a payload."""

from datetime import tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.payloads import find, keys_of, rows_of
from sunahead_agent.sensors.values import flag, instant, number, token
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.units import to_standard
from sunahead_agent.variables import SOLAR

_USUAL_STAMPS = [keys_of(path) for path in ("time", "Time", "timestamp", "ts", "dateTime", "params.ts")]

_NO_STATE = (None, "null", "nan", "unknown", "unavailable")


class Sample(NamedTuple):
    time: float | Cause
    value: float | Cause
    """In the variable's standard unit."""
    raw: Any


class Device:
    def __init__(self, sensor: Sensor, zone: tzinfo) -> None:
        self.sensor = sensor
        self.online = True
        """Until its availability topic says otherwise."""
        self._zone = ZoneInfo(sensor.timezone) if sensor.timezone else zone
        self._keys = keys_of(sensor.path)
        self._stamps = [keys_of(sensor.time)] if sensor.time else _USUAL_STAMPS
        self._where = [(keys_of(path), token(value)) for path, value in sensor.where.items()]
        self._equals = {token(value) for value in sensor.equals}
        converts = sensor.unit is not None and sensor.variable != "curtailed"
        factor, self._offset = to_standard(sensor.variable, sensor.unit or "") if converts else (1.0, 0.0)
        self._factor = factor * sensor.sign * sensor.scale
        self._latest = 0.0

    def samples(self, document: Any, retained: bool, now: float | None) -> list[Sample]:
        """What a decoded payload says; nothing where the filter passes none of it."""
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
        return [
            Sample(self._time(row, retained, now, batch=len(found) > 1), self._value(raw), raw)
            for row, raw in found
        ]

    def hear_availability(self, document: Any) -> None:
        availability = self.sensor.availability
        if document is Cause.EMPTY:  # a retained state was cleared
            self.online = True
        elif availability and (state := token(find(document, keys_of(availability.path)))) is not None:
            self.online = state in map(token, availability.online)

    def _value(self, raw: Any) -> float | Cause:
        if not self.online:
            return Cause.UNAVAILABLE
        if self.sensor.variable == "curtailed" and self.sensor.below is None:
            return self._flag(raw)
        value = number(raw)
        if isinstance(value, Cause):
            return value
        value = value * self._factor + self._offset
        return number(value) if self.sensor.below is None else float(value < self.sensor.below)

    def _flag(self, raw: Any) -> float | Cause:
        if not self._equals:
            return flag(raw)
        state = token(raw)
        return Cause.INVALID if state in _NO_STATE else float(state in self._equals)

    def _time(self, row: Any, retained: bool, now: float | None, batch: bool = False) -> float | Cause:
        # Devices' clocks and zones are often wrong, so a stamp is read only where arrival cannot serve.
        if now is not None and not (retained or batch or self.sensor.time):
            return now
        for keys in self._stamps:
            if (raw := find(row, keys)) is not Cause.MISSING and raw is not None:
                time = instant(raw, self._zone, now or self._latest)
                if not isinstance(time, Cause):
                    self._latest = time
                return time
        if now is None:
            return Cause.UNSTAMPED
        # A slow state may not be sent again for hours. Sunshine changes within seconds, if it is live.
        lasting = self.sensor.on_change and self.sensor.variable not in SOLAR
        return Cause.RETAINED if retained and not lasting else now
