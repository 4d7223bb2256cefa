"""The forms in which the starter sees each history."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunahead_agent.settings.site import Site
from sunahead_trainer.history.table import step_of
from sunahead_trainer.starter.corpus import History
from sunahead_trainer.starter.simulation import backwards, simulated_array, simulated_plant


class Variation(NamedTuple):
    site: Site
    table: pd.DataFrame
    variable: str
    share: float
    """How much of it to learn from."""
    backwards: bool = False


def variations(history: History, random: np.random.Generator) -> Iterator[Variation]:
    site, table = history
    step = round(step_of(table.iloc[:, 0]) / 60)
    yield from _measured(site, table, step)
    yield from _backwards(*backwards(site, table, step), step)
    if "ghi" in table and "power" not in table:
        yield from _simulated(site, table, step, random)


def _measured(site: Site, table: pd.DataFrame, step: int) -> Iterator[Variation]:
    """As it is, with one sensor, and at coarser steps."""
    for variable in table.columns.intersection(["power", "ghi", "dni"]):
        yield Variation(site, table, variable, 0.7 if step == 5 else 1)
        if len(table.columns) > 1:
            yield Variation(site, table[[variable]], variable, 0.3 if variable == "dni" else 1)
        for minutes, share in ((10, 0.25), (15, 1), (30, 0.25), (60, 0.3)):
            if minutes > step and minutes % step == 0:
                yield Variation(site, _coarser(table, step, minutes), variable, share)
        if step == 5:  # a logger that keeps a spot value where it should keep a mean
            yield Variation(site, table[table.index.minute % 15 == 0], variable, 0.3)


def _backwards(site: Site, table: pd.DataFrame, step: int) -> Iterator[Variation]:
    for variable in table.columns.intersection(["power", "ghi"]):
        yield Variation(site, table, variable, 0.3 if step == 5 else 1, backwards=True)
        if len(table.columns) > 1:
            yield Variation(site, table[[variable]], variable, 0.7, backwards=True)
        if step == 5:
            yield Variation(site, _coarser(table, step, 15), variable, 1, backwards=True)


def _simulated(
    site: Site, table: pd.DataFrame, step: int, random: np.random.Generator
) -> Iterator[Variation]:
    for _ in range(2):
        array_site, array = simulated_array(site, table, step, random)
        kept = ["power", *(name for name in table if random.random() < 0.35)]
        array, minutes = array[kept], int(random.choice([step, step, 15, 30]))
        if minutes > step and minutes % step == 0:
            array = _coarser(array, step, minutes)
        yield Variation(array_site, array, "power", min(0.5, step_of(array["power"]) / 1500))
    yield Variation(*simulated_plant(site, table, step, random), "power", 0.8)


def _coarser(table: pd.DataFrame, step: int, minutes: int) -> pd.DataFrame:
    groups = table.resample(f"{minutes}min", label="right", closed="right")
    return groups.mean().where(groups.count() == minutes // step)
