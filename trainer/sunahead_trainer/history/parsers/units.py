"""Units in history files: the agent's own, and those of energy, which take an interval to convert."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from sunahead_agent.units import to_standard, units_of
from sunahead_agent.variables import SOLAR, VARIABLES

_JOULES = {"Wh": 3600.0, "kWh": 3.6e6, "MWh": 3.6e9, "J": 1.0, "kJ": 1e3, "MJ": 1e6}
_JOULES_PER_M2 = {f"{name}/m2": joules for name, joules in _JOULES.items()} | {"J/cm2": 1e4}
_OTHER_QUANTITIES = r"[mk]?(v|a|va|var|varh|vah|hz|ohm|mm)|in|[^:]*/[^:]*|.*[^\x00-\x7f].*"
_SPELLINGS = {"mw": "MW", "ms": "m/s", "meters/second": "m/s"}
_PHASES = ("A", "C")
"""These are amperes and degrees, unless the name has a unit besides, as `Active energy Wh (A)` does."""


class Unit(NamedTuple):
    """A unit of one variable, and how its numbers become the standard unit."""

    name: str
    factor: float
    """What a number is multiplied by to give the standard unit; for energy, that unit times seconds."""
    offset: float = 0.0
    energy: bool = False


def unit_named(variable: str, name: str) -> Unit | None:
    """Return the unit of `variable` that `name` spells, or None."""
    spelt = re.sub(r"[\s^*·.()\[\]]", "", unicodedata.normalize("NFKC", name)).lower().replace("whr", "wh")
    for known, joules in _energy_units(variable).items():
        if spelt in (known.lower(), known.lower().replace("/", "")):
            return Unit(known, joules, energy=True)
    try:
        factor, offset = to_standard(variable, _SPELLINGS.get(name, name))
    except LookupError:
        return None
    usual = next(known for known in units_of(variable) if to_standard(variable, known) == (factor, offset))
    return Unit(usual, factor, offset)


def standard_unit(variable: str) -> Unit:
    return Unit(VARIABLES[variable].unit, 1.0)


def all_units(variable: str) -> list[str]:
    return [*units_of(variable), *_energy_units(variable)]


def stated_unit(variable: str, name: str, labels: Sequence[str]) -> Unit | str | None:
    """Find the unit in a column's name or `labels`. A unit that is not the variable's comes back as text."""
    name = unicodedata.normalize("NFKC", name)
    stated = [
        text for text in (*re.findall(r"[(\[]([^()\[\]]+)[)\]]", name), *labels) if text.strip("-[]() ")
    ]
    for text in stated:
        if unit := unit_named(variable, text):
            return unit
    other = next(filter(_is_any_unit, stated), None)
    if other and other not in _PHASES:
        return other
    parts = re.split(r"[\s_,:()\[\]]+|(?<=[a-z]{2})(?=[A-Z]|kW)|(?<!m)-", name)
    pairs = [f"{first}/{second}" for first, second in itertools.pairwise(parts)]
    halves = [part.rpartition(mark)[2] for part in parts for mark in "/."]
    if variable == "power" and (per_area := next(filter(_is_irradiance, pairs + parts), None)):
        return per_area
    for text in (*reversed(pairs), *reversed(parts), *halves):
        if text.strip("/.") and text.lower() != "j" and (unit := unit_named(variable, text)):
            return unit
    return other


def looks_like_unit(text: str) -> bool:
    """Tell whether a cell under a name is a unit of any quantity, or stands in brackets as one does."""
    return _is_any_unit(text) or re.fullmatch(r"[(\[].*[)\]]|-+", text) is not None


def _is_any_unit(text: str) -> bool:
    return is_unit(text) or re.fullmatch(_OTHER_QUANTITIES, text.strip("[]() "), re.IGNORECASE) is not None


def is_unit(text: str) -> bool:
    """Tell whether the text is a unit of any variable."""
    return bool(text.strip("-[]() ")) and any(unit_named(variable, text) for variable in VARIABLES)


def _is_irradiance(text: str) -> bool:
    return unit_named("ghi", text) is not None


def _energy_units(variable: str) -> dict[str, float]:
    return _JOULES if variable == "power" else _JOULES_PER_M2 if variable in SOLAR else {}
