"""Fetches a site's stored readings, and gives them back their source's resolution.

A site stores minutes, and a coarser reading as a run of equal ones. So each run ends at a reading's stamp,
and the step of a variable is the greatest common divisor of the gaps between those ends. It is worked out
day by day, since a site may change its sensors. A step misjudged still gives true means of each interval.
"""

import base64
import json
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Ints
from sunahead_agent.errors import RunError
from sunahead_agent.observations.site_state import LAST_INSTANT
from sunahead_agent.times import MINUTE
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.remote.client import ControlClient
from sunahead_trainer.remote.keys import Key

_LARGEST_PAGE = 16 * 2**20
"""A page is not unpacked beyond this many bytes, since the site's answers are not signed."""
_MOST_MINUTES = 100_000
"""A page of more minutes than this is not from a sound agent, which sends a week at most."""
_FEWEST_ENDS = 12
"""With fewer changes than this, a variable's step cannot be told from chance."""
_DAY = 1440


def pull(
    client: ControlClient,
    key: Key,
    start: int = 0,
    end: int = LAST_INSTANT,
    on_page: Callable[[], object] = lambda: None,
) -> pd.DataFrame:
    """A tidy table, which is empty where nothing is stored."""
    pages = []
    while True:
        answer = client.ask(key, {"action": "pull", "start": start, "end": end})
        try:
            pages.append(_minutes(answer))
            if answer["next"] is None:
                break
            if not answer["next"] > start:
                raise ValueError("the pages do not advance")
            start = int(answer["next"])
        except (LookupError, TypeError, ValueError, OverflowError, zlib.error) as error:
            raise RunError(
                f"{client.site.id} sent a damaged page of readings ({error}). Pull again."
            ) from None
        on_page()
    return at_source_resolution(pd.concat(pages).groupby(level=0).first())


def _minutes(answer: dict[str, Any]) -> pd.DataFrame:
    """A row for each minute of a page, indexed by its end in minutes since 1970."""
    unpacker = zlib.decompressobj()
    lines = unpacker.decompress(base64.b64decode(answer["runs"]), _LARGEST_PAGE).splitlines()
    runs = [json.loads(line) for line in lines]
    ends, lengths = (np.array([run[place] for run in runs], np.int64) for place in (0, 1))
    if not unpacker.eof or lengths.sum() > _MOST_MINUTES:
        raise ValueError("it is cut short, or too long")
    table = pd.DataFrame([run[2] for run in runs], columns=list(VARIABLES), dtype=float)
    to_run_end = np.repeat(lengths.cumsum(), lengths) - 1 - np.arange(lengths.sum())
    minutes = np.repeat(ends // MINUTE, lengths) - to_run_end
    return pd.DataFrame(np.repeat(table.to_numpy(), lengths, axis=0), minutes, table.columns)


def at_source_resolution(minutes: pd.DataFrame) -> pd.DataFrame:
    """Turn a row for each minute into a tidy table with a row for each reading."""
    if {"curtailed", "power"} <= set(minutes) and minutes["curtailed"].notna().any():
        # A set flag holds for an hour, so one that the agent worked out itself must be seen to end.
        free = minutes["curtailed"].isna() & minutes["power"].notna()
        minutes = minutes.assign(curtailed=minutes["curtailed"].mask(free, 0.0))
    series = {name: values.dropna() for name, values in minutes.items() if values.notna().any()}
    if not series:
        return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time"))
    ends = {name: _run_ends(values) for name, values in series.items()}
    # A variable that hardly changes is taken to keep the pace of the liveliest.
    liveliest = max(ends.values(), key=len)
    columns = {}
    for name, values in series.items():
        times = values.index.to_numpy()
        guide = ends[name] if name != "curtailed" and len(ends[name]) >= _FEWEST_ENDS else liveliest
        columns[name] = values[_on_grid(times, guide) | np.isin(times, ends[name])]
    table = pd.DataFrame(columns).sort_index()
    table.index = pd.DatetimeIndex(pd.to_datetime(table.index * MINUTE, unit="s", utc=True), name="time")
    return table


def _run_ends(values: pd.Series) -> Ints:
    """Return the minutes at which a run of equal values ends."""
    times = values.index.to_numpy()
    return times[np.append((np.diff(times) > 1) | (np.diff(values.to_numpy()) != 0), True)]


def _on_grid(times: Ints, ends: Ints) -> np.ndarray:
    """Which of `times` are stamps. A day with few changes takes the grid of the last that had enough."""
    days = np.split(ends, np.flatnonzero(np.diff(ends // _DAY)) + 1)
    telling = [day for day in days if len(day) >= _FEWEST_ENDS] or [ends]
    anchors, steps = np.array([day[0] for day in telling]), np.array([_step(day) for day in telling])
    place = np.maximum(np.searchsorted(anchors // _DAY, times // _DAY, side="right") - 1, 0)
    return (times - anchors[place]) % steps[place] == 0


def _step(ends: Ints) -> int:
    """Return the minutes between readings, which is an hour at most."""
    step = int(np.gcd.reduce(np.diff(ends))) if len(ends) > 1 else 1
    return step if step <= 60 else int(np.gcd(step, 60))
