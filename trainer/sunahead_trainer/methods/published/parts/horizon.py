"""The hour or the outlook as a task for a model with one output.

The papers' models give one value at a time. So each issue time becomes a *sample* for each of its slots:
a row that holds what is known at the issue time beside what is known of that slot.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.methods.examples import Examples, TrainingData
from sunahead_trainer.methods.graphs import GraphBuilder

FeatureValues = Mapping[str, Floats]
"""The values of features by their names, each with a row for each issue time."""

_MOST_HOURS, _MOST_OUTLOOKS = 24_000, 2_000
"""The most issue times that are kept, which bounds the memory that the features take."""
_FEWEST_OUTLOOKS = 72
"""The issue times that a day-ahead model needs to learn from: three days of them."""
_HOUR_PENALTY, _OUTLOOK_PENALTY = 4.0, 0.3
"""`TrainingSet.penalty` for one day. It falls with the square of the days, or a day ahead with the days."""
_LATEST, _LAST_WEEK = 0, 2
"""Columns of the feature `persisted`."""


class TrainingSet(NamedTuple):
    """The samples that one model learns from."""

    inputs: Floats
    targets: Floats
    weights: Floats
    """They make an error in the index count as one in watts, and have a mean of one."""
    penalty: float
    """The cost of a network's squared weights. It goes by days, as one day's rows say much the same."""

    def subset(self, chosen: Bools) -> "TrainingSet":
        """Return the chosen samples, with a penalty that is larger by as much as they are fewer."""
        weights = self.weights[chosen]
        penalty = self.penalty * len(chosen) / len(weights)
        return TrainingSet(self.inputs[chosen], self.targets[chosen], weights / weights.mean(), penalty)

    def error(self, forecasts: Floats) -> float:
        """Return the weighted mean of the squared errors."""
        return float(np.average(np.square(forecasts - self.targets), weights=self.weights))


@dataclass(frozen=True)
class Horizon:
    """The examples of the hour or of the outlook, with the names of the features that suit its slots."""

    examples: Examples
    slot_minutes: int

    @property
    def slots(self) -> int:
        return self.examples.index.shape[1]

    @property
    def day_ahead(self) -> bool:
        return self.slot_minutes * self.slots > 60

    @property
    def days(self) -> Ints:
        """The day of each issue time, counted from the start of the timeline."""
        return self.examples.ends // DAY_MINUTES

    def count_days(self, rows: Bools) -> int:
        return len(np.unique(self.days[rows]))

    @property
    def persisted(self) -> str:
        """The feature that holds the recent index, that of a longer span, and the week's."""
        return "persisted:1440:4320" if self.day_ahead else hour_persisted(self.slot_minutes)

    @property
    def ahead(self) -> str:
        """The feature that holds each coming slot's lead and its clear-sky value."""
        return f"slots_ahead:{self.slot_minutes}:{self.slots}"

    def lags(self, count: int) -> str:
        """Return the feature that holds the index of the last `count` slots."""
        return f"hourly_lags:{count}" if self.day_ahead else f"lags:{self.slot_minutes}:{count}"

    def feature_values(self, names: Sequence[str]) -> dict[str, Floats]:
        return {name: self.examples.feature(name) for name in names if name != "cluster"}

    def starting_index(self, given: FeatureValues) -> Floats:
        """Return the index from which a model forecasts the change: the last slot's, or the last week's."""
        return given[self.persisted][:, [_LAST_WEEK if self.day_ahead else _LATEST]]

    def starting_index_in(self, graph: GraphBuilder) -> str:
        """Add `starting_index` to a graph."""
        return graph.op("Gather", self.persisted, [_LAST_WEEK if self.day_ahead else _LATEST], axis=1)

    def samples(self, shared: Sequence[Floats], by_slot: Sequence[Floats]) -> Floats:
        """Return a row for each slot of each issue time.

        Every slot gets all columns of `shared`. The columns of `by_slot` are divided among the slots in turn.
        """
        parts = [np.repeat(values, self.slots, axis=0) for values in shared]
        return np.hstack(parts + [values.reshape(len(values) * self.slots, -1) for values in by_slot])

    def samples_in(self, graph: GraphBuilder, shared: Sequence[str], by_slot: Sequence[str]) -> str:
        """Add `samples` to a graph."""
        tiled = [graph.op("Tile", tensor, [1, self.slots]) for tensor in shared]
        parts = [graph.op("Reshape", tensor, [0, self.slots, -1]) for tensor in (*tiled, *by_slot)]
        return graph.op("Flatten", graph.op("Concat", *parts, axis=2), axis=2)

    def training_set(self, samples: Floats, targets: Floats, rows: Bools, most: int) -> TrainingSet:
        """Return at most `most` of the measured samples of `rows`, in order of time."""
        weights = np.square(self.examples.clear * rows[:, None]).ravel()
        chosen = np.flatnonzero(weights)
        if len(chosen) > most:
            chosen = np.sort(np.random.default_rng(0).choice(chosen, most, replace=False))
        days = self.count_days(rows)
        penalty = _OUTLOOK_PENALTY / days if self.day_ahead else _HOUR_PENALTY / days**2
        weights = weights[chosen]
        return TrainingSet(
            samples[chosen].astype(float), targets.ravel()[chosen], weights / weights.mean(), penalty
        )

    def validation_rmse(self, forecasts: Floats) -> float:
        """Return the RMSE over the measured slots of the validation rows, in the variable's unit."""
        examples = self.examples
        errors = (np.maximum(forecasts, 0) - examples.index) * examples.clear * examples.peak
        scored = examples.validation[:, None] & (examples.clear > 0)
        return round(float(np.sqrt(np.mean(np.square(errors[scored])))), 3)


def hour_persisted(slot_minutes: int) -> str:
    """Return the feature that holds the index of the last slot, the last two hours and the last week."""
    return f"persisted:{slot_minutes}:120"


def hour_horizon(data: TrainingData) -> Horizon:
    return Horizon(_thinned(data.hour, _MOST_HOURS), data.slot_minutes)


def outlook_horizon(data: TrainingData) -> Horizon | None:
    """Return the outlook's examples, or None where the history is too short to learn from them."""
    if data.outlook.training.sum() < _FEWEST_OUTLOOKS or not data.outlook.validation.any():
        return None
    return Horizon(_thinned(data.outlook, _MOST_OUTLOOKS), 60)


def _thinned(examples: Examples, most: int) -> Examples:
    """Keep at most `most` issue times, at random. Neighbours share most of their slots, so little is lost."""
    if len(examples) <= most:
        return examples
    return examples.subset(np.sort(np.random.default_rng(0).choice(len(examples), most, replace=False)))
