"""Finds the series that the settings name and those whose names suggest a variable, each with its unit."""

import re
from typing import NamedTuple

from sunahead_agent.errors import InputError
from sunahead_agent.settings.history import Column, HistorySettings
from sunahead_trainer.history.advice import listed
from sunahead_trainer.history.parsers.layout import Layout, Series
from sunahead_trainer.history.parsers.names import EXACT, TELLS_PLAINLY, plain, ranks, says
from sunahead_trainer.history.parsers.units import Unit, all_units, stated_unit, unit_named


class Choice(NamedTuple):
    """One series, taken as one variable."""

    variable: str
    series: Series
    unit: Unit | None
    """None where nothing gives it."""
    setting: Column | None = None
    """The entry under [history.columns] that names the series, if one does."""

    @property
    def plainly(self) -> bool:
        """Whether the name says the variable, and does not merely hint at it."""
        return ranks(self.series.name).get(self.variable, 0) >= TELLS_PLAINLY


def by_setting(layout: Layout, history: HistorySettings) -> dict[str, list[Choice]]:
    """Return the choices for each variable under [history.columns] whose columns are all in this sheet."""
    choices = {}
    for variable, setting in history.columns.items():
        found = [series for name in setting.names if (series := series_called(name, layout))]
        if len(found) == len(setting.names):
            choices[variable] = [
                Choice(variable, series, _set_unit(variable, setting, series, layout), setting)
                for series in found
            ]
    return choices


def free_series(layout: Layout, history: HistorySettings) -> list[Series]:
    """Return the series that `ignore` does not name."""
    ignored = set(map(plain, history.ignore))
    return [series for series in layout.series if not ignored & {plain(series.name), str(series.key)}]


def by_name(variable: str, free: list[Series], layout: Layout) -> list[list[Choice]]:
    """Return the series whose names suggest `variable`, in groups of equal merit, the best first."""
    tiers: dict[tuple[int, bool], list[Choice]] = {}
    for series in free:
        if layout.format.columns:
            rank = EXACT if layout.format.columns.get(series.name, ("",))[0] == variable else None
        else:
            rank = ranks(series.name).get(variable)
        if rank is None and variable == "ghi" and _is_sunlight(series, layout):
            rank = 0
        if rank is None or not (series.numeric or rank == EXACT or variable == "curtailed"):
            continue
        unit = unit_of(variable, series, layout)
        if not isinstance(unit, str):
            # A rate that names its unit goes before energy, which would have to be taken apart.
            tiers.setdefault((rank, bool(unit and not unit.energy)), []).append(
                Choice(variable, series, unit)
            )
    return [tiers[merit] for merit in sorted(tiers, reverse=True)]


def _is_sunlight(series: Series, layout: Layout) -> bool:
    """Tell whether a weather station's "solar" is light, as its unit shows, and not an array's output."""
    vague = set(ranks(series.name)) == {"power"} and says(series.name, "solar") and not layout.format.columns
    return vague and isinstance(unit_of("ghi", series, layout), Unit)


def series_called(name: str, layout: Layout) -> Series | None:
    """Find the series that a setting means, by the closest kind of match that any has."""
    for fits in (
        lambda series: series.name == name,
        lambda series: plain(series.name) == plain(name),
        lambda series: plain(name) in map(plain, series.aliases),
        lambda series: plain(re.sub(r"\s*[(\[].*", "", series.name)) == plain(name),
    ):
        found = [series for series in layout.series if fits(series)]
        if len(found) > 1:
            keys = tuple(series.key for series in found)
            raise InputError(
                f"{layout.sheet.name}: {name!r} under [history.columns] fits {len(found)} columns. "
                f"Give one of them by its full name or its number, or a list to add them up: {listed(keys)}."
            )
        if found:
            return found[0]
    return None


def _set_unit(variable: str, setting: Column, series: Series, layout: Layout) -> Unit | None:
    """Return the unit that is set, or else the file's own. A conflict between the two is reported."""
    place = f"{layout.sheet.name}, column {series.name!r}"
    units = ", ".join(all_units(variable))
    stated = unit_of(variable, series, layout)
    if setting.unit is None:
        if isinstance(stated, str):
            raise InputError(
                f"{place}: is in {stated!r}, which is no unit of {variable}. Name another column under "
                f"[history.columns], or give this one a `unit` there, one of: {units}."
            )
        return stated
    unit = unit_named(variable, setting.unit)
    if unit is None:
        raise InputError(
            f"{place}: {setting.unit!r} is no unit of {variable}. Give it a `unit` under [history.columns], "
            f"one of: {units}."
        )
    if isinstance(stated, Unit) and stated != unit:
        layout.warnings.append(
            f"{place}: the file says {stated.name}, but it is read in {unit.name}, as set."
        )
    return unit


def unit_of(variable: str, series: Series, layout: Layout) -> Unit | str | None:
    """Return the unit that the format or the header gives. One that is not the variable's comes as text."""
    known, unit = layout.format.columns.get(series.name, ("", ""))
    if known == variable and unit:
        return unit_named(variable, unit)
    return stated_unit(variable, series.name, series.labels)
