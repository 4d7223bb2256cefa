"""What the engine takes in."""

from typing import NamedTuple


class Reading(NamedTuple):
    """The mean of a variable, in its standard unit, over the interval that ends at `time`."""

    time: float
    variable: str
    value: float
    start: float | None = None
    """The interval's start, where the source knows it. Otherwise the sensor's cadence decides."""


class DayWeather(NamedTuple):
    """An outside forecast for one local day."""

    date: str
    """As in 2024-06-02."""
    ranges: dict[str, tuple[float, float, float]]
    """Minimum, mean and maximum, by variable."""
