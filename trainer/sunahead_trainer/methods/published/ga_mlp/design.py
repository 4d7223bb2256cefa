"""The paper's network: an MLP with an activation on both of its layers.

scikit-learn's output layer is linear. So the network learns the target under the inverse of the output
activation, and the activation is applied after it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.horizon import TrainingSet
from sunahead_trainer.methods.published.parts.network import Regressor, fit_network

ACTIVATIONS = ("identity", "logistic", "tanh")
MOST_HIDDEN = 20
"""The largest hidden layer that the paper tries."""
_REACH = 1.5
"""The largest change of the index that a bounded output can give."""
_LARGEST_TARGET = 0.9 * _REACH
"""Targets are held within this, since the inverse of a bounded activation is infinite at its bounds."""


class _Output(NamedTuple):
    """An output activation, with the gain and offset that take its result to a change of the index."""

    activation: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    onnx_operator: str
    gain: float
    offset: float


_OUTPUTS = {
    "identity": _Output(np.positive, np.positive, "Identity", 1.0, 0.0),
    "logistic": _Output(expit, logit, "Sigmoid", 2 * _REACH, -_REACH),
    "tanh": _Output(np.tanh, np.arctanh, "Tanh", _REACH, 0.0),
}


class Design(NamedTuple):
    """A network's input columns, size and activations. The defaults are the paper's before it tunes."""

    columns: tuple[int, ...]
    hidden: int = MOST_HIDDEN
    hidden_activation: str = "tanh"
    output_activation: str = "tanh"


@dataclass(frozen=True)
class Perceptron:
    """A fitted network of one design, which forecasts the change of the index."""

    design: Design
    network: Regressor

    def predict(self, samples: Floats) -> Floats:
        output = _OUTPUTS[self.design.output_activation]
        linear = self.network.predict(samples[:, self.design.columns])
        return output.activation(linear) * output.gain + output.offset

    def add_to(self, graph: GraphBuilder, samples: str) -> str:
        output = _OUTPUTS[self.design.output_activation]
        linear = self.network.add_to(graph, graph.op("Gather", samples, self.design.columns, axis=1))
        return graph.op(
            "Add", graph.op("Mul", graph.op(output.onnx_operator, linear), output.gain), output.offset
        )


def fit_perceptron(training_set: TrainingSet, design: Design, iterations: int, seed: int = 0) -> Perceptron:
    output = _OUTPUTS[design.output_activation]
    changes = np.clip(training_set.targets, -_LARGEST_TARGET, _LARGEST_TARGET)
    targets = output.inverse((changes - output.offset) / output.gain)
    training_set = training_set._replace(inputs=training_set.inputs[:, design.columns], targets=targets)
    return Perceptron(
        design, fit_network(training_set, design.hidden, iterations, seed, design.hidden_activation)
    )
