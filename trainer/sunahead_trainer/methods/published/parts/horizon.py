"""The hour or the outlook as a task for a model with one output.

The papers' models give one value at a time. So each issue time becomes a *section* for each of its slots:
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

Given = Mapping[str, Floats]
"""Features by name."""

_MOST_HOURS = 24_000
_MOST_OUTLOOKS = 2_000
_FEWEST_OUTLOOKS = 72
_HOUR_PENALTY, _OUTLOOK_PENALTY = 4.0, 0.3


class TrainingSet(NamedTuple):
    """Sections to learn from."""

    inputs: Floats
    targets: Floats
    weights: Floats
    """With a mean of one. They make an error in the index count as one in watts."""
    penalty: float
    """On a network's squared weights. It goes by days, not rows, as one day's rows say much the same."""

    def subset(self, chosen: Bools) -> "TrainingSet":
        weights = self.weights[chosen]
        penalty = self.penalty * len(chosen) / len(weights)
        return TrainingSet(self.inputs[chosen], self.targets[chosen], weights / weights.mean(), penalty)

    def error(self, forecasts: Floats) -> float:
        """The weighted mean square."""
        return float(np.average(np.square(forecasts - self.targets), weights=self.weights))


@dataclass(frozen=True)
class Horizon:
    examples: Examples
    width: int
    """A slot's minutes."""

    @property
    def slots(self) -> int:
        return self.examples.index.shape[1]

    @property
    def day_ahead(self) -> bool:
        return self.width * self.slots > 60

    @property
    def days(self) -> Ints:
        return self.examples.ends // DAY_MINUTES

    @property
    def persisted(self) -> str:
        """The feature that holds the recent index, that of a longer span, and the week's."""
        return "persisted:1440:4320" if self.day_ahead else f"persisted:{self.width}:120"

    @property
    def ahead(self) -> str:
        return f"slots_ahead:{self.width}:{self.slots}"

    def lags(self, count: int) -> str:
        return f"hourly_lags:{count}" if self.day_ahead else f"lags:{self.width}:{count}"

    def given(self, names: Sequence[str]) -> dict[str, Floats]:
        return {name: self.examples.feature(name) for name in names if name != "cluster"}

    def anchor(self, given: Given) -> Floats:
        """The index from which a model forecasts the change: the last slot's, or the last week's."""
        return given[self.persisted][:, [2 * self.day_ahead]]

    def anchor_in(self, graph: GraphBuilder) -> str:
        return graph.op("Gather", self.persisted, [2 * self.day_ahead], axis=1)

    def sections(self, shared: Sequence[Floats], by_slot: Sequence[Floats]) -> Floats:
        """`shared` columns go to every slot of an issue time; `by_slot` columns are dealt out among them."""
        parts = [np.repeat(values, self.slots, axis=0) for values in shared]
        return np.hstack(parts + [values.reshape(len(values) * self.slots, -1) for values in by_slot])

    def sections_in(self, graph: GraphBuilder, shared: Sequence[str], by_slot: Sequence[str]) -> str:
        tiled = [graph.op("Tile", tensor, [1, self.slots]) for tensor in shared]
        parts = [graph.op("Reshape", tensor, [0, self.slots, -1]) for tensor in (*tiled, *by_slot)]
        return graph.op("Flatten", graph.op("Concat", *parts, axis=2), axis=2)

    def training_set(self, sections: Floats, targets: Floats, rows: Bools, most: int) -> TrainingSet:
        """At most `most` of the measured sections of `rows`, in order of time."""
        weights = np.square(self.examples.clear * rows[:, None]).ravel()
        chosen = np.flatnonzero(weights)
        if len(chosen) > most:
            chosen = np.sort(np.random.default_rng(0).choice(chosen, most, replace=False))
        days = len(np.unique(self.days[rows]))
        penalty = _OUTLOOK_PENALTY / days if self.day_ahead else _HOUR_PENALTY / days**2
        weights = weights[chosen]
        return TrainingSet(
            sections[chosen].astype(float), targets.ravel()[chosen], weights / weights.mean(), penalty
        )

    def validation_rmse(self, forecasts: Floats) -> float:
        """Over the measured slots of the validation rows, in the variable's unit."""
        examples = self.examples
        errors = (np.maximum(forecasts, 0) - examples.index) * examples.clear * examples.peak
        scored = examples.validation[:, None] & (examples.clear > 0)
        return round(float(np.sqrt(np.mean(np.square(errors[scored])))), 3)


def hour_horizon(data: TrainingData) -> Horizon:
    return Horizon(_thinned(data.hour, _MOST_HOURS), data.slot_minutes)


def outlook_horizon(data: TrainingData) -> Horizon | None:
    """None where the history is too short to learn two days ahead from."""
    if data.outlook.training.sum() < _FEWEST_OUTLOOKS or not data.outlook.validation.any():
        return None
    return Horizon(_thinned(data.outlook, _MOST_OUTLOOKS), 60)


def _thinned(examples: Examples, most: int) -> Examples:
    """Neighbouring issue times share most of their slots, so few are lost. Every time of day stays."""
    if len(examples) <= most:
        return examples
    return examples.subset(np.sort(np.random.default_rng(0).choice(len(examples), most, replace=False)))
