"""The glossary of measured variables. Names follow pvlib."""

from typing import NamedTuple


class Variable(NamedTuple):
    """A variable's standard unit, and the range of values that is physically possible in it."""

    unit: str
    lowest: float
    highest: float
    typical: float
    """What a feature holds where the sensor is absent."""


# Thermopile sensors read below zero at night, and an inverter draws standby power.
VARIABLES = {
    "power": Variable("W", -1e7, 1e10, 0),
    "ghi": Variable("W/m2", -50, 2000, 0),
    "dni": Variable("W/m2", -50, 1500, 0),
    "dhi": Variable("W/m2", -50, 1500, 0),
    "poa_global": Variable("W/m2", -50, 2200, 0),
    "temp_air": Variable("C", -90, 65, 15),
    "relative_humidity": Variable("%", 0, 105, 60),
    "wind_speed": Variable("m/s", 0, 115, 3),
    "wind_direction": Variable("degrees", 0, 360, 180),
    "pressure": Variable("hPa", 400, 1100, 1000),
    "curtailed": Variable("", 0, 1, 0),
    "battery_soc": Variable("%", 0, 105, 50),
    "grid_power": Variable("W", -1e10, 1e10, 0),
    "power_limit": Variable("W", 0, 1e10, 0),
    "relative_limit": Variable("%", 0, 200, 100),
}
LIMIT_SIGNALS = ("curtailed", "battery_soc", "grid_power", "power_limit", "relative_limit")
"""Those that tell when the array is held back. They judge the power readings, and are no model's input."""
TARGETS = ("power", "ghi", "dni")
SOLAR = ("power", "ghi", "dni", "dhi", "poa_global")
"""Those that have a clear-sky reference, and so a clear-sky index."""
IN_PLANE = ("power", "poa_global")
"""Those whose reference is a clear-day curve learned on the site."""
