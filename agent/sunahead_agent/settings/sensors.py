"""The `[[sensors]]` tables."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sensor:
    variable: str
    topic: str
    path: str | None = None
    unit: str | None = None
