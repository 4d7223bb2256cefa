"""Turns the default method's parts into a graph for export."""

from collections.abc import Mapping, Sequence
from typing import Any

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.default.network import means_and_quantiles
from sunahead_trainer.methods.default.training_set import ANCHOR
from sunahead_trainer.methods.fitted import FittedHorizon, GraphOutputs
from sunahead_trainer.methods.graphs import GraphBuilder


def as_indices(inputs: Floats, outputs: Floats, slots: int) -> GraphOutputs:
    """The mean and quantiles of the index, from the changes that the networks give."""
    return means_and_quantiles(inputs[:, ANCHOR] + outputs, slots)


def as_fitted_horizon(
    ensemble: Ensemble,
    features: Sequence[str],
    slots: int,
    clusters: dict[str, Any] | None = None,
    held_out: GraphOutputs | None = None,
) -> FittedHorizon:
    """A graph that does what `as_indices` does, with scikit-learn's own answer to check it against."""
    graph = GraphBuilder()
    name = "+".join(features)
    inputs = graph.input(name, len(ensemble.center))
    indices = graph.op(
        "Add", ensemble.add_to(graph, inputs), graph.columns(inputs, ANCHOR.start, ANCHOR.stop)
    )
    width = len(ensemble.members[0][-1])
    quantiles = graph.op("Reshape", graph.columns(indices, slots, width), [-1, (width - slots) // 3, 3])

    def reference(given: Mapping[str, Floats]) -> GraphOutputs:
        rows = given[name]
        return as_indices(rows, ensemble.by_scikit_learn(rows, given.get("cluster")), slots)

    return FittedHorizon(
        graph.finish(graph.columns(indices, 0, slots), quantiles), clusters, reference, held_out
    )
