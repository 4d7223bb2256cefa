"""Reads the lines above a table's data: each column's name, its unit, and the notes that explain them."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from sunahead_agent.variables import VARIABLES
from sunahead_trainer.history.parsers.names import plain, ranks, says
from sunahead_trainer.history.parsers.numbers import is_number
from sunahead_trainer.history.parsers.units import is_unit, looks_like_unit

_UNIT_IN_NOTE = r"\s*(?:\[([^\]]+)\]|\(([^)]+)\)|(?:[:,] ?(?:in )?| in )([^\s,;]+))"
"""What follows a name where a note gives its unit, as in `P[W]`, `Unit: kWh` or `electricity in kW`."""


class Heading(NamedTuple):
    """What stands above one column."""

    name: str
    """Empty where the column has none."""
    labels: tuple[str, ...]
    """What else is said of the column, such as its unit."""
    aliases: tuple[str, ...]
    """What else the settings may call it."""


class Header(NamedTuple):
    """The lines above the data, as they were understood."""

    names_row: int | None
    headings: list[Heading]
    notes: str
    """The text of the lines above the names, such as titles and comments."""


def read_header(
    rows: list[list[str]], width: int, time: Collection[int], filled: list[int], wanted: Collection[str]
) -> Header:
    """Find the names among titles, devices and units.

    `time` and `filled` are the columns of stamps and of values. `wanted` are the names in the settings.
    """
    names_row = _names_row(rows, filled, set(map(plain, wanted)))
    if names_row is None:
        return Header(None, [Heading("", (), ())] * width, "")
    names, last_row = list(rows[names_row]), names_row
    if (other := _second_row(rows, names_row, time, filled)) is not None:
        first_row, last_row = sorted((names_row, other))
        names = _joined(rows[first_row], rows[last_row], time)
    notes = "\n".join(", ".join(filter(None, row)) for row in rows[:names_row])
    above = rows[names_row - 1] if names_row else [""] * width
    units_above = 2 * sum(looks_like_unit(above[number]) for number in filled) > len(filled)
    headings = []
    for number, name in enumerate(names):
        cells = [row[number] for row in rows]
        own = cells[names_row]
        labels = tuple(filter(None, cells[last_row + 1 :]))
        if units_above and looks_like_unit(above[number]):
            labels += (above[number],)
        if number in filled and not any(map(looks_like_unit, labels)):
            labels += _noted_unit(own, notes, alone=len(filled) == 1)
        pairs = [f"{cell} {own}" for cell in cells if cell != own] + [f"{own} {cell}" for cell in labels]
        headings.append(Heading(name, labels, (*filter(None, cells), *pairs)))
    return Header(names_row, headings, notes)


def with_one_name_for_the_stamp(row: list[str], stamp: int, cells_of_data: int) -> list[str]:
    """Join `Date` and `Time` where the data has both in one cell, which would put later names off by one."""
    named = max((number + 1 for number, cell in enumerate(row) if cell), default=0)
    if named > max(cells_of_data, stamp + 1) and says(row[stamp + 1], r"time|\w*zeit|hora|ora|heure|tijd"):
        return [*row[:stamp], f"{row[stamp]} {row[stamp + 1]}", *row[stamp + 2 :], ""]
    return row


def _names_row(rows: list[list[str]], filled: list[int], wanted: set[str]) -> int | None:
    """Pick the row of names, from the block just above the data if that has any.

    A row that mostly names variables goes first, since one of serial numbers may have more distinct cells.
    """

    def merit(row: int) -> tuple[int, ...]:
        cells = {rows[row][number] for number in filled} - {""}
        names = {cell for cell in cells if not is_number(cell) and not is_unit(cell)}
        return (
            bool(cells) and not rows[row][0].startswith(("#datatype", "#group", "#default")),
            2 * sum(bool(ranks(rows[row][number])) for number in filled) >= len(filled),
            len(names),
            len(wanted & set(map(plain, cells))),
            sum(max(ranks(name).values(), default=0) for name in names),
            row,
        )

    used = [row for row, cells in enumerate(rows) if any(cells)]
    after_blank = [row for row in used if all(map(any, rows[row : used[-1]]))]
    best = max(after_blank, key=merit, default=None)
    if best is not None and not merit(best)[2]:
        best = max(used, key=merit)
    return best


def _second_row(
    rows: list[list[str]], names_row: int, time: Collection[int], filled: list[int]
) -> int | None:
    """Find the row that completes the names, as `Solar` over `Rad.` or a device's number over `Power`."""

    def cells(row: int) -> list[str]:
        return [rows[row][number] for number in filled if rows[row][number]]

    def is_words(row: int) -> bool:
        units = sum(looks_like_unit(cell) and not cell.endswith(".") for cell in cells(row))  # Rad.
        return 2 * units < len(cells(row)) and not rows[row][0].startswith("#")

    def is_title(row: int) -> bool:
        """A title starts in the first column, where the second row of a heading has nothing to add."""
        return all(rows[one][min(time)] for one in (row, names_row)) and len(cells(row)) < len(filled)

    near = sorted(range(len(rows)), key=lambda row: abs(row - names_row))[1:]
    worded = [row for row in near if is_words(row) and not is_title(row)]
    if len(set(cells(names_row))) < len(cells(names_row)):  # the names alone do not tell the columns apart
        varied = (row for row in worded if row <= names_row + 1 and len(set(cells(row))) > 1)
        if (row := next(varied, None)) is not None:
            return row
    if len(worded) != 1 or abs(worded[0] - names_row) != 1 or set(cells(names_row)) <= set(VARIABLES):
        return None
    (row,) = worded
    if all(map(is_number, cells(row))):
        return None
    if not all(rows[one][min(time)] for one in (row, names_row)):
        # One text over all columns, such as the plant's name, adds nothing; under them, it is their quantity.
        return (
            row
            if len(filled) == 1 or row > names_row or len({rows[row][one] for one in filled}) > 1
            else None
        )

    def known(names: list[str]) -> int:
        return sum(bool(ranks(names[number])) for number in filled)

    # Both rows are whole, so the upper one may be a title. They are joined if more names make sense so.
    upper, lower = (rows[one] for one in sorted((row, names_row)))
    return row if known(_joined(upper, lower, time)) > max(known(upper), known(lower)) else None


def _joined(upper: list[str], lower: list[str], time: Collection[int]) -> list[str]:
    """Join two rows of names. A repeated name with nothing above it stands under a merged cell."""
    counts, group, names = Counter(lower), "", []
    for number, (above, below) in enumerate(zip(upper, lower, strict=True)):
        if number in time:
            names.append(below or above)
            continue
        group = above or group
        above = group if below and counts[below] > 1 else above
        names.append(below if above == below else f"{above} {below}".strip())
    return names


def _noted_unit(name: str, notes: str, alone: bool) -> tuple[str, ...]:
    """Find a column's unit in the notes. For a column that is `alone`, a note need not name it."""
    subjects = [re.escape(name), *map(re.escape, name.split()[1:][-1:])] if name else []
    for subject in (*subjects, *["(?i:units?|einheit|values|werte)"] * alone):
        for found in re.finditer(rf"(?<!\w){subject}{_UNIT_IN_NOTE}", notes):
            if is_unit(unit := found[1] or found[2] or found[3]):
                return (unit,)
    return ()
