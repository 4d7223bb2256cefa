"""Several networks, each with an expert for every cluster, and their form as a graph.

An expert is its network with another output layer. The hidden layers are shared, which keeps a model
small and lets every expert learn from all rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import onnx
from onnx import numpy_helper
from sklearn.linear_model import Ridge

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.default.network import (
    Weights,
    as_regressor,
    last_hidden,
    means_and_quantiles,
    outputs_of,
)
from sunahead_trainer.methods.default.training_set import QuantileTrainingSet
from sunahead_trainer.methods.graphs import GraphBuilder

_WIDEST_INPUT = 8.0
"""Standard deviations. A network is not asked about what lies further out."""


@dataclass(frozen=True)
class Ensemble:
    """Networks whose outputs are averaged. They see each input less its `center`, over its `scale`."""

    center: Floats
    scale: Floats
    members: list[Weights]
    experts: Floats | None = None
    """What each cluster's expert adds to the means' output layer: (member, unit, cluster, mean)."""

    def scaled(self, inputs: Floats) -> Floats:
        return np.clip((inputs - self.center) / self.scale, -_WIDEST_INPUT, _WIDEST_INPUT)

    def outputs(self, inputs: Floats, clusters: Floats | None = None) -> Floats:
        """The members' mean output. Given each row's cluster weights, the experts have their say too."""
        scaled = self.scaled(inputs)
        outputs = np.mean([outputs_of(member, scaled) for member in self.members], axis=0)
        if self.experts is not None and clusters is not None:
            for member, experts in zip(self.members, self.experts, strict=True):
                extra = np.tensordot(last_hidden(member, scaled), experts, 1) * clusters[..., None]
                outputs[:, : experts.shape[-1]] += extra.sum(axis=1) / len(self.members)
        return outputs

    def towards(self, other: "Ensemble", share: float) -> "Ensemble":
        """Part of the way to a tuned copy of this one."""
        members = [
            [(1 - share) * ours + share * theirs for ours, theirs in zip(*pair, strict=True)]
            for pair in zip(self.members, other.members, strict=True)
        ]
        return replace(self, members=members)

    def with_experts(self, training_set: QuantileTrainingSet, clusters: Floats, penalty: float) -> "Ensemble":
        """Refit the output layer on each cluster's rows, held near the network's own by `penalty`."""
        scaled = self.scaled(training_set.inputs)
        means, _ = means_and_quantiles(self.outputs(training_set.inputs), training_set.slots)
        errors = training_set.change[:, : training_set.slots] - means
        weights = clusters * np.square(training_set.hour_clear)[:, None]
        experts = []
        for member in self.members:
            hidden = last_hidden(member, scaled).astype(float)
            ridge = Ridge(penalty * np.square(hidden).mean() + 1e-9, fit_intercept=False)
            experts.append([ridge.fit(hidden, errors, sample_weight=column).coef_ for column in weights.T])
        by_unit = np.moveaxis(np.array(experts, np.float32), -1, 1)  # from (member, cluster, mean, unit)
        return replace(self, experts=by_unit)

    def by_scikit_learn(self, inputs: Floats, clusters: Floats | None) -> Floats:
        """As `outputs`, with every expert run as an MLPRegressor of its own."""
        scaled = self.scaled(inputs)
        if self.experts is None or clusters is None:
            return np.mean([as_regressor(member).predict(scaled) for member in self.members], axis=0)
        outputs = []
        for member, experts in zip(self.members, self.experts, strict=True):
            for number, share in enumerate(clusters.T):
                expert = as_regressor(member)
                expert.coefs_[-1][:, : experts.shape[-1]] += experts[:, number]
                outputs.append(expert.predict(scaled) * share[:, None])
        return np.sum(outputs, axis=0) / len(self.members)

    def add_to(self, graph: GraphBuilder, inputs: str) -> str:
        """Write `outputs` into a graph. The constants are named, so that `from_graph` finds them.

        The members' first layers run side by side as one, and so do their last. The runtime rearranges
        the constants for that once, as it loads the graph.
        """
        stacks = [np.stack(arrays) for arrays in zip(*self.members, strict=True)]
        count, layers, width = len(self.members), len(stacks) // 2, stacks[-1].shape[1]
        matrices = [graph.constant(stacks[n], f"matrix{n}") for n in range(layers)]
        offsets = [graph.constant(stacks[layers + n][:, None], f"offsets{n}") for n in range(layers)]
        values = graph.op("Sub", inputs, graph.constant(self.center, "center"))
        values = graph.op("Div", values, graph.constant(self.scale, "scale"))
        values = graph.op("Clip", values, -_WIDEST_INPUT, _WIDEST_INPUT)
        first = graph.op("Flatten", graph.op("Transpose", matrices[0], perm=[1, 0, 2]))
        values = graph.op("Relu", graph.op("Gemm", values, first, graph.op("Flatten", offsets[0], axis=0)))
        for layer in range(1, layers - 1):
            values = graph.op("Reshape", values, [-1, count, 1, stacks[layer].shape[1]])
            values = graph.op("Add", graph.op("MatMul", values, matrices[layer]), offsets[layer])
            values = graph.op("Flatten", graph.op("Relu", values))
        last = graph.op("Flatten", matrices[-1], axis=2)
        offset = graph.op("ReduceMean", offsets[-1], axes=[0], keepdims=0)
        outputs = graph.op("Gemm", values, last, offset, alpha=1 / count)
        if self.experts is None:
            return outputs
        return graph.op("Add", outputs, _add_experts(graph, self.experts, values, width))


def _add_experts(graph: GraphBuilder, experts: Floats, hidden: str, width: int) -> str:
    """What the experts add to the `width` outputs, given all members' last hidden layers side by side."""
    members, _, clusters, means = experts.shape
    by_cluster = graph.op("MatMul", hidden, graph.op("Flatten", graph.constant(experts, "experts"), axis=2))
    by_cluster = graph.op("Reshape", by_cluster, [-1, clusters, means])
    weights = graph.op("Reshape", graph.input("cluster", clusters), [-1, 1, clusters])
    blended = graph.op("Div", graph.op("Flatten", graph.op("MatMul", weights, by_cluster)), float(members))
    return graph.op("Pad", blended, [0, 0, 0, width - means])  # the quantiles have no experts


def from_graph(model: onnx.ModelProto) -> Ensemble:
    """The networks of a graph that `Ensemble.add_to` wrote."""
    arrays: Mapping[str, Floats] = {
        entry.name: numpy_helper.to_array(entry) for entry in model.graph.initializer
    }
    layers = range(sum(name.startswith("matrix") for name in arrays))
    stacks = [*(arrays[f"matrix{n}"] for n in layers), *(arrays[f"offsets{n}"][:, 0] for n in layers)]
    members = [list(member) for member in zip(*stacks, strict=True)]
    return Ensemble(arrays["center"], arrays["scale"], members, arrays.get("experts"))
