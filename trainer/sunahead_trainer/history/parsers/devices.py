"""Finds the column that tells devices apart, where one table has rows from several of them."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats, Ints
from sunahead_trainer.history.parsers.intervals import LONGEST_STEP, is_irregular
from sunahead_trainer.history.parsers.layout import Layout
from sunahead_trainer.history.parsers.names import names_a_device, ranks
from sunahead_trainer.history.parsers.numbers import is_number
from sunahead_trainer.history.parsers.stamps import sample_of, spelling_of

_MOST_DEVICES = 500
_SAMPLE_ROWS = 5000
_SHARED_STAMPS = 0.25
"""Where this share of the rows repeats an earlier stamp, something else must tell the rows apart."""


class Devices(NamedTuple):
    """The rows of a series, parted by the text in one column."""

    column: str
    """That column's name, or its number where it has none."""
    rows: dict[str, Ints]
    """The rows of each device. There is just one where a column of serial numbers never changes."""


def find_devices(layout: Layout, rows: Ints) -> Devices | None:
    """Part `rows` by the column whose values take turns, or return None if they are all of one kind.

    A device that replaces another takes no turns with it, so their rows stay one series.
    """
    clock = layout.stamps.clock[rows]
    in_order = (np.diff(clock) > 0).all()
    shared = not in_order and len(np.unique(clock)) < (1 - _SHARED_STAMPS) * len(clock)
    uneven = is_irregular(np.unique(clock[:_SAMPLE_ROWS]))
    found = []
    for column, name in enumerate(layout.names):
        named = names_a_device(name)
        sample = sample_of(layout.body(column), 50)
        a_quantity = ranks(name) and not named and not (shared and len(set(sample)) <= len(sample) / 2)
        if column in layout.time.roles.values() or not sample or a_quantity:
            continue
        if spelling_of(sample[-1]) in ("stamp", "date", "clock") and not named:
            continue
        if not (named or shared or (uneven and len(set(sample)) <= len(sample) / 2)) and any(
            map(is_number, sample)
        ):
            continue
        keys = layout.cells(column, rows).combine_chunks().dictionary_encode()
        which, count = keys.indices.to_numpy(), len(keys.dictionary)
        if count > min(_MOST_DEVICES, len(rows) / 2) or (count == 1 and not named):
            continue
        if count == 1 or _take_turns(clock, which, named, shared):
            groups = np.split(rows[np.argsort(which, kind="stable")], np.cumsum(np.bincount(which))[:-1])
            parted = dict(zip(keys.dictionary.to_pylist(), groups, strict=True))
            found.append(Devices(name or str(column + 1), parted))
    return max(
        found, key=lambda one: (len(one.rows) > 1, names_a_device(one.column), -len(one.rows)), default=None
    )


def first_varying_column(layout: Layout, rows: Ints, values: int) -> tuple[str, list[str]] | None:
    """Return the name and the texts of a column with few values, by which rows can be narrowed down."""
    for column, name in enumerate(layout.names):
        if name and column not in (values, *layout.time.roles.values()):
            kinds = pc.unique(layout.cells(column, rows))
            if 1 < len(kinds) <= min(len(rows) / 2, _MOST_DEVICES):
                return name, kinds.to_pylist()
    return None


def _take_turns(clock: Floats, which: Ints, named: bool, shared: bool) -> bool:
    """Tell whether the rows of each key in `which` make a series of their own, beside the others."""
    by_key = np.lexsort((clock, which))
    gaps = np.diff(clock[by_key])[np.diff(which[by_key]) == 0]
    if shared:
        return bool(np.mean(gaps == 0) < 0.05)
    turns = np.mean(np.diff(which[np.argsort(clock, kind="stable")]) != 0)
    if named:
        return bool(turns > 0.2)
    # A status or a compass point changes often too, but does not come back at a steady step.
    step = np.median(gaps)
    return bool(turns > 0.5 and step <= LONGEST_STEP and np.mean(np.abs(gaps - step) < step / 5) > 0.8)
