"""Takes each sheet of each file to its measures."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import Column, DateOrder, HistorySettings
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.tables import nearest
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import SOLAR, TARGETS, VARIABLES
from sunahead_trainer.history.advice import listed, quoted
from sunahead_trainer.history.parsers.columns import by_name, by_setting, series_called
from sunahead_trainer.history.parsers.dates import AmbiguousDates
from sunahead_trainer.history.parsers.files import Allowance, NoHistory, open_files
from sunahead_trainer.history.parsers.formats import Format, sheets_of
from sunahead_trainer.history.parsers.intervals import LONGEST_STEP
from sunahead_trainer.history.parsers.layout import Layout, lay_out
from sunahead_trainer.history.parsers.measures import Measure, Measurer, StampConvention
from sunahead_trainer.history.parsers.selection import Doubted, Selection
from sunahead_trainer.history.parsers.sheets import Sheet
from sunahead_trainer.history.parsers.suggestions import Suggestion
from sunahead_trainer.history.parsers.tidy_or_not import likelier

_FEWEST_ROWS_IN_A_DAY = 12
"""With so many rows for each date, a table is likelier to be of hours than of several devices' days."""


@dataclass(frozen=True)
class Source:
    """What one sheet gave, and how it was read."""

    name: str
    kind: str
    time: str
    order: DateOrder | None
    order_why: str
    clock: StampConvention
    measures: list[Measure]
    unused: list[str]
    """The names of its other series of numbers."""
    tidy: bool
    time_is_named: bool
    suggestions: dict[str, Suggestion]
    """The likeliest column for each target that it lacks."""
    offers: dict[str, Column]
    """The settings for the signals of a limit that it seems to have, and that are not read."""
    doubted: list[Doubted]
    """The columns that this sheet alone would leave out."""
    doubt: str
    """What a user must know of its layout if no column is found."""


def read_sources(
    paths: Sequence[Path], settings: Settings, one_year: bool, warnings: list[str]
) -> list[Source]:
    """Read every sheet of every file. A sheet whose dates are ambiguous takes the order of the others."""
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
    ordered = _judged_together(ordered, settings.site, warnings)
    _require_what_is_named(ordered, settings)
    return ordered


def _judged_together(sources: list[Source], site: Site, warnings: list[str]) -> list[Source]:
    """Read a doubted column in all the files that have it, or in none, and say which.

    One day's file proves little: a dull day has no beam, and leaves an inverter as cool as the air. So the
    rows of all files vote on an input. A target is kept unless another column gives it, since no model can
    be had without it.
    """

    def column(measure: Measure) -> tuple[str, str]:
        return measure.variable, measure.column

    sound = [measure for source in sources for measure in source.measures]
    doubts = [doubted for source in sources for doubted in source.doubted]
    votes: Counter[tuple[str, str]] = Counter()
    for measure in sound:
        votes[column(measure)] += len(measure.times)
    for measure in (doubted.measure for doubted in doubts if doubted.measure.variable not in site.targets):
        votes[column(measure)] -= len(measure.times)
    refuted = set()
    for key, (measure, finding, advice, last_resort) in {column(one.measure): one for one in doubts}.items():
        is_target = measure.variable in site.targets
        alternatives = [one for one in sound if one.variable == measure.variable or not is_target]
        if votes[key] <= 0 and (alternatives or not last_resort):
            refuted.add(key)
            warnings.append(f"{measure.place}: {finding}, so it is not read as {measure.variable}. {advice}")
        elif is_target:
            warnings.append(f"{measure.place}: {finding}, but is read as {measure.variable}. {advice}")
    return [
        replace(
            source,
            measures=[
                measure
                for measure in (*source.measures, *(doubted.measure for doubted in source.doubted))
                if source.tidy or column(measure) not in refuted
            ],
        )
        for source in sources
    ]


def _sheets(
    paths: Sequence[Path], history: HistorySettings, passed_over: list[InputError]
) -> Iterator[tuple[Sheet, Format, bool]]:
    """Yield each sheet, its format, and whether it must hold a history."""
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
    """Read a sheet as [history] says, unless it is a tidy file that has been through that already."""
    history = settings.history
    if history.tidy is False or not layout.tidy:
        return _measured(layout, settings, one_year, tidy=False)
    # `convert` and `pull` write tidy files, and [history] goes on describing the raw ones.
    untouched = replace(
        settings, history=HistorySettings(ignore=history.ignore, year=history.year, combine=history.combine)
    )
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
    _require_fine_enough(layout, settings)
    selection = Selection(layout, settings, measurer)
    found = {measure.variable for measure in selection.measures}
    if warning := measurer.unplaced_warning(sunlit=bool(found & set(SOLAR))):
        layout.warnings.append(warning)
    lacking = [target for target in settings.site.targets if target not in found]
    kind = "tidy" if tidy else layout.format.name
    suggester = selection.suggester()
    suggestions = {target: one for target in lacking if (one := suggester.for_target(target))}
    if suggester.obstacle and not (found or suggestions or settings.history.columns):
        raise suggester.obstacle
    stamps = layout.stamps
    return Source(
        layout.sheet.name,
        f"{kind}, {layout.sheet.kind}" if kind else layout.sheet.kind,
        layout.time_name,
        stamps.order,
        stamps.why,
        measurer.clock,
        selection.measures,
        selection.unused,
        tidy,
        layout.time_is_named,
        suggestions,
        suggester.limit_signals(selection.measures),
        selection.doubted,
        layout.sheet.doubt,
    )


def _require_fine_enough(layout: Layout, settings: Settings) -> None:
    """Refuse a sheet whose rows are more than an hour apart, unless it holds only the weather."""
    clock = layout.stamps.clock[:200_000]
    gaps = np.diff(np.unique(clock))
    gaps = gaps[~np.isnan(gaps)]
    step = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 0.0
    if list(layout.time.roles) == ["date"] and step < DAY and not np.nansum(clock % DAY):
        step = DAY
    if step <= LONGEST_STEP or (layout.format.on_change and step < DAY / 2):
        return
    if step < DAY / 2:  # weather may be slower than output
        variables = {variable for variable in VARIABLES if by_name(variable, layout.series, layout)}
        variables = variables - set(settings.history.columns) | set(by_setting(layout, settings.history))
        if variables and not variables & set(SOLAR):
            return
    if step > 22 * HOUR and len(clock) >= _FEWEST_ROWS_IN_A_DAY * (len(gaps) + 1):
        raise NoHistory(
            f"{layout.sheet.name}: has many rows for each date, but no column gives their time of day. If it "
            "has one, write it as 10:15. If the rows are daily totals, they are too coarse: export a row at "
            "least every hour."
        )
    every = (
        f"{step / DAY:.0f} days"
        if step >= 2 * DAY
        else "day"
        if step > 22 * HOUR
        else f"{step / HOUR:.2g} hours"
    )
    if step > 22 * HOUR and (count := sum(series.numeric for series in layout.series)) >= 24:
        raise NoHistory(
            f"{layout.sheet.name}: has one row every {every}, with {count} numbers in it. If those are the "
            "times of day, head them with their clock times, such as 00:15. Otherwise export a row at least "
            "every hour."
        )
    raise NoHistory(
        f"{layout.sheet.name}: too coarse for an hourly forecast: it has one row every {every}. "
        "Export it with a row at least every hour; every 15 minutes or finer is best."
    )


def _require_what_is_named(sources: list[Source], settings: Settings) -> None:
    """Refuse settings that name a column which no file has, and files in which nothing was found."""
    history = settings.history
    raw = [source for source in sources if not source.tidy]
    if not raw:
        return
    place = raw[0].name + (" and the other files" if len(raw) > 1 else "")
    measures = [measure for source in raw for measure in source.measures]
    names = list(
        dict.fromkeys([*(name for source in raw for name in source.unused), *(m.column for m in measures)])
    )
    if history.time and not any(source.time_is_named for source in raw):
        raise InputError(
            f"{place}: no column {' or '.join(map(repr, history.time_names))}, which `time` under [history] "
            f"names. The stamps are under {raw[0].time!r}: name that, or leave `time` out."
        )
    found = {measure.variable for source in sources for measure in source.measures}
    for variable, column in history.columns.items():
        if variable not in found and variable not in history.ignore:
            name = next((name for name in column.names if name not in names), column.names[0])
            close = nearest(name, names) if names else ""
            raise InputError(
                f"{place}: no column {name!r}, which {variable} under [history.columns] names. "
                + (close if close.startswith("Did") else f"The columns of numbers are: {listed(names)}.")
            )
    if not found:
        doubt = f"{raw[0].doubt}, and " if raw[0].doubt else ""
        advice = missing_target_advice(settings.site.targets[0], raw)
        raise InputError(f"{place}: {doubt}no column is known by its name and unit. {advice}")


def missing_target_advice(target: str, sources: Sequence[Source]) -> str:
    """Say which column is likeliest to be the target, or else which columns there are."""
    for source in sources:
        if target in source.suggestions:
            return source.suggestions[target].advice
    targets = [
        measure.variable for source in sources for measure in source.measures if measure.variable in TARGETS
    ]
    if targets:
        return f"To forecast {targets[0]} instead, set targets = [{quoted(targets[0])}] under [site]."
    names = dict.fromkeys(name for source in sources for name in source.unused)
    return f"No other column looks like {target}: {listed(names)}. If one is, name it in [history.columns]."
