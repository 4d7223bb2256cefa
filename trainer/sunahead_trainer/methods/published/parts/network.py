"""Fits the small networks that the methods are made of, each behind the scaling of its inputs."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.horizon import TrainingSet

_LEAST_SCALE = 0.01
"""It is added to each column's standard deviation, so that a constant column scales to zero."""


class Budget(NamedTuple):
    """The most samples that a network learns from, and the most steps that its solver takes."""

    samples: int
    iterations: int


BUDGETS: dict[Effort, Budget] = {
    "quick": Budget(1_500, 20),
    "normal": Budget(24_000, 80),
    "paper": Budget(200_000, 300),
}


@dataclass(frozen=True)
class Scaling:
    """Standardises columns, and holds them to the range seen: a new season must not be extrapolated."""

    lowest: Floats
    highest: Floats
    center: Floats
    scale: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Scaling":
        parts = rows.min(axis=0), rows.max(axis=0), rows.mean(axis=0), rows.std(axis=0) + _LEAST_SCALE
        return cls(*(part.astype(np.float32).astype(float) for part in parts))  # as the graph holds them

    def apply(self, rows: Floats) -> Floats:
        return (np.clip(rows, self.lowest, self.highest) - self.center) / self.scale

    def add_to(self, graph: GraphBuilder, rows: str) -> str:
        held = graph.op("Min", graph.op("Max", rows, self.lowest), self.highest)
        return graph.op("Div", graph.op("Sub", held, self.center), self.scale)


@dataclass(frozen=True)
class Regressor:
    """A scikit-learn regressor with one output, behind its scaling."""

    scaling: Scaling
    estimator: Any

    def predict(self, rows: Floats) -> Floats:
        return self.estimator.predict(self.scaling.apply(rows))

    def add_to(self, graph: GraphBuilder, rows: str) -> str:
        """Add `predict` to a graph. Its result has one column."""
        return graph.estimator(self.estimator, self.scaling.add_to(graph, rows), 1)


def fit_network(
    training_set: TrainingSet, hidden: int, iterations: int, seed: int = 0, activation: str = "tanh"
) -> Regressor:
    """Fit a network with one layer of `hidden` neurons. `seed` decides its random starting weights."""
    scaling = Scaling.of(training_set.inputs)
    network = MLPRegressor(hidden_layer_sizes=(hidden,), activation=activation, random_state=seed)
    return Regressor(
        scaling,
        fit_lbfgs(network, training_set._replace(inputs=scaling.apply(training_set.inputs)), iterations),
    )


def fit_lbfgs(network: Any, training_set: TrainingSet, iterations: int) -> Any:
    """Fit an MLP by L-BFGS, which like the papers' solvers takes all rows at each step."""
    network.set_params(
        solver="lbfgs", alpha=training_set.penalty * len(training_set.inputs), max_iter=iterations, tol=1e-6
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # stopping at the budget is meant
        return network.fit(training_set.inputs, training_set.targets, sample_weight=training_set.weights)
