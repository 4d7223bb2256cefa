"""How the report writes numbers, units and days."""

import math
from datetime import date

from sunahead_agent.variables import VARIABLES

TITLES = {"power": "Power", "ghi": "Global irradiance (GHI)", "dni": "Direct irradiance (DNI)"}


def unit(variable: str) -> str:
    return VARIABLES[variable].unit.replace("m2", "m²")


def amount(value: float, variable: str) -> str:
    """Write a value with its unit, and a prefix where that shortens it: 312 W, 1.45 MW."""
    for least, size, prefix in ((1e6, 1e6, "M"), (1e4, 1e3, "k")):
        if abs(value) >= least:
            scaled = value / size
            return f"{scaled:.{2 if abs(scaled) < 10 else 1}f}\N{NO-BREAK SPACE}{prefix}{unit(variable)}"
    return f"{value:,.{1 if abs(value) < 100 else 0}f}\N{NO-BREAK SPACE}{unit(variable)}"


def percent(share: float, form: str = ".0%") -> str:
    return format(share, form) if math.isfinite(share) else "n/a"


def day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
