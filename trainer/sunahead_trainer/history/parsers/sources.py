"""Takes each sheet of each file to its measures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import DateOrder, HistorySettings
from sunahead_agent.settings.tables import nearest
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import SOLAR, VARIABLES
from sunahead_trainer.history.parsers.columns import (
    Choice,
    choose_columns,
    series_called,
    setting_text,
    unnamed_series,
)
from sunahead_trainer.history.parsers.dates import AmbiguousDates
from sunahead_trainer.history.parsers.files import Allowance, NoHistory, open_files
from sunahead_trainer.history.parsers.formats import Format, sheets_of
from sunahead_trainer.history.parsers.intervals import LONGEST_STEP
from sunahead_trainer.history.parsers.layout import Layout, lay_out
from sunahead_trainer.history.parsers.measures import Clock, Measure, Measurer
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.tidy_or_not import likelier


@dataclass(frozen=True)
class Source:
    """What one sheet gave, and how it was read."""

    name: str
    kind: str
    time: str
    order: DateOrder | None
    order_why: str
    clock: Clock
    measures: list[Measure]
    unused: list[str]
    """The names of its other series of numbers."""
    tidy: bool
    time_is_named: bool


def read_sources(
    paths: Sequence[Path], settings: Settings, one_year: bool, warnings: list[str]
) -> list[Source]:
    passed_over: list[InputError] = []
    sources: dict[int, Source] = {}
    ambiguous = {}

    def read(number: int, sheet: Sheet, known: Format, needed: bool, order: DateOrder | None) -> None:
        try:
            layout = lay_out(sheet, known, settings, order)
            sources[number] = _source(layout, settings, one_year)
            warnings.extend(layout.warnings)
        except NoHistory as error:
            if needed:
                raise
            passed_over.append(error)

    for number, (sheet, known, needed) in enumerate(_sheets(paths, settings.history, passed_over)):
        try:
            read(number, sheet, known, needed, settings.history.date_order)
        except AmbiguousDates as error:
            ambiguous[number] = (sheet, known, needed, error)
    orders = {source.order for source in sources.values() if source.order}
    for number, (sheet, known, needed, doubt) in ambiguous.items():
        if len(orders) != 1:
            raise doubt
        read(number, sheet, known, needed, next(iter(orders)))
        if number in sources:
            sources[number] = replace(sources[number], order_why="as in the other files")
    if not sources:
        raise passed_over[0] if passed_over else InputError(f"{paths[0]}: holds no history. Give CSV files.")
    warnings.extend(f"Passed over {error}" for error in passed_over)
    ordered = [sources[number] for number in sorted(sources)]
    _require_what_is_named(ordered, settings)
    return ordered


def _sheets(
    paths: Sequence[Path], history: HistorySettings, passed_over: list[InputError]
) -> Iterator[tuple[Sheet, Format, bool]]:
    """Each sheet, its format, and whether it must hold a history."""
    allowance = Allowance()
    for file in open_files(paths, allowance):
        try:
            sheets = list(sheets_of(file, history, allowance))
        except NoHistory as error:
            if file.asked_for:
                raise
            passed_over.append(error)
            continue
        needed = file.asked_for and len(sheets) == 1
        del file  # its bytes, which are as large as the sheets
        while sheets:
            yield *sheets.pop(0), needed


def _source(layout: Layout, settings: Settings, one_year: bool) -> Source:
    history = settings.history
    if history.tidy is False or not layout.tidy:
        return _measured(layout, settings, one_year, tidy=False)
    # `convert` and `pull` write tidy files, and [history] goes on describing the raw ones.
    untouched = replace(settings, history=HistorySettings(ignore=history.ignore, year=history.year))
    elsewhere = (history.time and not layout.time_is_named) or not all(
        series_called(name, layout) for name in history.column_names
    )
    if history.tidy or elsewhere or replace(history, timezone=None, sun_check=True) == untouched.history:
        return _measured(layout, untouched, one_year, tidy=True)
    readings, errors = [], []
    for how, tidy in ((settings, False), (untouched, True)):
        try:
            readings.append(_measured(layout, how, one_year, tidy))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if errors and not any(column.counter for column in history.columns.values()) and readings[0].tidy:
        raise errors[0]
    if len(readings) == 1:
        return readings[0]
    as_set, as_it_is = readings
    chosen = likelier(as_set.measures, as_it_is.measures, settings.site)
    if chosen is None:
        return as_it_is
    source = as_set if chosen is as_set.measures else as_it_is
    layout.warnings.append(
        f"{layout.sheet.name}: has the form of a tidy file, and [history] would change it. It is read "
        f"{'as it stands' if source.tidy else 'as [history] says'}. To settle it, set tidy = true (as it "
        "stands) or tidy = false under [history]."
    )
    return source


def _measured(layout: Layout, settings: Settings, one_year: bool, tidy: bool) -> Source:
    measurer = Measurer(layout, settings, one_year)
    site = settings.site
    _require_fine_enough(layout, settings)
    measures = []
    for choice in choose_columns(layout, settings.history, site):
        try:
            measures.append(measurer.measure(choice))
        except InputError as error:
            if choice.setting or choice.variable in (*site.targets, "power", "curtailed") or layout.tidy:
                raise
            layout.warnings.append(f"{choice.variable} is left out: {error}")
    if not measures and not settings.history.columns:
        measures = _stand_in(layout, measurer, site.targets[0])
    used = {name for measure in measures for name in (measure.column, *measure.column.split(" + "))}
    unused = [series.name for series in layout.series if series.numeric and series.name not in used]
    kind = "tidy" if tidy else layout.format.name
    stamps = layout.stamps
    return Source(
        layout.sheet.name,
        f"{kind}, {layout.sheet.kind}" if kind else layout.sheet.kind,
        layout.time_name,
        stamps.order,
        stamps.why,
        measurer.clock,
        measures,
        unused,
        tidy,
        layout.time_is_named,
    )


def _stand_in(layout: Layout, measurer: Measurer, target: str) -> list[Measure]:
    """Where no column has a telling name and just one could be the target, it is that one."""
    fitting = []
    for series in unnamed_series(layout):
        try:
            measure = measurer.measure(Choice(target, (series,), None))
            fitting.append(measurer.measure(Choice("power", (series,), None)) if measure.counter else measure)
        except InputError:  # such as a counter, whose unit nothing tells
            continue
    if len(fitting) != 1:
        return []
    measure = fitting[0]
    if not measure.counter:
        line = setting_text(target, measure.column, measure.unit.name)
        layout.warnings.append(
            f"{measure.place}: is read as {target} in {measure.unit.name}, as no other column could be. "
            f"To settle it, set {line} under [history.columns]."
        )
    return fitting


def _require_fine_enough(layout: Layout, settings: Settings) -> None:
    clock = layout.stamps.clock
    gaps = np.diff(np.unique(clock[:200_000]))
    gaps = gaps[~np.isnan(gaps)]
    step = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 0.0
    if list(layout.time.roles) == ["date"] and step < DAY and not np.nansum(clock % DAY):
        step = DAY
    if step <= LONGEST_STEP or (layout.format.on_change and step < DAY / 2):
        return
    if step < DAY / 2:  # weather may be slower than output
        variables = {choice.variable for choice in choose_columns(layout, settings.history, settings.site)}
        if variables and not variables & set(SOLAR):
            return
    every = (
        f"{step / DAY:.0f} days"
        if step >= 2 * DAY
        else "day"
        if step > 22 * HOUR
        else f"{step / HOUR:.2g} hours"
    )
    raise NoHistory(
        f"{layout.sheet.name}: too coarse for an hourly forecast: it has one row every {every}. "
        "Export it with a row at least every hour; every 15 minutes or finer is best."
    )


def _require_what_is_named(sources: list[Source], settings: Settings) -> None:
    history = settings.history
    raw = [source for source in sources if not source.tidy]
    if not raw:
        return
    place = raw[0].name + (" and the other files" if len(raw) > 1 else "")
    measures = [measure for source in raw for measure in source.measures]
    names = list(
        dict.fromkeys([*(name for source in raw for name in source.unused), *(m.column for m in measures)])
    )
    listed = ", ".join(map(repr, names[:30])) or "none"
    if history.time and not any(source.time_is_named for source in raw):
        raise InputError(
            f"{place}: no column {' or '.join(map(repr, history.time_names))}, which `time` under [history] "
            f"names. The stamps are under {raw[0].time!r}: name that, or leave `time` out."
        )
    found = {measure.variable for source in sources for measure in source.measures}
    for variable, column in history.columns.items():
        if variable not in found:
            name = next((name for name in column.names if name not in names), column.names[0])
            close = nearest(name, names) if names else ""
            raise InputError(
                f"{place}: no column {name!r}, which {variable} under [history.columns] names. "
                + (close if close.startswith("Did") else f"The columns of numbers are: {listed}.")
            )
    if not found:
        target = settings.site.targets[0]
        example = setting_text(target, names[0] if names else "Roof", VARIABLES[target].unit)
        raise InputError(
            f"{place}: no column is known by its name and unit; the columns of numbers are: {listed}. "
            f"Name them under [history.columns], as in {example}."
        )
