"""Turns the default method's parts into a stage for export."""

from collections.abc import Mapping, Sequence
from typing import Any

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.fitted import FittedHorizon, Indices
from sunahead_trainer.methods.graphs import GraphBuilder


def as_indices(inputs: Floats, outputs: Floats, means: int) -> Indices:
    indices = inputs[:, :1] + outputs
    return indices[:, :means], indices[:, means:].reshape(len(indices), -1, 3)


def as_fitted_horizon(
    ensemble: Ensemble,
    features: Sequence[str],
    means: int,
    clusters: dict[str, Any] | None = None,
    held_out: Indices | None = None,
) -> FittedHorizon:
    graph = GraphBuilder()
    name = "+".join(features)
    inputs = graph.input(name, len(ensemble.center))
    indices = graph.op("Add", ensemble.add_to(graph, inputs), graph.columns(inputs, 0, 1))
    width = len(ensemble.members[0][-1])
    quantiles = graph.op("Reshape", graph.columns(indices, means, width), [-1, (width - means) // 3, 3])

    def reference(given: Mapping[str, Floats]) -> Indices:
        rows = given[name]
        return as_indices(rows, ensemble.by_scikit_learn(rows, given.get("cluster")), means)

    return FittedHorizon(
        graph.finish(graph.columns(indices, 0, means), quantiles), clusters, reference, held_out
    )
