"""The `[[sensors]]` tables."""

import re
from dataclasses import dataclass, field
from typing import Literal

from sunahead_agent.settings.site import require_zone
from sunahead_agent.settings.tables import BadSetting, nearest, require_range
from sunahead_agent.times import DAY
from sunahead_agent.units import ENERGY, to_standard, units_of
from sunahead_agent.variables import VARIABLES

KeyPath = tuple[str, ...] | str
"""Keys joined by dots, or a list of them where one holds a dot itself."""
Scalar = bool | float | str
_LONGEST_TOPIC = 1000
_FULL_POWER = 100
"""Percent."""


def require_topic(key: str, topic: str, wildcards: bool = False) -> None:
    """Raise BadSetting for `key` unless this is an MQTT topic or, with `wildcards`, a subscription."""
    if not topic or topic != topic.strip() or not topic.isprintable() or len(topic) > _LONGEST_TOPIC:
        raise BadSetting(key, f"is {topic[:80]!r}. Give an MQTT topic, with no blank at either end.")
    if not wildcards and re.search("[+#]", topic):
        raise BadSetting(key, f"is {topic!r}. Give one topic, without + or #.")
    if re.search(r"[^/][+#]|\+[^/]|#.", topic):
        raise BadSetting(key, f"is {topic!r}. A + must fill a whole level, and a # the last one.")


def _require_path(key: str, path: KeyPath | None) -> None:
    if path is not None and not path:
        raise BadSetting(key, 'is empty. Give a path such as "ENERGY.Power", or leave the line out.')


@dataclass(frozen=True)
class Availability:
    """The topic on which a device says whether it is there, and the payloads that mean that it is."""

    topic: str
    path: KeyPath | None = None
    online: tuple[Scalar, ...] = ("online", "true", "1", "on", "yes", "connected", "available")

    def __post_init__(self) -> None:
        require_topic("topic", self.topic)
        _require_path("path", self.path)
        if not self.online:
            raise BadSetting("online", "is empty. List the payloads that mean that the device is there.")


@dataclass(frozen=True)
class Keepalive:
    """A message that a device must be sent again and again, or it stops publishing."""

    topic: str
    payload: str = ""
    first_payload: str | None = None
    every_s: float = 30.0

    def __post_init__(self) -> None:
        require_topic("topic", self.topic)
        require_range("every_s", self.every_s, 1, DAY, "seconds")
        if self.topic.startswith("W/"):
            raise BadSetting(
                "topic", 'is under "W/", where Venus OS takes commands. Use "R/<portal id>/keepalive".'
            )


@dataclass(frozen=True)
class Sensor:
    """Where one value is published and how to read it. docs/sensors.md explains each key."""

    variable: str
    topic: str
    path: KeyPath | None = None
    unit: str | None = None
    sign: int = 1
    scale: float = 1.0
    where: dict[str, Scalar] = field(default_factory=dict)
    time: KeyPath | None = None
    timezone: str | None = None
    on_change: bool = False
    timeout_s: float | None = None
    sleeps: bool = False
    below: float | None = None
    equals: tuple[Scalar, ...] = ()
    availability: Availability | None = None
    keepalive: Keepalive | None = None
    counter: bool = False
    decimal: Literal[".", ","] | None = None

    def __post_init__(self) -> None:
        if self.variable not in VARIABLES:
            raise BadSetting("variable", f"cannot be {self.variable!r}. {nearest(self.variable, VARIABLES)}")
        self._check_source()
        self._check_conversion()
        require_range("timeout_s", self.timeout_s, 1, 365 * DAY, "seconds")
        if self.timezone is not None:
            require_zone("timezone", self.timezone)

    @property
    def has_wildcard(self) -> bool:
        return "+" in self.topic or "#" in self.topic

    @property
    def is_held(self) -> bool:
        """Whether each value stands until the next. A counter's never does: it tells of the time before."""
        return self.on_change and not self.counter

    @property
    def reads_percent(self) -> bool:
        """Whether this is a flag that is made from a limit in percent. Up to 1, `below` is of a state."""
        return self.below is not None and 1 < self.below <= _FULL_POWER and self.unit in (None, "%")

    def _check_source(self) -> None:
        require_topic("topic", self.topic, wildcards=True)
        _require_path("path", self.path)
        _require_path("time", self.time)
        if re.match(r"sp[AB]v1\.0(/|$)", self.topic):
            raise BadSetting(
                "topic",
                "is a Sparkplug topic, and Sparkplug's binary payloads are not supported yet. "
                "Have the gateway also publish the value as JSON or a bare number, and give that topic.",
            )
        if re.search(r"/ch\d/Irradiation$", self.topic):
            raise BadSetting(
                "topic",
                "is AhoyDTU's Irradiation, a percentage of the module's rating and no irradiance. "
                'Read "ch0/P_AC" as power instead.',
            )

    def _check_conversion(self) -> None:
        if self.sign not in (1, -1):
            raise BadSetting("sign", f"is {self.sign}. Use -1 where production reads negative, else 1.")
        require_range("scale", self.scale, 1e-9, 1e9, "a factor")
        if self.counter and self.variable != "power":
            raise BadSetting("counter", 'applies to `variable = "power"` only. Remove it.')
        if self.variable == "curtailed":
            if self.below is not None and self.equals:
                raise BadSetting("equals", "cannot stand beside `below`. Keep one of them.")
            if self.below is None and self.unit:
                raise BadSetting("unit", "does not apply to a flag. For a limit in %, set `below = 100`.")
        elif self.below is not None or self.equals:
            key = "equals" if self.equals else "below"
            raise BadSetting(key, 'applies to `variable = "curtailed"` only. Remove it.')
        else:
            self._check_unit()

    def _check_unit(self) -> None:
        measured = ENERGY if self.counter else self.variable
        remedy = f"Use one of: {', '.join(units_of(measured))}."
        if self.unit is None:
            if self.counter:
                raise BadSetting("counter", f"needs a `unit` of energy beside it. {remedy}")
        elif not _is_unit(measured, self.unit):
            if measured == "power" and _is_unit(ENERGY, self.unit):
                remedy = "If this is an energy counter, add `counter = true`."
            raise BadSetting("unit", f"is {self.unit!r}, which is no unit of {measured}. {remedy}")


def _is_unit(variable: str, unit: str) -> bool:
    try:
        to_standard(variable, unit)
    except LookupError:
        return False
    return True
