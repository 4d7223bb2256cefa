"""The payloads of Sunahead's own `sensors` and `weather` topics."""

from collections import Counter
from datetime import date, tzinfo
from typing import Any

from sunahead_agent.observations.reading import DayWeather, Reading
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.payloads import rows_of
from sunahead_agent.sensors.values import flag, instant, number
from sunahead_agent.variables import VARIABLES


class NativeSensors:
    def __init__(self, zone: tzinfo, rejected: Counter[str]) -> None:
        self._zone = zone
        self._rejected = rejected
        self._latest = 0.0

    def read(self, document: Any, retained: bool, now: float | None) -> list[Reading]:
        readings = []
        for row in rows_of(document):
            time = self._time(row, retained, now)
            if isinstance(time, Cause):
                self._rejected[time.value] += 1
                continue
            self._latest = time
            names = [name for name in row if name in VARIABLES]
            if not names:
                self._rejected[Cause.MISSING.value] += 1
            for name in names:
                value = flag(row[name]) if name == "curtailed" else number(row[name])
                if isinstance(value, Cause):
                    self._rejected[value.value] += 1
                else:
                    readings.append(Reading(time, name, value))
        return readings

    def _time(self, row: Any, retained: bool, now: float | None) -> float | Cause:
        if not isinstance(row, dict):
            return row if isinstance(row, Cause) else Cause.UNREADABLE
        if row.get("time") is not None:
            return instant(row["time"], self._zone, now or self._latest)
        if now is None:
            return Cause.UNSTAMPED
        return Cause.RETAINED if retained else now


def read_weather(document: Any, rejected: Counter[str]) -> DayWeather | None:
    if not isinstance(document, dict):
        rejected[(document if isinstance(document, Cause) else Cause.UNREADABLE).value] += 1
        return None
    try:
        day = date.fromisoformat(document["date"].strip())
    except (KeyError, AttributeError, ValueError):
        rejected[Cause.BAD_TIME.value] += 1
        return None
    given = {name: _range(name, raw) for name, raw in document.items() if name in VARIABLES}
    ranges = {name: values for name, values in given.items() if values}
    if not given:
        rejected[Cause.MISSING.value] += 1
    elif len(ranges) < len(given):
        rejected[Cause.INVALID.value] += len(given) - len(ranges)
    return DayWeather(day.isoformat(), ranges) if ranges else None


def _range(variable: str, raw: Any) -> tuple[float, float, float] | None:
    if not isinstance(raw, list) or len(raw) != 3:
        return None
    low, mean, high = map(number, raw)
    if isinstance(low, Cause) or isinstance(mean, Cause) or isinstance(high, Cause):
        return None
    limits = VARIABLES[variable]
    return (low, mean, high) if limits.lowest <= low <= mean <= high <= limits.highest else None
