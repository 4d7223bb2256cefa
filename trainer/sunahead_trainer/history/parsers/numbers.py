"""Reads a column of numbers: decimal marks, grouped thousands, signs, units and missing values."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.variables import VARIABLES

_PROOFS = {
    # A mark is decimal unless exactly three digits follow it and one to three, not led by 0, precede it.
    mark: rf"^\D*(?:(?:0|\d{{4,}}|\d*(?:[{other} ']\d{{3}})+)?[{mark}]\d+|\d+[{mark}](?:\d\d?|\d{{4,}})"
    rf"|\d+[{mark}]\d+[eE][+-]?\d+|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})(?:[^\d.,].*)?$"
    for mark, other in (".,", ",.")
}
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}(]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-)]?( ?[^\d\s:]{1,5}2?)?")
_SWITCHES = dict.fromkeys(("true", "on", "yes", "ja", "wahr"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "nein", "falsch"), 0.0
)
_NEGATIVE_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -9900, -7999, -6999)
"""Loggers' codes for a missing value that are never a measurement."""
_SMALL_CODES = (-99, -99.9, -99.99, 99.9, 999, 999.9)
_LARGE_CODES = (9999, 9999.9, 99999, 999999, 32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1)
"""These and the small codes could be measurements, so they count only where they stand out."""


class AmbiguousNumber(Exception):
    """A column's numbers, such as the one in `row`, read both with a decimal mark and with thousands."""

    def __init__(self, row: int) -> None:
        self.row = row


class Numbers(NamedTuple):
    """A column's values, with NaN for what is missing, and how they were spelt."""

    values: Floats
    unreadable: Ints
    """Rows that have digits and yet are no number."""
    units: dict[str, Bools]
    """The rows in which each unit follows the number, as in `1.2 kW`."""
    mark: str
    """The decimal mark."""


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number in any spelling, with or without a unit."""
    return _NUMBER.fullmatch(cell) is not None


def proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that these cells show beyond doubt, if they agree."""
    numbers = [cell for cell in set(cells) if ("." in cell or "," in cell) and is_number(cell)]
    marks = [mark for mark, proof in _PROOFS.items() if any(re.match(proof, cell) for cell in numbers)]
    return marks[0] if len(marks) == 1 else None


def read_numbers(
    cells: pa.ChunkedArray,
    separator: str | None,
    setting: str | None,
    elsewhere: Callable[[], str | None],
    switches: bool = False,
) -> Numbers:
    """Read a column in the one spelling that fits it. Raises AmbiguousNumber where two do.

    `setting` is the user's decimal mark, and `elsewhere` gives the one that the file's other columns prove.
    With `switches`, words such as on and off count as 1 and 0.
    """
    mark = _decimal_mark(cells, separator, setting, elsewhere)
    text = pc.if_else(pc.equal(cells, ""), None, cells)
    try:
        if mark == ".":
            return Numbers(_finite(text.cast(pa.float64()).to_numpy()), np.empty(0, int), {}, mark)
    except pa.ArrowInvalid:
        pass
    simple = pc.match_substring_regex(cells, rf"^-?\d+(?:[{mark}]\d+)?$")
    pointed = pc.replace_substring(pc.if_else(simple, cells, None), ",", ".")
    values = pointed.cast(pa.float64()).to_numpy().copy()
    rows = np.flatnonzero(~simple.to_numpy())
    others = cells.filter(pc.invert(simple)).combine_chunks().dictionary_encode()
    which = others.indices.to_numpy()
    read = [_read_one(cell, mark, switches) for cell in others.dictionary.to_pylist()]
    values[rows] = np.array([value for value, _ in read], float)[which]
    suffixes = np.array([suffix for _, suffix in read], object)
    units = {}
    for suffix in sorted(set(suffixes) - {"", "?"})[:20]:
        units[suffix] = np.zeros(len(values), bool)
        units[suffix][rows] = (suffixes == suffix)[which]
    unreadable = ~np.isin(suffixes, ["", *units])[which] if read else np.zeros(0, bool)
    values[rows[unreadable]] = np.nan
    return Numbers(_finite(values), rows[unreadable], units, mark)


def missing_codes(values: Floats, variable: str, more: Iterable[float]) -> Bools:
    """Mark a logger's codes for "no value". A code that could be a real value is taken as one."""
    coded = np.isin(values, [*_NEGATIVE_CODES, *more])
    possible = np.isin(values, _LARGE_CODES if variable == "power" else _LARGE_CODES + _SMALL_CODES)
    others = np.abs(values[~coded & ~possible & ~np.isnan(values)])
    limits = VARIABLES[variable]
    unlike = np.abs(values) > 1.5 * others.max(initial=0)
    if variable != "power":
        unlike = (unlike & (values > limits.highest)) | (values < limits.lowest)
    return coded | (possible & unlike)


def _decimal_mark(
    cells: pa.ChunkedArray, separator: str | None, setting: str | None, elsewhere: Callable[[], str | None]
) -> str:
    """Decide the mark: by the column's own proof, then the setting, then the rest of the file."""
    present = [mark for mark in ".," if pc.any(pc.match_substring(cells, mark)).as_py()]
    if not present or (present == ["."] and separator in (",", None) and not (separator and setting)):
        return "."
    proofs = {mark: pc.sum(pc.match_substring_regex(cells, _PROOFS[mark])).as_py() for mark in ".,"}
    if any(proofs.values()):
        return max(proofs, key=lambda mark: proofs[mark])
    grouped = pc.match_substring_regex(cells, r"\d[.,]\d{3}")
    if not pc.any(grouped).as_py():
        return "."
    if setting:
        return setting
    if len(present) == 1:
        # All are like 1.234. Beside a plain 987 that is a thousand; else the separator's custom holds.
        mark, other = present[0], ".,".replace(present[0], "")
        hundreds = pc.any(pc.match_substring_regex(cells, r"^-?\d{3}$")).as_py()
        customary = mark == ("," if separator == ";" else ".")
        proven = elsewhere()
        if proven == mark and not hundreds:
            return mark
        if proven == other and (hundreds or not customary):
            return other
        if proven is None and customary != hundreds:
            return mark if customary else other
    raise AmbiguousNumber(pc.index(grouped, True).as_py())


def _read_one(cell: str, mark: str, switches: bool) -> tuple[float, str]:
    """Return the value and the unit after it, with "?" for the unit of what cannot be read."""
    text = unicodedata.normalize("NFKC", cell).strip("'=\"")
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text)
    if switches and text.lower() in _SWITCHES:
        return _SWITCHES[text.lower()], ""
    if not re.search(r"\d", text) or text.startswith("#") or "#" in text[:4]:
        return np.nan, ""
    if found := re.fullmatch(r"\((.*)\)|(.*\d)-", text):
        text = f"-{found[1] or found[2]}"
    for decimal in (mark, ".,".replace(mark, "")):
        grouping = ".,".replace(decimal, "") + " '\N{RIGHT SINGLE QUOTATION MARK}"
        whole = rf"[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+|\d*"
        pattern = rf"([-+]?) ?({whole})(?:[{decimal}](\d*))?([eE][-+]?\d+)? ?([^\d\s.,:+-][^\s.,:]{{0,7}})?"
        if (found := re.fullmatch(pattern, text, re.ASCII)) and (found[2] or found[3]):
            digits = re.sub(r"\D", "", found[2])
            return float(f"{found[1]}{digits or 0}.{found[3] or 0}{found[4] or ''}"), found[5] or ""
    return np.nan, "?"


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
