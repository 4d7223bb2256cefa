"""Finds the table in a sheet: its header, its rows of data, and the series in it, wide or long."""

import functools
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Bools, Ints
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import DateOrder, HistorySettings
from sunahead_agent.settings.tables import nearest
from sunahead_trainer.history.parsers.day_rows import with_a_row_for_each_time
from sunahead_trainer.history.parsers.files import NoHistory
from sunahead_trainer.history.parsers.formats import Format
from sunahead_trainer.history.parsers.headings import read_header, with_one_name_for_the_stamp
from sunahead_trainer.history.parsers.names import EXACT, plain, ranks, says, words
from sunahead_trainer.history.parsers.numbers import is_number, proven_mark
from sunahead_trainer.history.parsers.row_times import read_time
from sunahead_trainer.history.parsers.sheets import MOST_COLUMNS, Sheet
from sunahead_trainer.history.parsers.stamps import Stamps, sample_of, spelling_of
from sunahead_trainer.history.parsers.time_columns import HEAD_ROWS, TimeColumns, find_time
from sunahead_trainer.history.parsers.undated import NoDates, with_dates
from sunahead_trainer.history.parsers.units import is_unit

_VALUE = r"state|value|wert|messwert|val|reading|mean|valeur|valor|num value|value numeric"
"""What a long table calls its column of values."""
_KEY = (
    "field", "entityid", "statisticid", "variable", "parameter", "metric", "signal", "channel", "quantity",
    "series", "key", "topic", "tag", "item", "sensor", "sensorid", "name", "measurement",
)  # fmt: skip
"""What a long table calls its column of names, the likeliest first."""
_UNIT = "units?|einheit|eenheid|unite|uom"
"""What a table calls a column that holds the unit of the values."""
_NAMES_WITHIN = 100
"""The rows in which a name from the settings is sought."""


class Series(NamedTuple):
    """A column of a wide table, or the rows of a long one that share a name."""

    name: str
    labels: tuple[str, ...]
    """What else the header says of it, such as its unit."""
    aliases: tuple[str, ...]
    """What else the settings may call it."""
    column: int
    rows: Ints
    """Counted from the first row of data."""
    numeric: bool
    key: int | str
    """What selects it under [history.columns]: its name, or its number where the name is not its alone."""


@dataclass
class Layout:
    """The table in one sheet: its time, its series, and the warnings that reading it has raised."""

    sheet: Sheet
    format: Format
    time: TimeColumns
    names: list[str]
    """One for each column; empty where it has none."""
    stamps: Stamps
    time_is_named: bool
    """Whether the sheet has a column that `time` under [history] names."""
    notes: str
    """The text above the names, such as titles and comments."""
    series: list[Series] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def time_name(self) -> str:
        """The headings of the time's columns, for messages."""
        names = []
        for number in self.time.roles.values():
            last = self.sheet.columns[number][self.time.start - 1].as_py() if self.time.start else ""
            names.append(self.names[number] or last or str(number + 1))
        return " + ".join(names)

    @property
    def tidy(self) -> bool:
        """Whether the sheet has the form of a tidy file."""
        fits = [max(ranks(series.name).values(), default=0) for series in self.series]
        exact = EXACT in fits and set(fits) <= {0, EXACT} and not self.format.name
        in_utc = all((self.stamps.offsets[series.rows] == 0).all() for series in self.series[:1])
        return exact and in_utc and plain(self.time_name) == "time" and "stamp" in self.time.roles

    @functools.cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if the sheet as a whole proves one."""
        columns = {series.column for series in self.series if series.numeric}
        return proven_mark(cell for column in columns for cell in sample_of(self.body(column), 500))

    def body(self, column: int) -> pa.ChunkedArray:
        """Return a column's cells from the first row of data on."""
        return self.sheet.columns[column][self.time.start :]

    def cells(self, column: int, rows: Ints) -> pa.ChunkedArray:
        body = self.body(column)
        return body if len(rows) == len(body) else body.take(rows)

    def place(self, row: int) -> str:
        return self.sheet.place(self.time.start + int(row))


def lay_out(sheet: Sheet, known: Format, settings: Settings, order: DateOrder | None) -> Layout:
    """Find the table in a sheet. Raises NoHistory if it has none."""
    history, sheet = settings.history, with_a_row_for_each_time(sheet)
    head = sheet.head(HEAD_ROWS)
    if not any(map(any, head)):
        raise NoHistory(f"{sheet.name}: is empty. Export it again.")
    named = [number for name in history.time_names if (number := _column_called(name, head)) is not None]
    warnings: list[str] = []
    try:
        time = find_time(sheet, head, named)
    except NoDates as undated:
        sheet = with_dates(sheet, undated, warnings)
        head = sheet.head(HEAD_ROWS)
        time = find_time(sheet, head, named)
    if time.start >= len(head):
        raise NoHistory(f"{sheet.name}: no data in its first {HEAD_ROWS} lines. Remove what comes before it.")
    samples = [sample_of(column[time.start :], 100) for column in sheet.columns]
    others = [number for number in range(len(samples)) if number not in time.roles.values()]
    filled = [number for number in others if samples[number]]
    above = head[: time.start]
    if list(time.roles) == ["stamp"]:
        width = max(filled, default=0) + 1
        above = [with_one_name_for_the_stamp(row, time.roles["stamp"], width) for row in above]
    header = read_header(above, len(samples), time.roles.values(), filled or others, history.column_names)
    names = [heading.name for heading in header.headings]
    stamps = read_time(sheet, time, settings, order)
    layout = Layout(sheet, known, time, names, stamps, bool(named), header.notes, warnings=warnings)
    rows = np.flatnonzero(_stamped(layout) & _whole(layout, header.names_row) & _wanted(layout, history))
    if not len(rows):
        raise NoHistory(f"{sheet.name}: has no rows of data. Export it again.")
    counts = Counter(map(plain, names))
    for number in others:
        name, labels, aliases = header.headings[number]
        if name or samples[number]:
            aliases += (str(number + 1), f"column {number + 1}")
            key = name if name and counts[plain(name)] == 1 else number + 1
            numeric = _is_numeric(samples[number])
            labels += _unit_in_cells(samples[number])
            if number + 1 in others and says(names[number + 1], _UNIT) and len(set(samples[number + 1])) == 1:
                labels += (samples[number + 1][0],)
            layout.series.append(Series(name or str(number + 1), labels, aliases, number, rows, numeric, key))
    layout.series = _lengthwise(layout, history) or layout.series
    return layout


def _column_called(name: str, head: list[list[str]]) -> int | None:
    """Find the column that has this name or number."""
    if name.isdigit() and 0 < int(name) <= len(head[0]):
        return int(name) - 1
    rows = head[:_NAMES_WITHIN]
    pairs = [[" ".join(row[number : number + 2]) for number in range(len(row))] for row in rows]  # Date Time
    cells = (
        (number, cell) for row in rows + pairs for number, cell in enumerate(row) if not cell[:1].isdigit()
    )
    return next((number for number, cell in cells if plain(cell) == plain(name)), None)


def _is_numeric(sample: list[str]) -> bool:
    with_digits = [cell for cell in sample if re.search(r"\d", cell)]
    return 2 * sum(map(is_number, with_digits)) > len(with_digits)


def _unit_in_cells(sample: list[str]) -> tuple[str, ...]:
    """Return the unit that follows each number, as in `712 W/m2`, if it is always the same."""
    suffixes = {cell.lstrip("-+0123456789.,' ") for cell in sample if re.search(r"\d", cell)}
    return tuple(filter(is_unit, suffixes)) if len(suffixes) == 1 else ()


def _stamped(layout: Layout) -> Bools:
    """Mark the rows that have a stamp. A few others with values are reported; many are refused."""
    stamped = ~np.isnan(layout.stamps.clock)
    if stamped.all():
        return stamped
    rows = np.flatnonzero(~stamped)
    columns = [layout.cells(number, rows) for number in range(len(layout.names))]
    _require_same_header(layout, rows, columns)
    has_value = np.zeros(len(rows), bool)
    for number, cells in enumerate(columns):
        if number not in layout.time.roles.values():
            has_value |= pc.match_substring_regex(cells, r"^[-+]?\d").to_numpy()
    rows = rows[has_value]
    if len(rows):
        text = " ".join(layout.body(number)[int(rows[0])].as_py() for number in layout.time.roles.values())
        problem = f"{layout.place(rows[0])}: {text[:60]!r} is no date and time"
        if layout.stamps.order:
            problem += f' in date_order "{layout.stamps.order}"'
        if len(rows) > max(len(stamped) / 100, min(5, stamped.sum())):
            raise InputError(
                f"{problem}, and {len(rows)} rows are like it. Write all stamps alike, such as "
                "2024-06-01 10:15, or see to `time` and `date_order` under [history]."
            )
        layout.warnings.append(f"{problem}. Rows left out for that: {len(rows)}.")
    return stamped


def _require_same_header(layout: Layout, rows: Ints, columns: list[pa.ChunkedArray]) -> None:
    """Refuse joined files whose columns change. A header that is merely repeated does no harm."""
    time_name = layout.names[next(iter(layout.time.roles.values()))]
    if not time_name or layout.sheet.head(layout.time.start)[-1] != layout.names:
        return
    again = np.any([pc.equal(cells, time_name).to_numpy() for cells in columns], axis=0)
    for place in np.flatnonzero(again).tolist()[:5000]:
        if [plain(cells[place].as_py()) for cells in columns] != list(map(plain, layout.names)):
            raise InputError(
                f"{layout.place(rows[place])}: another table starts here, with other columns. "
                "Save each table as a file of its own, and give them all."
            )


def _whole(layout: Layout, names_row: int | None) -> Bools:
    """Mark all rows but those that were cut short or ran together, whose cells may be under wrong names."""
    widths, start = layout.sheet.widths, layout.time.start
    stamped = ~np.isnan(layout.stamps.clock)
    if widths is None or not stamped.any():
        return stamped
    usual = int(np.median(widths[start:][stamped]))
    named = int(widths[names_row:start].max()) if names_row is not None else usual
    overfull = np.zeros(len(stamped), bool)
    for number in range(named, len(layout.names)):
        overfull |= pc.not_equal(layout.body(number), "").to_numpy() & stamped
    if overfull.sum() > max(1, len(stamped) / 100):
        row = int(np.argmax(overfull))
        raise InputError(
            f"{layout.place(row)}: has {widths[start + row]} cells, but the header has {named}. Name every "
            "column, and put quotes round a value that holds the separator, as a decimal comma may."
        )
    short = stamped & (widths[start:] < min(usual, named))
    # A writer may leave out empty cells at the end. Between spaces, nothing tells which cell is missing.
    if short.sum() > len(stamped) / 100 and layout.sheet.separator != " ":
        short[:-1] = False
    if (broken := short | overfull).any():
        layout.warnings.append(
            f"{layout.place(int(np.argmax(broken)))}: has too few or too many cells. "
            f"Rows left out for that: {broken.sum()}."
        )
    return ~broken


def _wanted(layout: Layout, history: HistorySettings) -> Bools:
    """Mark the rows that `where` under [history] keeps."""
    wanted = np.ones(len(layout.stamps.clock), bool)
    for key, value in history.where.items():
        for number, name in enumerate(layout.names):
            if plain(name) == plain(key) or (not name and key == str(number + 1)):
                wanted &= pc.equal(layout.body(number), value).to_numpy()
                if not wanted.any():
                    raise NoHistory(
                        f"{layout.sheet.name}: no row has {value!r} under {name!r}, as `where` under "
                        f"[history] asks. {nearest(value, pc.unique(layout.body(number))[:20].to_pylist())}"
                    )
    return wanted


def _lengthwise(layout: Layout, history: HistorySettings) -> list[Series] | None:
    """Return the series of a long table, which has a column of names and one of values, or else None."""
    wanted = {plain(name) for name in history.column_names}
    values = [series for series in layout.series if re.fullmatch(_VALUE, words(series.name))]
    values = values or [series for series in layout.series if series.numeric]
    if not values or (len(values) > 1 and not says(values[0].name, _VALUE)):
        return None
    value = values[0]
    units = [series for series in layout.series if says(series.name, _UNIT)]
    choices = []
    for series in layout.series:
        if all(series is not other for other in (value, *units)) and (
            not series.numeric or plain(series.name) in _KEY
        ):
            keys = pc.unique(layout.cells(series.column, series.rows))
            if len(keys) <= MOST_COLUMNS and spelling_of(keys[0].as_py()) != "stamp":
                keys = keys.to_pylist()
                usual = len(_KEY) - _KEY.index(plain(series.name)) if plain(series.name) in _KEY else 0
                merit = (len(wanted & set(map(plain, keys))), sum(bool(ranks(key)) for key in keys), usual)
                choices.append((merit, -series.column, series))
    if not choices:
        return None
    merit, _, key = max(choices, key=lambda choice: choice[:2])
    if not (merit[0] or (any(merit) and says(value.name, _VALUE)) or (merit[1] and not ranks(value.name))):
        return None
    keys = layout.cells(key.column, key.rows).combine_chunks().dictionary_encode()
    which = keys.indices.to_numpy()
    groups = np.split(key.rows[np.argsort(which, kind="stable")], np.cumsum(np.bincount(which))[:-1])
    found = []
    for name, rows in zip(keys.dictionary.to_pylist(), groups, strict=True):
        stated = [
            unit for series in units for unit in pc.unique(layout.cells(series.column, rows)).to_pylist()
        ]
        stated = list(filter(None, stated))
        aliases = (name.partition(".")[2] or name, value.name)
        if len(stated) > 1 and (ranks(name) or wanted & {plain(name)}):
            raise InputError(
                f"{layout.sheet.name}: {name!r} is in {stated[0]} in some rows and {stated[1]} in others. "
                "Save each part as a file of its own, and give them all."
            )
        numeric = _is_numeric(sample_of(layout.cells(value.column, rows[:: len(rows) // 100 + 1]), 100))
        found.append(Series(name, (*stated, *value.labels), aliases, value.column, rows, numeric, name))
    return found
