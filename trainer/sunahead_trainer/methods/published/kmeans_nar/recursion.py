"""A nonlinear autoregressive network, which reaches further by feeding on its own forecasts."""

from dataclasses import dataclass

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.horizon import TrainingSet
from sunahead_trainer.methods.published.parts.network import Regressor, fit_network


@dataclass(frozen=True)
class Nar:
    """A fitted network that forecasts one slot from the `delays` slots before it."""

    delays: int
    network: Regressor
    """It gives the change from the last value."""

    def extend(self, series: Floats, steps: int) -> Floats:
        """Return each row of `series` with `steps` more values."""
        for _ in range(steps):
            series = np.column_stack(
                (series, series[:, -1] + self.network.predict(series[:, -self.delays :]))
            )
        return series

    def add_to(self, graph: GraphBuilder, series: str, length: int, steps: int) -> str:
        """Add the `steps` values that follow the `length` columns of `series`, by unrolling the recursion."""
        for end in range(length, length + steps):
            change = self.network.add_to(graph, graph.columns(series, end - self.delays, end))
            series = graph.op(
                "Concat", series, graph.op("Add", graph.columns(series, end - 1, end), change), axis=1
            )
        return graph.columns(series, length, length + steps)


def fit_nar(training_set: TrainingSet, delays: int, hidden: int, iterations: int) -> Nar:
    return Nar(
        delays,
        fit_network(training_set._replace(inputs=training_set.inputs[:, -delays:]), hidden, iterations),
    )
