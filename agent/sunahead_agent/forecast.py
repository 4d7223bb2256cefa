"""What the engine gives out: a forecast of the next hour, and an outlook for two days."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from sunahead_agent.arrays import Floats

FIGURES = ("mean", "p10", "p50", "p90")
"""What is said of each window of time: its expected value and three quantiles."""
MEAN, P10, P50, P90 = range(4)
"""The places of `FIGURES` in a row."""
LEVELS = (0.1, 0.5, 0.9)
"""The probabilities of the three quantiles."""
OUTLOOK_HOURS = 48

Quality = Literal["ok", "degraded", "fallback"]


class Cluster(NamedTuple):
    """The kind of sky that a model has assigned, such as "broken cloud"."""

    id: int
    name: str


UNKNOWN_CLUSTER = Cluster(-1, "unknown")


class Energy(NamedTuple):
    """What an outlook expects between two instants, in seconds since 1970."""

    start: int
    end: int
    figures: Floats
    """`FIGURES` in Wh, or in Wh/m2 for irradiance. The quantiles are those of the whole span's energy."""


@dataclass(frozen=True)
class Issue:
    """What a forecast and an outlook have in common. Instants are in seconds since 1970."""

    variable: str
    issued: int
    """The issue time: no reading after it was used."""
    start: int
    """The start of the first slot."""
    slot: int
    """The length of each slot, in seconds."""
    slots: Floats
    """A row of `FIGURES` for each slot, in the variable's unit."""
    model: str
    cluster: Cluster
    quality: Quality
    flags: tuple[str, ...]


@dataclass(frozen=True)
class Forecast(Issue):
    """The hour that begins at the issue time."""

    hour: Floats
    """The `FIGURES` of the whole hour's mean."""


@dataclass(frozen=True)
class Outlook(Issue):
    """`OUTLOOK_HOURS` hourly slots, from the top of the hour in which the issue time lies."""

    today: Energy
    """From the issue time to the next local midnight."""
    tomorrow: Energy
    """The whole of the next local day."""
    weather_issued: int | None = None
    """When the newest weather forecast behind it was issued, or None if it has no weather."""
