"""What the default method's networks learn from."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.features.catalogue import column_names
from sunahead_agent.features.target import STAND_INS
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.methods.examples import Examples, TrainingData

HOUR_SLOTS = 4
"""The hour's networks always forecast quarter hours, whatever the site's slots are."""
ANCHOR = slice(0, 1)
"""The input from which a network forecasts the change: the latest index for the hour, and the past week's
for the outlook. It is the first column of the first feature."""
FOR_EVER = 30 * DAY_MINUTES
"""Minutes of silence that leave no trace of a sensor."""
_USUAL_OUTAGES = 9
"""A site with few sensors has fewer kinds of outage than this, and gets that many fewer rows of them."""
_DELAYS = 4
"""At how many different delays after a reading rows are issued."""
_LONGEST_DELAY = 4
"""Minutes. Even a sensor that reports every minute may be this late, so the delays reach at least so far."""


class QuantileTrainingSet(NamedTuple):
    """Rows for a network, which gives a mean for each slot and then three quantiles for each column."""

    inputs: Floats
    change: Floats
    """The measured index less the `ANCHOR`, in each slot. The hour's set ends with one for the whole hour."""
    clear: Floats
    """The reference for each column of `change`, as a share of full sun: how much that column matters."""
    training: Bools
    validation: Bools

    @property
    def slots(self) -> int:
        """How many slots there are, which is how many means the network gives."""
        columns = self.change.shape[1]
        return HOUR_SLOTS if columns == HOUR_SLOTS + 1 else columns

    @property
    def hour_clear(self) -> Floats:
        """In the hour's set, the reference over the whole hour."""
        return self.clear[:, HOUR_SLOTS]

    def subset(self, chosen: Bools | Ints) -> "QuantileTrainingSet":
        return QuantileTrainingSet(*(array[chosen] for array in self))


def joined(parts: Sequence[QuantileTrainingSet]) -> QuantileTrainingSet:
    """The rows of all parts, one after another."""
    return QuantileTrainingSet(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def columns_of(feature: str, features: Sequence[str]) -> list[int]:
    """Where one feature's columns lie among those of `features`."""
    names = column_names("+".join(features))
    return [names.index(name) for name in column_names(feature)]


def hour_training_set(
    examples: Examples, features: Sequence[str], silent: Mapping[str, int] | None = None
) -> QuantileTrainingSet:
    """The rows for the next hour. A slot of over 15 minutes gives its index to each of its quarters."""
    repeats = HOUR_SLOTS // examples.index.shape[1]
    index = np.column_stack([np.repeat(examples.index, repeats, axis=1), examples.hour_index])
    clear = np.column_stack([np.repeat(examples.clear, repeats, axis=1), examples.clear.mean(axis=1)])
    return _training_set(examples, examples.features(features, silent), index, clear)


def outlook_training_set(examples: Examples, features: Sequence[str]) -> QuantileTrainingSet:
    """The rows for the next two days."""
    return _training_set(examples, examples.features(features), examples.index, examples.clear)


def outage_training_sets(
    data: TrainingData, features: Sequence[str], random: np.random.Generator, share: float
) -> list[QuantileTrainingSet]:
    """A share of the rows again, with sensors late or gone, so that the network knows what to do then."""
    outages = _outages(data, random)
    count = max(1, round(len(data.hour) * share / max(len(outages), _USUAL_OUTAGES)))
    parts = []
    for silent in outages:
        examples = data.hour.subset(np.sort(random.choice(len(data.hour), count)))
        parts.append(_not_for_validation(hour_training_set(examples, features, silent)))
    return parts


def between_readings_training_sets(
    data: TrainingData, features: Sequence[str], random: np.random.Generator, share: float
) -> list[QuantileTrainingSet]:
    """A share of the rows again, issued some minutes after their reading and before the next has come.

    A history has a row for each reading, but the agent forecasts every minute.
    """
    longest = max(min(data.step_minutes, 15) - 1, _LONGEST_DELAY)
    delays = np.linspace(1, longest, _DELAYS).round().astype(int).tolist()
    count, parts = max(1, round(len(data.hour) * share / _DELAYS)), []
    for delay in delays:
        examples = data.hour_at(np.sort(random.choice(data.hour.ends, count)) + delay)
        if len(examples):
            silent = dict.fromkeys(data.sensors, delay)
            parts.append(_not_for_validation(hour_training_set(examples, features, silent)))
    return parts


def _not_for_validation(rows: QuantileTrainingSet) -> QuantileTrainingSet:
    return rows._replace(validation=np.zeros_like(rows.validation))


def _outages(data: TrainingData, random: np.random.Generator) -> list[dict[str, int]]:
    """Each outage says for how many minutes which sensors have been silent."""
    others = [name for name in data.sensors if name != data.variable]
    # Whole readings go missing. What is left of a halved one would still tell of its hidden half.
    step = data.step_minutes
    outages = [{data.variable: math.ceil(minutes / step) * step} for minutes in (5, 15, 45)]
    if set(others) & set(STAND_INS):
        outages.append({data.variable: FOR_EVER})
    if others:
        outages += [dict.fromkeys(others, FOR_EVER)] * 4  # the commonest case: only the target is wired up
        outages += [{name: int(random.choice([30, FOR_EVER]))} for name in others]
    return outages


def _training_set(examples: Examples, inputs: Floats, index: Floats, clear: Floats) -> QuantileTrainingSet:
    change = (index - inputs[:, ANCHOR]).astype(np.float32)
    return QuantileTrainingSet(
        inputs, change, clear.astype(np.float32), examples.training, examples.validation
    )
