"""The units that each variable may arrive in, and how they become its standard one."""

import functools
import math
import re
import unicodedata
from typing import NamedTuple

LUX_PER_W_M2 = 126.0
"""Daylight has about this many lux for each W/m2. The ratio is good to about a tenth."""
ENERGY = "energy"
"""This stands in place of a variable's name for the units of an energy counter."""


class _Unit(NamedTuple):
    """A value in this unit, times `factor` plus `offset`, is in the standard unit."""

    name: str
    factor: float
    also: tuple[str, ...] = ()
    """Other spellings, as `_plain` leaves them."""
    offset: float = 0.0


_IRRADIANCE = (
    _Unit("W/m2", 1, ("wm2", "wm-2", "wpm2", "w/qm", "w/sqm", "watt/m2", "watts/m2")),
    _Unit("kW/m2", 1e3, ("kwm2", "kwm-2", "kw/qm")),
    _Unit("mW/cm2", 10),
    _Unit("lux", 1 / LUX_PER_W_M2, ("lx",)),
    _Unit("klux", 1e3 / LUX_PER_W_M2, ("klx",)),
)
_POWER = (
    _Unit("W", 1, ("watt", "watts")),
    _Unit("mW", 1e-3, ("milliwatt", "milliwatts")),
    _Unit("kW", 1e3, ("kilowatt", "kilowatts")),
    _Unit("MW", 1e6, ("megawatt", "megawatts")),
)
_PERCENT = _Unit("%", 1, ("percent", "pct"))
_UNITS = {
    ENERGY: (
        _Unit("Wh", 1),
        _Unit("kWh", 1e3),
        _Unit("MWh", 1e6),
        _Unit("Ws", 1 / 3600, ("j",)),
        _Unit("Wmin", 1 / 60),
    ),
    **dict.fromkeys(("power", "grid_power", "power_limit"), _POWER),
    **dict.fromkeys(("battery_soc", "relative_limit"), (_PERCENT, _Unit("fraction", 100))),
    **dict.fromkeys(("ghi", "dni", "dhi", "poa_global"), _IRRADIANCE),
    "temp_air": (
        _Unit("C", 1, ("degc", "degreec", "degreesc", "celsius", "degreescelsius")),
        _Unit("F", 5 / 9, ("degf", "degreef", "degreesf", "fahrenheit", "degreesfahrenheit"), -160 / 9),
        _Unit("K", 1, ("degk", "kelvin"), -273.15),
    ),
    "relative_humidity": (_Unit("%", 1, ("percent", "pct", "%rh", "rh%")), _Unit("fraction", 100)),
    "wind_speed": (
        _Unit("m/s", 1, ("mps", "ms-1", "m/sec")),
        _Unit("km/h", 1 / 3.6, ("kmh", "kph", "kmph", "kmh-1", "km/hr")),
        _Unit("mph", 0.44704, ("mi/h",)),
        _Unit("knots", 1852 / 3600, ("knot", "kn", "kt", "kts")),
        _Unit("ft/s", 0.3048, ("fps",)),
    ),
    "wind_direction": (
        _Unit("degrees", 1, ("", "deg", "degree", "degn")),
        _Unit("radians", 180 / math.pi, ("rad", "radian")),
    ),
    "pressure": (
        _Unit("hPa", 1, ("mbar", "mb", "millibar", "millibars")),
        _Unit("Pa", 0.01),
        _Unit("kPa", 10),
        _Unit("bar", 1e3),
        _Unit("inHg", 33.8638866667),
        _Unit("mmHg", 1.33322387415, ("torr",)),
        _Unit("psi", 68.9475729317),
        _Unit("atm", 1013.25),
    ),
    "curtailed": (_Unit("flag", 1, ("",)),),
}


def units_of(variable: str) -> list[str]:
    """Return the usual spelling of each unit, the standard one first."""
    return [unit.name for unit in _UNITS[variable]]


@functools.lru_cache(maxsize=64)  # it is asked for each live value
def to_standard(variable: str, unit: str) -> tuple[float, float]:
    """Return the factor and offset such that `value * factor + offset` is in the standard unit.

    Raises LookupError for a unit that is not one of the variable's.
    """
    plain = _plain(unit)
    fitting = [known for known in _UNITS[variable] if plain.lower() in (known.name.lower(), *known.also)]
    if len(fitting) > 1:  # mW and MW differ by case alone, so "mw" is neither
        fitting = [known for known in fitting if plain != "mw" and known.name[0] == plain[0]]
    if not fitting:
        raise LookupError(f"{unit!r} is no unit of {variable}. Use one of: {', '.join(units_of(variable))}.")
    return float(fitting[0].factor), fitting[0].offset


def _plain(unit: str) -> str:
    """Strip what differs between spellings of one unit: blanks, degree signs, brackets and superscripts."""
    # The ordinal sign, often typed for a degree, must go before it is normalised to an "o".
    text = unicodedata.normalize("NFKC", unit.replace("\N{MASCULINE ORDINAL INDICATOR}", ""))
    return re.sub(r"[\s°^*·._()\[\]]", "", text).replace("\N{MINUS SIGN}", "-")
