"""What the rest of the trainer asks of a tidy table."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats
from sunahead_agent.errors import InputError
from sunahead_agent.observations.reading import Reading
from sunahead_agent.settings.site import Site

_CHUNK = 50_000
"""Rows that are turned into Python objects at a time, which bounds the memory for a long history."""


def seconds(times: pd.DatetimeIndex) -> Floats:
    """Return the instants as seconds since 1970."""
    return np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), float)


def step_of(values: pd.Series) -> float:
    """Return the usual seconds between a variable's values, or zero if it has fewer than two."""
    times = seconds(values.dropna().index)
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def rows(table: pd.DataFrame) -> Iterator[tuple[float, list[Reading]]]:
    """Yield each row's time and readings, as the engine takes them."""
    names = list(table.columns)
    for first in range(0, len(table), _CHUNK):
        part = table.iloc[first : first + _CHUNK]
        for time, values in zip(seconds(part.index).tolist(), part.to_numpy().tolist(), strict=True):
            pairs = zip(names, values, strict=True)
            yield time, [Reading(time, name, value) for name, value in pairs if not math.isnan(value)]


def require_targets(table: pd.DataFrame, site: Site) -> None:
    """Raise InputError unless the table has values for each of the site's targets."""
    present = [name for name in table.columns if table[name].notna().any()]
    for variable in site.targets:
        if variable not in present:
            raise InputError(
                f"the history lacks the target {variable}; it has {', '.join(present) or 'none'}. "
                "Change `targets` under [site], or name the column under [history.columns]."
            )
