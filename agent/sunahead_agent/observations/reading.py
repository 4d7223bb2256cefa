"""What the engine takes in."""

from enum import Enum
from typing import NamedTuple


class Basis(Enum):
    """How a reading's value relates to the truth."""

    MEASURED = "measured"
    ESTIMATED = "estimated"
    """It is a sum in which some part, such as a silent inverter, was worked out from the others."""
    LOWER_BOUND = "lower_bound"
    """The array was held back, and could have given at least this. A source may say so itself; for MQTT
    devices, `limits.py` works it out from their signals."""


class Reading(NamedTuple):
    """The mean of a variable, in its standard unit, over the interval that ends at `time`."""

    time: float
    variable: str
    value: float
    start: float | None = None
    """The interval's start, where the source knows it. Otherwise the sensor's cadence decides."""
    basis: Basis = Basis.MEASURED


class DayWeather(NamedTuple):
    """An outside forecast for one local day."""

    date: str
    """As in 2024-06-02."""
    ranges: dict[str, tuple[float, float, float]]
    """Minimum, mean and maximum, by variable."""
