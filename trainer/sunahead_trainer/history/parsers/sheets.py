"""A sheet is a file's cells as text, header and all. This module makes one from delimited text."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from sunahead_agent.arrays import Ints
from sunahead_agent.errors import InputError
from sunahead_trainer.history.parsers.files import NoHistory
from sunahead_trainer.history.parsers.spaced_text import split_at_spaces

MOST_COLUMNS = 2000
_HEAD = 1 << 18
"""The bytes from which the separator is judged."""
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}


@dataclass(frozen=True)
class Sheet:
    """A file's cells as text, before anything is known of their meaning."""

    name: str
    kind: str
    """How it was stored, for the summary."""
    columns: list[pa.ChunkedArray]
    """Trimmed text; an empty cell is the empty string."""
    separator: str | None = None
    widths: Ints | None = None
    """The number of cells on each line, where lines can differ in that."""
    first_line: int = 1
    lines: Ints | None = None
    """For a table that was rearranged, the row of the file that each row came from."""
    doubt: str = ""
    """What a user must know of the layout if no column is found, as the end of a sentence."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def head(self, count: int) -> list[list[str]]:
        """Return the first rows, as lists of cells."""
        cells = (column[:count].to_pylist() for column in self.columns)
        return [list(row) for row in zip(*cells, strict=True)]

    def place(self, row: int) -> str:
        """Name a row as the user's editor or spreadsheet numbers it."""
        row = row if self.lines is None else int(self.lines[row])
        return f"{self.name}, {'line' if self.separator else 'row'} {row + self.first_line}"


def text_sheet(name: str, data: bytes, encoding: str, first_line: int = 1) -> Sheet:
    """Split delimited text into cells. `data` is UTF-8 with plain line ends."""
    lines = data[:_HEAD].decode(errors="replace").split("\n")
    lines = [line for line in lines[: -1 if len(data) > _HEAD else None] if line.strip()][:400]
    if not lines:
        raise NoHistory(f"{name}: the file is empty, or has no lines. Export it again.")
    if lines[0].lstrip().startswith(("<", "{", "[{")):
        raise NoHistory(f"{name}: this is HTML, XML or JSON, not a table. Export it as CSV.")
    if re.match(r'(m\[mi|da\[dx|mo\[mx|ye\[yx)\+\+\] ?= ?"|var \w+ ?=', lines[0]):
        raise NoHistory(
            f"{name}: this is a script, as a Solar-Log writes for its web pages, not a table. "
            "Export CSV files from the Solar-Log or its portal, such as min250614.csv."
        )
    separator, width = _separator(lines)
    doubt, spaced = "", separator == " "
    kind = f"{encoding} text with {_SEPARATORS.get(separator, 'spaces')}"
    if spaced:
        text, width, doubt = split_at_spaces(data.decode(errors="replace"))
        data, separator = text.encode(), "\t"
    if width > MOST_COLUMNS:
        raise InputError(f"{name}: has {width} columns, and the limit is {MOST_COLUMNS}. Export fewer.")
    if any(f'{separator} "' in line for line in lines):
        data = data.replace(f'{separator} "'.encode(), f'{separator}"'.encode())
    try:
        columns, widths = _split(data, separator, width)
    except (pa.ArrowInvalid, csv.Error):
        raise _open_quote(name, data, first_line) from None
    if b'"' in data and len(widths) < data.count(b"\n"):
        swallowed = r"\n.*\d:\d\d.*" + re.escape(separator) + "|(\n.*){20}"
        if any(pc.any(pc.match_substring_regex(column, swallowed)).as_py() for column in columns):
            raise _open_quote(name, data, first_line)
    columns = [trimmed(column) for column in columns]
    return Sheet(name, kind, columns, " " if spaced else separator, widths, first_line, doubt=doubt)


def trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(cells, " \t\n\xa0\u2009\u200b\u202f\u3000")


def _separator(lines: list[str]) -> tuple[str, int]:
    """Return the separator that splits most lines alike, and into how many cells."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    choices: list[tuple[tuple[bool, bool, int], str, int]] = []
    for separator in _SEPARATORS:
        counts = [re.sub(r'"[^"]*"', "", line).count(separator) for line in lines if re.search(r"\d", line)]
        counts = counts[len(counts) // 3 :] or [lines[-1].count(separator)]  # past any title
        split = [count for count in counts if count]
        if split:
            share = len(split) / len(counts)
            # Commas come last, for they also stand in numbers and dates.
            rank = (bool(declared and declared[1] == separator), share >= 0.5, -len(choices))
            choices.append((rank, separator, Counter(split).most_common(1)[0][0] + 1))
    if not choices or not any(max(choices)[0][:2]):
        return " ", 1
    # Between spaces, commas that stand only inside numbers are decimal ones.
    if max(choices)[1] == "," and all(
        re.fullmatch(r"(?:[^,]*\s-?\d+,\d+(?!\S))+[^,]*", line) for line in lines[-3:]
    ):
        return " ", 1
    return max(choices)[1:]


def _split(data: bytes, separator: str, width: int) -> tuple[list[pa.ChunkedArray], Ints]:
    """Arrow reads the lines that have `width` cells. The few others are split here and put back in place."""
    uneven: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number - 1] = row.text
        return "skip"

    names = [str(number) for number in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data if data.endswith(b"\n") else data + b"\n"),
        pyarrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=1 << 22),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    widths = np.full(len(table) + len(uneven), width)
    if not uneven:
        return table.columns, widths
    rows = [next(csv.reader(io.StringIO(text), delimiter=separator), []) for text in uneven.values()]
    places = np.array(list(uneven))
    widths[places] = [len(row) for row in rows]
    order = np.argsort(np.concatenate((np.delete(np.arange(len(widths)), places), places)), kind="stable")
    columns = []
    for number in range(min(int(widths.max()), 2 * width + 8)):
        even = table.column(number).chunks if number < width else [pa.repeat("", len(table))]
        others = pa.array([row[number] if number < len(row) else "" for row in rows], pa.string())
        columns.append(pa.chunked_array([*even, others]).take(order))
    return columns, widths


def _open_quote(name: str, data: bytes, first_line: int) -> InputError:
    """Make the error for text that cannot be split, which is most often due to a quotation mark."""
    lines = enumerate(io.BytesIO(data), first_line)
    line = next((number for number, text in lines if text.count(b'"') % 2), None)
    if line is None:
        return NoHistory(f"{name}: not a table of text. Export it as CSV.")
    return InputError(f'{name}, line {line}: a quotation mark (") is never closed. Remove or close it.')
