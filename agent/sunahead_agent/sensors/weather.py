"""Reads a weather forecast: in Sunahead's own two forms, as Open-Meteo answers, or as Home Assistant does."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, date, timedelta, timezone, tzinfo
from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.weather import (
    KEPT_PAST,
    LIMITS,
    LONGEST_STEP,
    USEFUL_LEAD,
    WeatherForecast,
    usual_step,
)
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.values import instant, number
from sunahead_agent.times import DAY, HOUR, MINUTE, format_time
from sunahead_agent.variables import VARIABLES

OPEN_METEO_NAMES = {
    "shortwave_radiation": "ghi",
    "direct_normal_irradiance": "dni",
    "diffuse_radiation": "dhi",
    "cloud_cover": "cloud_cover",
    "temperature_2m": "temp_air",
    "relative_humidity_2m": "relative_humidity",
}
_HOME_ASSISTANT_NAMES = {"cloud_coverage": "cloud_cover", "humidity": "relative_humidity"}
"""Its temperature is left out, since the rows do not say in which unit it is."""
_NOT_A_MODEL = ("instant", "low", "mid", "high")
"""Open-Meteo puts a model's name after a variable's. These endings make it another variable instead."""
_DEEPEST_WRAPPING = 3
"""Home Assistant's rows lie under `forecast`, under the entity, and perhaps under `service_response`."""


class Hourly(NamedTuple):
    """An hourly or finer forecast, and what its message told beside the rows."""

    forecast: WeatherForecast
    stamped: bool
    """Whether the message said when it was issued."""
    open_meteo: bool


class WeatherReader:
    """Turns decoded payloads into forecasts, and counts what it cannot use."""

    def __init__(self, zone: tzinfo, rejected: Counter[str]) -> None:
        self._zone = zone
        self._rejected = rejected

    def read(self, document: Any, arrived: float | None) -> DayWeather | Hourly | None:
        """`arrived` stands for the issue time where none is given. Without it, the first row's time does."""
        if isinstance(document, list) and document and _is_open_meteo(document[0]):
            document = document[0]  # the answer for a list of places
        if isinstance(document, dict) and "date" in document:
            return self._day(document)
        if open_meteo := _is_open_meteo(document):
            rows, zone = _open_meteo_rows(document), _open_meteo_zone(document)
        else:
            rows, zone = _listed_rows(document, _DEEPEST_WRAPPING), self._zone
        if not rows:
            cause = Cause.MISSING if isinstance(document, dict | list) else Cause.UNREADABLE
            return self._refuse(document if isinstance(document, Cause) else cause)
        heading = document if isinstance(document, dict) else {}
        stamped = heading.get("issued") is not None
        issued = instant(heading["issued"], zone, arrived or 0) if stamped else arrived
        if isinstance(issued, Cause):
            return self._refuse(issued)
        forecast = self._forecast(rows, zone, issued, number(heading.get("step_s")))
        return Hourly(forecast, stamped, open_meteo) if forecast else None

    def _forecast(
        self, rows: Sequence[Any], zone: tzinfo, issued: float | None, step: float | Cause
    ) -> WeatherForecast | None:
        by_time: dict[float, list[float]] = {}
        stamps_start = False
        for row in rows:
            row = row if isinstance(row, dict) else {}
            if stamps_start := "datetime" in row:
                row = {"time": row["datetime"]} | {
                    _HOME_ASSISTANT_NAMES.get(key, key): row[key] for key in row
                }
            # In autumn's doubled hour, the stamp that follows the last row is the right one.
            time = instant(row.get("time"), zone, next(reversed(by_time), 0) + HOUR)
            if isinstance(time, Cause):
                self._refuse(time)
            else:
                by_time[time] = [self._value(row.get(name), *LIMITS[name]) for name in LIMITS]
        if not by_time:
            return None
        ends = np.array(sorted(by_time))
        columns = dict(zip(LIMITS, np.array([by_time[end] for end in ends.tolist()]).T, strict=True))
        if isinstance(step, Cause) or not MINUTE <= step <= LONGEST_STEP:
            step = usual_step(ends)
        ends += step * stamps_start
        issued = float(ends[0] - step) if issued is None else issued
        has_light = ~(np.isnan(columns["ghi"]) & np.isnan(columns["cloud_cover"]))
        kept = has_light & (ends > issued - KEPT_PAST) & (ends - step < issued + USEFUL_LEAD)
        if not kept.any():
            return self._refuse(Cause.LATE if has_light.any() else Cause.MISSING)
        given = {name: values[kept] for name, values in columns.items() if not np.isnan(values[kept]).all()}
        return WeatherForecast(math.ceil(issued), step, ends[kept], given)

    def _value(self, raw: Any, lowest: float, highest: float) -> float:
        """Return NaN for no value, and for one that is impossible."""
        if raw is None:
            return math.nan
        value = number(raw)
        if isinstance(value, Cause) or not lowest <= value <= highest:
            self._refuse(Cause.INVALID)
            return math.nan
        return value

    def _day(self, document: dict[str, Any]) -> DayWeather | None:
        try:
            day = date.fromisoformat(document["date"].strip())
        except (AttributeError, ValueError):
            return self._refuse(Cause.BAD_TIME)
        given = {name: _range(name, raw) for name, raw in document.items() if name in VARIABLES}
        ranges = {name: values for name, values in given.items() if values}
        if not given:
            self._refuse(Cause.MISSING)
        elif len(ranges) < len(given):
            self._rejected[Cause.INVALID.value] += len(given) - len(ranges)
        return DayWeather(day.isoformat(), ranges) if ranges else None

    def _refuse(self, cause: Cause) -> Any:
        """Count the cause, and return None."""
        self._rejected[cause.value] += 1


def native_document(forecast: WeatherForecast) -> dict[str, Any]:
    """Return a forecast in Sunahead's own form, from which `WeatherReader` gives it back."""
    hours: list[dict[str, Any]] = [{"time": format_time(end)} for end in forecast.ends.tolist()]
    for name, values in forecast.columns.items():
        for hour, value in zip(hours, values.tolist(), strict=True):
            if not math.isnan(value):
                hour[name] = value
    return {"issued": format_time(forecast.issued), "step_s": forecast.step, "hours": hours}


def read_native(payload: bytes) -> WeatherForecast | None:
    """Return the forecast in the JSON of a `native_document`, or None if that is damaged."""
    try:
        hourly = WeatherReader(UTC, Counter()).read(json.loads(payload, parse_int=float), None)
    except (ValueError, RecursionError):
        return None
    return hourly.forecast if isinstance(hourly, Hourly) else None


def _range(variable: str, raw: Any) -> tuple[float, float, float] | None:
    """Return a day's minimum, mean and maximum, if they are in order and possible."""
    if not isinstance(raw, list) or len(raw) != 3:
        return None
    low, mean, high = map(number, raw)
    if isinstance(low, Cause) or isinstance(mean, Cause) or isinstance(high, Cause):
        return None
    limits = VARIABLES[variable]
    return (low, mean, high) if limits.lowest <= low <= mean <= high <= limits.highest else None


def _listed_rows(document: Any, depth: int) -> list[Any]:
    """Return the first list of rows in our own form or in Home Assistant's, however it is wrapped."""
    if isinstance(document, list):
        return document if any(isinstance(row, dict) for row in document) else []
    if isinstance(document, dict) and depth:
        return next(filter(None, (_listed_rows(part, depth - 1) for part in document.values())), [])
    return []


def _is_open_meteo(document: Any) -> bool:
    return isinstance(document, dict) and any(
        isinstance(document.get(key), dict) for key in ("hourly", "minutely_15")
    )


def _open_meteo_zone(document: Mapping[str, Any]) -> tzinfo:
    """Its stamps in text have no offset of their own, and one offset holds for them all."""
    offset = number(document.get("utc_offset_seconds"))
    return timezone(timedelta(seconds=0 if isinstance(offset, Cause) or abs(offset) >= DAY else offset))


def _open_meteo_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Turn its parallel arrays into rows. Of its two tables, one with GHI is best, and else the hourly."""
    tables = [_open_meteo_table(document, key) for key in ("hourly", "minutely_15")]
    columns = max(tables, key=lambda table: ("ghi" in table, "cloud_cover" in table))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _open_meteo_table(document: Mapping[str, Any], key: str) -> dict[str, list[Any]]:
    table, units = document.get(key), document.get(f"{key}_units")
    if not isinstance(table, dict) or not isinstance(times := table.get("time"), list):
        return {}
    columns = {"time": times}
    for given, values in table.items():
        for theirs, ours in OPEN_METEO_NAMES.items():
            ending = given.removeprefix(f"{theirs}_")
            named = given == theirs or (ending != given and not ending.startswith(_NOT_A_MODEL))
            if named and ours not in columns and isinstance(values, list) and len(values) == len(times):
                fahrenheit = isinstance(units, dict) and str(units.get(given)).endswith("F")
                columns[ours] = [_celsius(value) for value in values] if fahrenheit else values
    return columns


def _celsius(fahrenheit: Any) -> Any:
    return round((fahrenheit - 32) / 1.8, 1) if isinstance(fahrenheit, float) else fahrenheit
