"""What the rest of the trainer asks of a tidy table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats
from sunahead_agent.errors import InputError
from sunahead_agent.observations.reading import Reading
from sunahead_agent.settings.site import Site

_CHUNK = 50_000


def seconds(times: pd.DatetimeIndex) -> Floats:
    return np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), float)


def step_of(values: pd.Series) -> float:
    """The usual seconds between a variable's values."""
    times = seconds(values.dropna().index)
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def rows(table: pd.DataFrame) -> Iterator[tuple[float, list[Reading]]]:
    """Each row's time and readings, as the engine takes them."""
    names = list(table.columns)
    for first in range(0, len(table), _CHUNK):
        part = table.iloc[first : first + _CHUNK]
        for time, values in zip(seconds(part.index).tolist(), part.to_numpy().tolist(), strict=True):
            pairs = zip(names, values, strict=True)
            yield time, [Reading(time, name, value) for name, value in pairs if value == value]  # not NaN


def require_targets(table: pd.DataFrame, site: Site) -> None:
    present = [name for name in table.columns if table[name].notna().any()]
    for variable in site.targets:
        if variable not in present:
            raise InputError(
                f"the history lacks the target {variable}; it has {', '.join(present) or 'none'}. "
                "Change `targets` under [site], or name the column under [history.columns]."
            )
