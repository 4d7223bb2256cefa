"""The agent's engine, for a program that has its own readings and needs no broker."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sunahead._files import PathLike, model_for
from sunahead_agent.arrays import Floats
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.replay import Replay
from sunahead_agent.errors import InputError
from sunahead_agent.forecast import Issue
from sunahead_agent.model.model import Model
from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.sensors.weather import Hourly, WeatherReader
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.tables import nearest
from sunahead_agent.times import HOUR, MINUTE, format_time
from sunahead_agent.variables import VARIABLES

_CLOCK_SKEW = 5 * MINUTE
"""How far a sensor's clock may run ahead of the caller's."""


@dataclass(frozen=True)
class Period:
    """What is forecast for the mean over one span of time, in W for power and else in W/m2.

    For an outlook's `today` and `tomorrow`, the figures are totals in Wh or Wh/m2.

    Attributes:
        start: The span's start, in UTC.
        end: Its end, in UTC.
        mean: The expected value.
        p10: The value that the measurement should stay under one time in ten.
        p50: The median.
        p90: The value that it should pass one time in ten.
    """

    start: datetime
    end: datetime
    mean: float
    p10: float
    p50: float
    p90: float


@dataclass(frozen=True)
class _Issued:
    """What a forecast and an outlook both have."""

    variable: str
    unit: str
    issued: datetime
    model: str
    cluster: str
    quality: str
    flags: tuple[str, ...]
    slots: tuple[Period, ...]


@dataclass(frozen=True)
class Forecast(_Issued):
    """The hour that begins at the issue time, as the `forecast` topic has it.

    Attributes:
        variable: "power", "ghi" or "dni".
        unit: "W" or "W/m2".
        issued: The issue time, a whole minute in UTC.
        model: The model's id.
        cluster: The kind of sky, such as "broken cloud", or "unknown".
        quality: "ok", "degraded" or "fallback". Only "ok" promises sound inputs.
        flags: Why the quality is what it is; docs/quality.md lists them.
        slots: The hour in slots of 15 minutes, or longer ones where the readings are coarser.
        hour: The whole hour.
    """

    hour: Period


@dataclass(frozen=True)
class Outlook(_Issued):
    """Two days in 48 hourly `slots`, from the top of the present hour.

    It has the attributes of a `Forecast`, less `hour`, and three more.

    Attributes:
        today: The energy from the issue time to the site's next midnight, in Wh or Wh/m2.
        tomorrow: That of the day after it.
        weather_issued: When the newest weather forecast behind it was issued, or None if it has none.
    """

    today: Period
    tomorrow: Period
    weather_issued: datetime | None


class Forecaster:
    """Forecasts one site from the readings that it is given, just as the agent would.

    It opens no connection, writes no file and reads no clock, so what it learns lasts as long as the
    object does. It is not safe to share between threads.

    Args:
        settings: The site, from `load_settings`.
        model: A model or its folder. Without it, the starter model is used.

    Raises:
        InputError: The model cannot be opened, or is meant for another site.
    """

    def __init__(self, settings: Settings, model: Model | PathLike | None = None) -> None:
        self._targets = settings.site.targets
        self._engine = Engine(settings.site, model_for(settings, model))
        # The engine learns from its own past forecasts, so it issues them whether or not they are asked for.
        self._replay = Replay(self._engine, live=True)

    def add(self, when: datetime, **values: float | None) -> int:
        """Take in the readings of one interval. Late readings go into their own place.

        Args:
            when: The end of the interval, with a time zone.
            **values: Each variable's mean in its standard unit, as in `power=5310, ghi=712.5`.
                None and NaN stand for no reading.

        Returns:
            How many of the values were believed. A forecast's `flags` tell of those that were not.

        Raises:
            InputError: `when` has no time zone, a name is no variable, or a value is no number.
        """
        time = _seconds(when)
        numbers = {name: _number(name, value) for name, value in values.items()}
        readings = [Reading(time, name, value) for name, value in numbers.items() if not math.isnan(value)]
        refused = self._engine.rejected().total()
        self._replay.step(time, readings)
        return len(readings) - (self._engine.rejected().total() - refused)

    def add_weather(self, when: datetime, payload: Mapping[str, Any] | Sequence[Any] | str | bytes) -> None:
        """Take in a weather forecast, which counts from the time of its issue.

        Args:
            when: The present time, with a time zone. It is the issue time, unless the payload gives one.
            payload: Anything that the `weather` topic takes, as JSON text or already parsed.

        Raises:
            InputError: `when` has no time zone, or the payload holds no forecast that can be used.
        """
        if not isinstance(payload, str | bytes):
            payload = json.dumps(payload, default=str)
        rejected: Counter[str] = Counter()
        document = decode(payload.encode() if isinstance(payload, str) else payload)
        weather = WeatherReader(self._engine.site.zone, rejected).read(document, _seconds(when))
        if weather is None:
            raise InputError(
                f"the payload holds no weather forecast ({', '.join(rejected)}). See docs/weather.md."
            )
        self._engine.take_weather(weather.forecast if isinstance(weather, Hourly) else weather)

    def forecast(self, when: datetime, variable: str | None = None) -> Forecast:
        """Forecast the next hour.

        Args:
            when: The present time, with a time zone. Its seconds are dropped.
            variable: One of the site's targets. Without it, the first is forecast.

        Raises:
            InputError: `when` has no time zone or lies before the newest reading, or `variable` is no target.
        """
        place = self._place(variable)
        issue = self._engine.forecast(self._issue_time(when))[place]
        return Forecast(**_shared(issue), hour=_period(issue.start, HOUR, issue.hour))

    def outlook(self, when: datetime, variable: str | None = None) -> Outlook:
        """Forecast the next 48 hours. The arguments and errors are those of `forecast`."""
        place = self._place(variable)
        issue = self._engine.outlook(self._issue_time(when))[place]
        today, tomorrow = (
            _period(day.start, day.end - day.start, day.figures) for day in (issue.today, issue.tomorrow)
        )
        weather = None if issue.weather_issued is None else datetime.fromtimestamp(issue.weather_issued, UTC)
        return Outlook(**_shared(issue), today=today, tomorrow=tomorrow, weather_issued=weather)

    def _place(self, variable: str | None) -> int:
        if variable is not None and variable not in self._targets:
            raise InputError(
                f"{variable!r} is not among the site's targets, which are {', '.join(self._targets)}. "
                "Ask for one of those, or add it to `targets` under [site]."
            )
        return self._targets.index(variable) if variable else 0

    def _issue_time(self, when: datetime) -> int:
        time, newest = _seconds(when), self._replay.now
        if newest is not None and time < newest - _CLOCK_SKEW:
            raise InputError(
                f"{format_time(time)} lies before the newest reading, of {format_time(newest)}, from which "
                "this forecaster has already learned. For forecasts of the past, use `backtest`."
            )
        return int(time // MINUTE) * MINUTE


def _seconds(when: datetime) -> float:
    if not isinstance(when, datetime) or when.utcoffset() is None:
        raise InputError(f"{when!r} is not a datetime with a time zone. Give one such as datetime.now(UTC).")
    return when.timestamp()


def _number(name: str, value: float | None) -> float:
    if name not in VARIABLES:
        raise InputError(f"{name!r} is not a variable. {nearest(name, VARIABLES)}")
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Give a number, or None for no reading.") from None


def _shared(issue: Issue) -> dict[str, Any]:
    starts = range(issue.start, issue.start + len(issue.slots) * issue.slot, issue.slot)
    return {
        "variable": issue.variable,
        "unit": VARIABLES[issue.variable].unit,
        "issued": datetime.fromtimestamp(issue.issued, UTC),
        "model": issue.model,
        "cluster": issue.cluster.name,
        "quality": issue.quality,
        "flags": issue.flags,
        "slots": tuple(
            _period(start, issue.slot, row) for start, row in zip(starts, issue.slots, strict=True)
        ),
    }


def _period(start: int, seconds: int, figures: Floats) -> Period:
    return Period(
        datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(start + seconds, UTC), *figures.tolist()
    )
