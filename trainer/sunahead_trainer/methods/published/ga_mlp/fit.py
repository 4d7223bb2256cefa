"""Drops outliers from the training rows, selects the inputs, tunes the network, and fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Bools, Floats
from sunahead_agent.model.present_sky import SKY_FEATURE
from sunahead_agent.variables import SOLAR
from sunahead_trainer.methods import sky_clusters
from sunahead_trainer.methods.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.ga_mlp.design import Design, Perceptron, fit_perceptron
from sunahead_trainer.methods.published.ga_mlp.outliers import index_outliers, outliers
from sunahead_trainer.methods.published.ga_mlp.search import (
    SEARCH_BUDGETS,
    SLOT_COLUMNS,
    Fitness,
    select_inputs,
    tune,
)
from sunahead_trainer.methods.published.parts.assembly import Notes, as_fitted_horizon, fit_horizons
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon, TrainingSet
from sunahead_trainer.methods.published.parts.network import BUDGETS

LAGS = 9
WEATHER = ("temp_air", "relative_humidity", "wind_speed", "pressure")
"""The paper's inputs beside the lags and the sun."""
_VALIDATION_MULTIPLE = 3
"""The search checks on this many times the samples that it fits to: they cost little, and steady it."""


class Input(NamedTuple):
    """One candidate for the network's inputs: its name in the notes, and a column of a feature."""

    name: str
    feature: str
    column: int = 0


@dataclass(frozen=True)
class TunedNetwork:
    """The method's model: one network on the inputs that were selected."""

    horizon: Horizon
    inputs: Sequence[Input]
    perceptron: Perceptron
    """It takes `inputs`, and then the slot's lead and its clear-sky value."""
    clusters: dict[str, Any] = field(default_factory=dict)
    notes: Notes = field(default_factory=dict)

    @property
    def features(self) -> list[str]:
        return [
            *dict.fromkeys(each.feature for each in self.inputs),
            self.horizon.ahead,
            self.horizon.persisted,
        ]

    def predict(self, given: FeatureValues) -> Floats:
        change = self.perceptron.predict(_samples(self.horizon, self.inputs, given))
        return self.horizon.starting_index(given) + change.reshape(-1, self.horizon.slots)

    def add_to(self, graph: GraphBuilder) -> tuple[str, None]:
        columns = [graph.columns(each.feature, each.column, each.column + 1) for each in self.inputs]
        change = self.perceptron.add_to(graph, self.horizon.samples_in(graph, columns, [self.horizon.ahead]))
        change = graph.op("Reshape", change, [-1, self.horizon.slots])
        return graph.op("Add", self.horizon.starting_index_in(graph), change), None


class Search:
    """Runs the paper's three steps, and keeps the result of each: `clean`, `front` and `tuned`."""

    def __init__(self, horizon: Horizon, sensors: Sequence[str], effort: Effort) -> None:
        self.horizon, self.effort = horizon, effort
        self.inputs = _candidates(horizon, sensors)
        given = horizon.feature_values(
            [*(each.feature for each in self.inputs), horizon.ahead, horizon.persisted]
        )
        self._samples = _samples(horizon, self.inputs, given)
        self._change = horizon.examples.index - horizon.starting_index(given)
        self.clean = _without_outliers(horizon, self.inputs, given)

        budget = SEARCH_BUDGETS[effort]
        training = self._training_set(self.clean, budget.samples)
        validation = self._training_set(horizon.examples.validation, _VALIDATION_MULTIPLE * budget.samples)
        fitness = Fitness(training, validation, budget)
        self.front = select_inputs(fitness, len(self.inputs), budget)
        self.selected = min(self.front, key=lambda member: member[1])[0]
        self.tuned = tune(fitness, self.selected.columns, budget)

    def fitted(self, design: Design, rows: Bools) -> TunedNetwork:
        """Fit a network of this design to `rows`. It asks the agent for no more than its own inputs."""
        budget = BUDGETS[self.effort]
        perceptron = fit_perceptron(self._training_set(rows, budget.samples), design, budget.iterations)
        compact = design._replace(columns=tuple(range(len(design.columns))))
        return TunedNetwork(self.horizon, self._taken(design), replace(perceptron, design=compact))

    def best(self) -> TunedNetwork:
        """Fit the better of GA's and PSO's designs to the rows without outliers."""
        examples = self.horizon.examples
        winner = min(self.tuned, key=lambda name: self.tuned[name][1])
        notes = {
            "outliers": int((examples.training & ~self.clean).sum()),
            "pareto_front": [
                {"inputs": [each.name for each in self._taken(design)], "fitness": round(error, 6)}
                for design, error in self.front
            ],
            "tuning": {
                name: dict(zip(Design._fields[1:], design[1:], strict=True)) | {"fitness": round(error, 6)}
                for name, (design, error) in self.tuned.items()
            },
            "tuned_by": winner,
        }
        training = examples.subset(examples.training)
        clusters = sky_clusters.fit_sky_clusters(training.feature(SKY_FEATURE), training.clear.mean(axis=1))
        return replace(self.fitted(self.tuned[winner][0], self.clean), clusters=clusters, notes=notes)

    def _taken(self, design: Design) -> list[Input]:
        return [self.inputs[column] for column in design.columns[:-SLOT_COLUMNS]]

    def _training_set(self, rows: Bools, most: int) -> TrainingSet:
        return self.horizon.training_set(self._samples, self._change, rows, most)


def fit(data: TrainingData, effort: Effort) -> Fitted:
    return fit_horizons(
        data, lambda horizon: as_fitted_horizon(Search(horizon, data.sensors, effort).best()), None, WEATHER
    )


def _candidates(horizon: Horizon, sensors: Sequence[str]) -> list[Input]:
    """Return the lags, each other sensor, and the sun's position in the middle of the coming hour."""
    inputs = [Input(f"lag {lag}", horizon.lags(LAGS), LAGS - lag) for lag in range(1, LAGS + 1)]
    for name in sensors:
        if name != horizon.examples.variable:
            inputs.append(
                Input(
                    name,
                    f"other_index:{name}:{horizon.slot_minutes}" if name in SOLAR else f"mean:{name}:60:1",
                )
            )
    return inputs + [
        Input(name, "sun_angles:30", n) for n, name in enumerate(("zenith", "azimuth", "air mass"))
    ]


def _samples(horizon: Horizon, inputs: Sequence[Input], given: FeatureValues) -> Floats:
    return horizon.samples([given[each.feature][:, [each.column]] for each in inputs], [given[horizon.ahead]])


def _without_outliers(horizon: Horizon, inputs: Sequence[Input], given: FeatureValues) -> Bools:
    """Return the training rows in which no measurement is noise. The sun's position is not measured."""
    rows = horizon.examples.training
    noise = [index_outliers(slot) for slot in horizon.examples.index[rows].T]
    for each in inputs:
        if not each.feature.startswith("sun_angles"):
            find = outliers if each.feature.startswith("mean") else index_outliers
            noise.append(find(given[each.feature][rows, each.column]))
    clean = rows.copy()
    clean[rows] = ~np.any(noise, axis=0)
    return clean if 2 * clean.sum() > rows.sum() else rows  # in a few days' rows, nothing is dense
