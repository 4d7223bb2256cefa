"""Splits text whose cells are parted by spaces, and keeps each name over its own column.

Spaces also stand inside names and stamps, and for an empty cell, so counting them is not enough. Where the
writer has lined the columns up, a word belongs to the column that it stands over. Otherwise a heading is
believed only if it has exactly one name for each column.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from sunahead_trainer.history.parsers.names import ranks, says

_WORD = re.compile(
    r'"[^"]*"'
    r"|\d\d? [A-Z][a-z]{2} \d{4}(?!\S)"  # 13 Jun 2025
    r"|\d\d?:\d\d\S*(?: [AaPp][Mm]?(?!\S))?(?: (?:UTC|MES?Z|[A-Z]{2,3}T|[+-]\d\d:\d\d)(?!\S))?"  # 1:00 PM CET
    r"|\S+(?: [(\[][^)\]]*[)\]])?"  # Power (W)
)
_SAMPLE_LINES = 2000


class SpacedText(NamedTuple):
    """The same lines with tabs between their cells."""

    text: str
    width: int
    doubt: str
    """Why the heading could not be matched to the columns, or empty if it could."""


class _Columns:
    """Where the columns of the data stand on the line."""

    def __init__(self, sample: list[str]) -> None:
        lines = [[word.span() for word in _WORD.finditer(line)] for line in sample]
        usual = Counter(map(len, lines)).most_common(1)[0][0]
        inked = np.zeros(max(map(len, sample)) + 1, int)
        for start, end in {span for line in lines for span in line}:
            inked[start:end] = 1
        edges = np.flatnonzero(np.diff(inked, prepend=0))
        self._starts, self._ends = edges[::2], edges[1::2]
        # Where the lines are ragged, their ink runs together, and two numbers share a column.
        numbers = ([word.start() for word in _WORD.finditer(line) if _is_number(word[0])] for line in sample)
        self.lined_up = all(np.diff(np.searchsorted(self._ends, starts, "right")).all() for starts in numbers)
        self.count = len(self._starts) if self.lined_up else usual
        self._padded = any("  " in line for line in sample)
        starts, ends = ({span[side] for line in lines for span in line} for side in (0, 1))
        self._flush_left = len(starts) < len(ends)
        cells = self.split(max(sample, key=lambda line: len(_WORD.findall(line)) == self.count))
        self.clock = next(
            (
                number
                for number in range(1, len(cells))
                if re.search(r"\d[-./ ]\w+[-./ ]\d+$", cells[number - 1])
                and re.match(r"\d\d?:\d\d", cells[number])
            ),
            None,
        )
        """The column of a clock time that follows a date. The two may have one name or two."""

    def split(self, line: str) -> list[str]:
        """Split a line of data. Only its position tells which cell an incomplete line lacks."""
        words = _WORD.findall(line)
        return self._by_position(line) if words and self.lined_up and len(words) != self.count else words

    def names(self, line: str) -> list[str] | None:
        """Split a line of the heading, or return None if its words cannot be matched to the columns."""
        # Numbers of one width line up by chance, so either they or the heading must show padding.
        in_line = self.lined_up and (self._padded or "  " in line) and not self._is_out_of_line(line)
        placed = self._by_position(line) if in_line else None
        stamp = () if self.clock is None else (self.clock - 1, self.clock)
        if placed and all(cell for number, cell in enumerate(placed) if number not in stamp):
            return placed
        for words in (_WORD.findall(line), re.split(r" {2,}", line.strip())):
            if counted := self._by_count(words):
                return counted
        return placed if "  " in line else None

    def _by_count(self, words: list[str]) -> list[str] | None:
        """Take a word for each column. A date and its clock time may have one name, or two that say so."""
        if self.clock is None or len(words) <= self.clock:
            return words if len(words) == self.count else None
        over_date, over_clock = words[self.clock - 1 : self.clock + 1]
        if len(words) == self.count and not (ranks(over_clock) or says(over_date, r"\w*time\w*|zeit\w*")):
            return words
        if len(words) == self.count - 1 and not says(over_clock, r"time|\w*zeit"):
            return [*words[: self.clock], "", *words[self.clock :]]
        return None

    def _overlaps(self, word: re.Match[str]) -> np.ndarray:
        """Return the characters that the word shares with each column, or less than 0 for the gap to it."""
        return np.minimum(self._ends, word.end()) - np.maximum(self._starts, word.start())

    def _is_out_of_line(self, line: str) -> bool:
        """Tell whether a word stands over two columns, or words that lie apart stand over one."""
        for word in _WORD.finditer(line):
            under = np.flatnonzero(self._overlaps(word) > 0)
            if len(under) > 2 or (len(under) == 2 and under[1] != self.clock):
                return True
        return any(cell not in line for cell in self._by_position(line))

    def _by_position(self, line: str) -> list[str]:
        cells = [""] * self.count
        for word in _WORD.finditer(line):
            overlaps = self._overlaps(word)
            number = int(overlaps.argmax())
            if overlaps[number] <= 0:  # a long name reaches out on the side where its column is ragged
                to_the_right = int(np.searchsorted(self._starts, word.start()))
                number = min(max(to_the_right - self._flush_left, 0), self.count - 1)
            cells[number] = f"{cells[number]} {word[0]}".strip()
        return cells


def split_at_spaces(text: str) -> SpacedText:
    """Put tabs between the cells of each line."""
    lines = text.expandtabs().split("\n")
    sample = [line for line in lines[:: len(lines) // _SAMPLE_LINES | 1] if _shape(line)]
    if not sample:
        return SpacedText(text, 1, "")
    shape = Counter(map(_shape, sample)).most_common(1)[0][0]
    sample = [line for line in sample if _shape(line) == shape]
    if len(sample) > 5:
        sample = sample[1:]  # a title may be a date
    columns = _Columns(sample)
    fewest = min(len(_WORD.findall(line)) for line in sample)
    start = next(
        number
        for number, line in enumerate(lines)
        if _shape(line) == shape and len(_WORD.findall(line)) >= fewest
    )
    rows: list[list[str]] = []
    doubt = ""
    for line in lines[:start]:
        line = re.sub(r"^[#%]|^[-=_+ ]+$", " ", line)  # a comment's mark, or a rule under the names
        names = columns.names(line) if line.strip() else []
        if names is None:
            names = [line.strip().replace('"', ""), *[""] * (columns.count - 1)]
            doubt = f"the words of {line.strip()[:60]!r} cannot be matched to the columns below them"
        elif names:
            doubt = ""
        rows.append(names)
    if doubt:  # or a title that happens to have the right number of words would give the names
        rows = [[" ".join(filter(None, row)), *[""] * (columns.count - 1)] if row else [] for row in rows]
    clock = columns.clock
    named_apart = clock is None or any(row and row[clock - 1] and row[clock] for row in rows)
    rows += map(columns.split, lines[start:])
    if clock is not None and not named_apart:
        for row in rows:
            row[clock - 1 : clock + 1] = [" ".join(row[clock - 1 : clock + 1]).strip()]
    return SpacedText("\n".join(map("\t".join, rows)), columns.count - (not named_apart), doubt)


def _is_number(word: str) -> bool:
    return re.match(r'"?[-+]?\.?\d', word) is not None


def _shape(line: str) -> tuple[int, str] | None:
    """Return the place and the spelling of the line's first number, which all lines of data share."""
    for place, word in enumerate(line.split()):
        if _is_number(word):
            return place, re.sub(r"\d+", "0", word)
    return None
