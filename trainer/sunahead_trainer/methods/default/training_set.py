"""What the default method's networks learn from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.times import DAY, MINUTE
from sunahead_trainer.methods import sky_clusters
from sunahead_trainer.methods.examples import Examples, TrainingData

HOUR_FEATURES = (
    "sky_history",
    "fine_history",
    "recent_days",
    "like_days",
    "sun_path",
    "other_light",
    "other_days",
    "weather",
    "sky_state",
)
OUTLOOK_FEATURES = ("outlook_history",)
FOR_EVER = 30 * DAY // MINUTE
"""Minutes of silence that leave no trace of a sensor."""
assert HOUR_FEATURES[-1] == sky_clusters.FEATURE


class QuantileTrainingSet(NamedTuple):
    """A network gives the change from its first input: in `means` slots, then three quantiles per column."""

    inputs: Floats
    change: Floats
    """A column for each slot and, in the hour's lessons, a last one for the whole hour."""
    clear: Floats
    """How much each column of `change` matters."""
    training: Bools
    validation: Bools

    @property
    def means(self) -> int:
        return 4 if self.change.shape[1] == 5 else self.change.shape[1]

    def subset(self, chosen: Bools | Ints) -> "QuantileTrainingSet":
        return QuantileTrainingSet(*(array[chosen] for array in self))


def joined(parts: Sequence[QuantileTrainingSet]) -> QuantileTrainingSet:
    return QuantileTrainingSet(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def hour_training_set(examples: Examples, silent: Mapping[str, int] | None = None) -> QuantileTrainingSet:
    """Always in quarter hours: a coarser slot's index stands for each of its quarters."""
    repeats = 4 // examples.index.shape[1]
    index = np.column_stack([np.repeat(examples.index, repeats, axis=1), examples.hour_index])
    clear = np.column_stack([np.repeat(examples.clear, repeats, axis=1), examples.clear.mean(axis=1)])
    return _training_set(examples, examples.features(HOUR_FEATURES, silent), index, clear)


def outlook_training_set(examples: Examples) -> QuantileTrainingSet:
    return _training_set(examples, examples.features(OUTLOOK_FEATURES), examples.index, examples.clear)


def outage_training_sets(
    data: TrainingData, random: np.random.Generator, share: float
) -> list[QuantileTrainingSet]:
    """A share of the rows again, with sensors late or gone, so that the network knows what to do then."""
    others = [name for name in data.sensors if name != data.variable]
    outages: list[dict[str, int]] = [{data.variable: minutes} for minutes in (5, 15, 45)]
    if others:
        outages += [{data.variable: FOR_EVER}] if {"ghi", "dni", "poa_global", "power"} & set(others) else []
        outages += [dict.fromkeys(others, FOR_EVER)] * 4
        outages += [{name: int(random.choice([30, FOR_EVER]))} for name in others]
    count = max(1, round(len(data.hour) * share * min(1, len(outages) / 9) / len(outages)))
    parts = []
    for silent in outages:
        training_set = hour_training_set(
            data.hour.subset(np.sort(random.choice(len(data.hour), count))), silent
        )
        parts.append(training_set._replace(validation=np.zeros(count, bool)))
    return parts


def _training_set(examples: Examples, inputs: Floats, index: Floats, clear: Floats) -> QuantileTrainingSet:
    change = (index - inputs[:, :1]).astype(np.float32)
    return QuantileTrainingSet(
        inputs, change, clear.astype(np.float32), examples.training, examples.validation
    )
