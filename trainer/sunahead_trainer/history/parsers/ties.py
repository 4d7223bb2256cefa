"""Chooses among columns or devices that are named equally well: one of them, or all as parts of a plant."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import Column, HistorySettings
from sunahead_trainer.history.advice import SET_COMBINE, listed, set_column, set_where
from sunahead_trainer.history.parsers.layout import Layout
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.names import are_numbered, names_a_device, says
from sunahead_trainer.history.quality.profiles import is_dead, profile

_TOTAL_TOLERANCE = 0.015
"""The share by which a column may differ from the sum of the others, and be their total."""
_TWIN_TOLERANCE = 0.05
"""Two columns that differ by less may be one output, measured before and after the inverter's losses."""
_MOST_COMPARED = 8
"""Among more columns than this, there are too many sums to try them all."""
_A_TOTAL = r"totale?|sum|summe|gesamt\w*|plant|anlage|site|system|all"


class _Undecided(Exception):
    """Only the user can choose. The message says how."""


def settle_tie(
    measures: list[Measure], refuted: dict[Measure, str], layout: Layout, settings: Settings
) -> list[Measure]:
    """Return the measures to read, of which several are added. `refuted` says what speaks against some.

    Where only the user can choose, a target raises InputError and any other variable is left out.
    """
    sound = [measure for measure in measures if measure not in refuted] or measures[:1]
    first, variable = sound[0], sound[0].variable
    idle = []
    for passed, finding in refuted.items():
        if variable != "power" or not are_numbered([passed.column, first.column]):
            first.remarks.append(f"not {passed.name!r}, which {finding}")
        elif is_dead(passed):  # it stays a part of the plant, whose other files may show it at work
            layout.warnings.append(f"{passed.place}: {finding}. Check that this part of the plant works.")
            idle.append(passed)
        else:
            layout.warnings.append(f"{passed.place}: {finding}, and is not counted.")
    try:
        chosen = _choose(sound, layout, settings) if len(sound) > 1 else sound
    except _Undecided as advice:
        text = (
            f"{layout.sheet.name}: {variable} could be any of {listed(one.name for one in sound)}. {advice}"
        )
        if variable in settings.site.targets:
            raise InputError(text) from None
        layout.warnings.append(f"{variable} is left out: {text}")
        return []
    parts = [measure for measure in measures if measure in chosen + idle]
    if len({part.key for part in parts}) > 1:
        return [replace(part, setting=setting_for(parts, part.setting)) for part in parts]
    return parts


def setting_for(parts: list[Measure], setting: Column) -> Column:
    """Return `setting` with all these columns in it. If their units differ, each keeps its own."""
    keys = tuple(dict.fromkeys(part.key for part in parts))
    unit = setting.unit if len({part.unit for part in parts}) == 1 else None
    return replace(setting, column=keys if len(keys) > 1 else keys[0], unit=unit)


def _choose(measures: list[Measure], layout: Layout, settings: Settings) -> list[Measure]:
    first = measures[0]
    if first.variable == "power" or (first.variable == "power_limit" and first.device):
        return _parts(measures, layout, settings.history)
    if first.variable in settings.site.targets and not layout.format.reader:
        raise _Undecided(_to_choose(first, settings.history))
    first.remarks.append(f"taken before {listed((measure.name for measure in measures[1:]), 5)}")
    return [first]


def _parts(measures: list[Measure], layout: Layout, history: HistorySettings) -> list[Measure]:
    """Add what `combine` asks for, or what are plainly a plant's inverters, phases or strings."""
    first, total = measures[0], _total_among(measures)
    if total and says(total.device or total.column, _A_TOTAL):
        total.remarks.append("the total of the others")
        return [total]
    family = [measure for measure in measures if are_numbered([first.column, measure.column])]
    numbered = len(family) == len(measures)
    if not numbered and (overlap := _overlap(measures, total)):
        finding, whole = overlap
        likeliest = [whole] if whole else family
        advice = set_column(first.variable, setting_for(likeliest, _as_known(likeliest[0])))
        raise _Undecided(f"{finding}, so they are not added. To choose, {advice}; a list is added up.")
    if history.combine:
        return measures
    if not numbered or (first.device and not names_a_device(first.device_column)):
        raise _Undecided(f"If they are parts of one plant, {SET_COMBINE}. {_to_choose(first, history)}")
    layout.warnings.append(
        f"{layout.sheet.name}: {listed(measure.name for measure in measures)} are added, as parts of one "
        f"plant. If that is right, {SET_COMBINE}. If not, choose one with "
        f"{'`where`' if first.device else '[history.columns]'}."
    )
    return measures


def _to_choose(measure: Measure, history: HistorySettings) -> str:
    """Spell the advice to read this column or device alone."""
    if measure.device:
        return f"To choose one, {set_where(history.where | {measure.device_column: measure.device})}."
    return f"To choose one, {set_column(measure.variable, _as_known(measure))}."


def _as_known(measure: Measure) -> Column:
    """Return the setting without a unit that was only assumed. Once it is set, nothing would doubt it."""
    return replace(measure.setting, unit=None) if measure.assumed else measure.setting


def _difference(one: pd.Series, other: pd.Series) -> float:
    """Return the mean difference on common stamps, as a share of the first one's level."""
    one, other = one.align(other.dropna(), "inner")
    return float((one - other).abs().sum() / one.abs().sum()) if one.any() else np.inf


def _total_among(measures: list[Measure]) -> Measure | None:
    """Find the measure that is the sum of two or more others."""
    *others, largest = sorted(measures, key=lambda measure: profile(measure).sum())
    if len(others) < 2:
        return None
    rest = pd.concat(map(profile, others), axis=1).sum(axis=1, skipna=False)
    return largest if _difference(profile(largest), rest) < _TOTAL_TOLERANCE else None


def _overlap(measures: list[Measure], total: Measure | None) -> tuple[str, Measure | None] | None:
    """Say why columns with unlike names may hold the same output more than once, and which holds it all."""
    if total:
        return f"{total.name!r} is as much as the others together", total
    if len(measures) == 2 and _difference(*map(profile, measures)) < _TWIN_TOLERANCE:
        return "They are nearly the same", None
    names = {measure.column for measure in measures}
    if all(any(are_numbered([name, other]) for other in names - {name}) for name in names):
        return "Each device seems to have several of them", None
    table = pd.concat(map(profile, measures), axis=1, keys=range(len(measures))).dropna()
    by_size = list(table.sum().sort_values(ascending=False, kind="stable").index[:_MOST_COMPARED])
    for place, whole in enumerate(by_size):
        for count in (1, 2, 3):
            for parts in itertools.combinations(by_size[place + 1 :], count):
                if _difference(table[whole], table[list(parts)].sum(axis=1)) < _TOTAL_TOLERANCE:
                    added = " + ".join(repr(measures[part].name) for part in parts)
                    return f"{measures[whole].name!r} is as much as {added}", measures[whole]
    return None
