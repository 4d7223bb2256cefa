"""The forms in which the starter sees each history.

Each form comes with the share of its rows that is learned from. Rows that lie minutes apart are nearly
alike, so a finer step gets a smaller share.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sunahead_agent.variables import TARGETS
from sunahead_trainer.starter.corpus import History
from sunahead_trainer.starter.simulation import backwards, in_the_tropics, simulated_array, simulated_plant

_COARSER_SHARES = {10: 0.25, 15: 1.0, 30: 0.25, 60: 0.3}
"""By the minutes over which a logger might keep means, the share of such rows."""
_SENSOR_KEPT = 0.35
"""The chance that a simulated array has each of its station's light sensors."""


class Variation(NamedTuple):
    """One form of a history."""

    history: History
    shares: Mapping[str, float]
    """For each variable to forecast, the share of its rows."""
    backwards: bool = False


def variations(history: History, random: np.random.Generator) -> Iterator[Variation]:
    """Yield the history as measured, backwards and, for a station, under simulated arrays and suns."""
    is_station = "ghi" in history.table and "power" not in history.table
    if history.step < 5:
        yield from _by_the_minute(history, random, is_station)
        history = _coarser(history, 5)
    yield from _measured(history)
    yield from _backwards(backwards(history))
    if is_station:
        yield from _simulated(history, random)


def _measured(history: History) -> Iterator[Variation]:
    """As it is, with one sensor, and at coarser steps."""
    targets, step = _targets(history), history.step
    yield Variation(history, dict.fromkeys(targets, 0.7 if step == 5 else 1))
    if len(history.table.columns) > 1:
        for variable in targets:
            yield Variation(history.only(variable), {variable: 0.3 if variable == "dni" else 1})
    for minutes, share in _COARSER_SHARES.items():
        if minutes > step and minutes % step == 0:
            yield Variation(_coarser(history, minutes), dict.fromkeys(targets, share))
    if step == 5:  # a logger that keeps a spot value where it should keep a mean
        site, table = history
        yield Variation(History(site, table[table.index.minute % 15 == 0]), dict.fromkeys(targets, 0.3))


def _backwards(history: History) -> Iterator[Variation]:
    targets = [variable for variable in _targets(history) if variable != "dni"]
    if not targets:
        return
    yield Variation(history, dict.fromkeys(targets, 0.3 if history.step == 5 else 1), backwards=True)
    if len(history.table.columns) > 1:
        for variable in targets:
            yield Variation(history.only(variable), {variable: 0.7}, backwards=True)
    if history.step == 5:
        yield Variation(_coarser(history, 15), dict.fromkeys(targets, 1), backwards=True)


def _simulated(history: History, random: np.random.Generator) -> Iterator[Variation]:
    """Two arrays, a plant with good sensors and one with doubtful ones, and the tropics."""
    for _ in range(2):
        sensors = [name for name in history.table if random.random() < _SENSOR_KEPT]
        array = simulated_array(history, random).only("power", *sensors)
        array = _coarser(array, int(random.choice([history.step, history.step, 15, 30])))
        yield Variation(array, {"power": min(0.5, array.step / 25)})
    yield Variation(simulated_plant(history, random), {"power": 0.7})
    yield Variation(simulated_plant(history, random, doubtful=True), {"power": 0.5})
    if tropical := in_the_tropics(history, random):
        yield Variation(_coarser(tropical.only("ghi"), 15), {"ghi": 1})
        yield Variation(simulated_array(tropical, random).only("power"), {"power": min(1, history.step / 15)})


def _by_the_minute(history: History, random: np.random.Generator, is_station: bool) -> Iterator[Variation]:
    """The forms that keep single minutes. Such histories are rare, and live sites all send them."""
    targets = _targets(history)
    main = history.only(targets[0])
    yield Variation(main, {targets[0]: 0.5})
    yield Variation(backwards(main), {targets[0]: 0.4}, backwards=True)
    yield Variation(_coarser(main, int(random.choice([2, 3]))), {targets[0]: 0.3})
    if len(history.table.columns) > 1:
        yield Variation(history, dict.fromkeys(targets, 0.12))
    if not is_station:
        return
    for sensors in ([], [], ["ghi"]):
        yield Variation(simulated_array(history, random).only("power", *sensors), {"power": 0.12})
    for _ in range(2):
        if tropical := in_the_tropics(history, random):
            yield Variation(tropical.only("ghi"), {"ghi": 0.3})
            yield Variation(simulated_array(tropical, random).only("power"), {"power": 0.5})


def _targets(history: History) -> list[str]:
    return [variable for variable in TARGETS if variable in history.table]


def _coarser(history: History, minutes: int) -> History:
    """Means over so many minutes. A history whose step does not divide them stays as it is."""
    step = history.step
    if minutes == step or minutes % step:
        return history
    groups = history.table.resample(f"{minutes}min", label="right", closed="right")
    return History(history.site, groups.mean().where(groups.count() == minutes // step))
