"""Decides which series of a sheet is which variable, and in what unit."""

import re
from typing import NamedTuple

from sunahead_agent.errors import InputError
from sunahead_agent.settings.history import Column, HistorySettings
from sunahead_agent.settings.site import Site
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.history.parsers.layout import Layout, Series
from sunahead_trainer.history.parsers.names import EXACT, plain, ranks, says
from sunahead_trainer.history.parsers.units import Unit, all_units, stated_unit, unit_named


class Choice(NamedTuple):
    variable: str
    series: tuple[Series, ...]
    """Several are added."""
    unit: Unit | None
    """None where nothing says."""
    setting: Column | None = None
    remark: str = ""


def choose_columns(layout: Layout, history: HistorySettings, site: Site) -> list[Choice]:
    """Those that the settings name and the sheet has, then those that their names give away."""
    choices = {}
    for variable, setting in history.columns.items():
        found = [series_called(name, layout) for name in setting.names]
        series = tuple(one for one in found if one)
        if len(series) == len(found):
            choices[variable] = Choice(
                variable, series, _set_unit(variable, setting, series, layout), setting
            )
    taken = {id(series) for choice in choices.values() for series in choice.series}
    ignored = set(map(plain, history.ignore))
    free = [
        series for series in layout.series if id(series) not in taken and plain(series.name) not in ignored
    ]
    for variable in VARIABLES:
        if variable not in history.columns and (choice := _recognise(variable, free, layout, site)):
            choices[variable] = choice
            free = [series for series in free if series is not choice.series[0]]
    return [choices[variable] for variable in VARIABLES if variable in choices]


def unnamed_series(layout: Layout) -> list[Series]:
    """Those with no name that could speak against them, which may stand in for a missing target."""
    numeric = [series for series in layout.series if series.numeric]
    if layout.format.on_change and len(numeric) == 1:
        return numeric
    return [series for series in numeric if not any(layout.names) or says(series.name, "^(value|wert)$")]


def series_called(name: str, layout: Layout) -> Series | None:
    for fits in (
        lambda series: series.name == name,
        lambda series: plain(series.name) == plain(name),
        lambda series: plain(name) in map(plain, series.aliases),
        lambda series: plain(re.sub(r"\s*[(\[].*", "", series.name)) == plain(name),
    ):
        found = [series for series in layout.series if fits(series)]
        if len(found) > 1:
            others = [
                str(series.column + 1) if series.name == found[0].name else series.name for series in found
            ]
            raise InputError(
                f"{layout.sheet.name}: {name!r} under [history.columns] fits {len(found)} columns. "
                f"Give one of them by its full name or its number: {', '.join(others[:8])}."
            )
        if found:
            return found[0]
    return None


def setting_text(variable: str, name: str, unit: str = "", counter: bool = False) -> str:
    """A line for [history.columns]."""
    keys = [
        f"column = {quoted(name)}",
        *[f"unit = {quoted(unit)}"] * bool(unit),
        *["counter = true"] * counter,
    ]
    return f"{variable} = {{ {', '.join(keys)} }}"


def quoted(text: str) -> str:
    """As a TOML string."""
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _set_unit(variable: str, setting: Column, series: tuple[Series, ...], layout: Layout) -> Unit | None:
    place = f"{layout.sheet.name}, column {series[0].name!r}"
    remedy = f"Give {variable} under [history.columns] a `unit`, one of: {', '.join(all_units(variable))}."
    stated = {_stated(variable, one, layout) for one in series}
    unit = stated.pop()
    if setting.unit is not None:
        said, unit = unit, unit_named(variable, setting.unit)
        if unit is None:
            raise InputError(f"{place}: {setting.unit!r} is no unit of {variable}. {remedy}")
        if isinstance(said, Unit) and said != unit:
            layout.warnings.append(
                f"{place}: the file says {said.name}, but it is read in {unit.name}, as set."
            )
    elif stated:
        raise InputError(f"{place}: the columns that are added differ in their units. {remedy}")
    if isinstance(unit, str):
        raise InputError(f"{place}: is in {unit!r}, which is no unit of {variable}. {remedy}")
    return unit


def _stated(variable: str, series: Series, layout: Layout) -> Unit | str | None:
    known, unit = layout.format.columns.get(series.name, ("", ""))
    if known == variable and unit:
        return unit_named(variable, unit)
    return stated_unit(variable, series.name, series.labels)


def _recognise(variable: str, free: list[Series], layout: Layout, site: Site) -> Choice | None:
    fitting = []
    for series in free:
        if layout.format.columns:
            rank = EXACT if layout.format.columns.get(series.name, ("",))[0] == variable else None
        else:
            rank = ranks(series.name).get(variable)
        if rank is None or not (series.numeric or rank == EXACT or variable == "curtailed"):
            continue
        unit = _stated(variable, series, layout)
        if isinstance(unit, str):
            continue
        # A rate that names its unit goes before energy, which would have to be taken apart.
        fitting.append(((rank, bool(unit and not unit.energy)), series, unit))
    if not fitting:
        return None
    best = max(merit for merit, _, _ in fitting)
    (series, unit), *rivals = [(series, unit) for merit, series, unit in fitting if merit == best]
    others = ", ".join(repr(previous.name) for previous, _ in rivals[:5])
    if rivals and variable in site.targets and not layout.format.reader:
        name = str(series.column + 1) if series.name == rivals[0][0].name else series.name
        raise InputError(
            f"{layout.sheet.name}: {variable} could be the column {series.name!r} or {others}. Choose under "
            f"[history.columns], as in {setting_text(variable, name)}; a list of columns is added up."
        )
    return Choice(variable, (series,), unit, remark=f"taken before {others}" if rivals else "")
