"""An MLP with an activation on both of its layers.

scikit-learn's output layer is linear. So the network learns the target under the inverse of the output
activation, and the activation is applied after it.
"""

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
_REACH = 1.5
"""The largest change of the index that a bounded output can give."""
_OUTPUTS = {
    # The activation, its inverse, its ONNX operator, and the gain and offset that take it to a change.
    "identity": (np.positive, np.positive, "Identity", 1.0, 0.0),
    "logistic": (expit, logit, "Sigmoid", 2 * _REACH, -_REACH),
    "tanh": (np.tanh, np.arctanh, "Tanh", _REACH, 0.0),
}


class Design(NamedTuple):
    """The defaults are the paper's before it tunes."""

    columns: tuple[int, ...]
    hidden: int = MOST_HIDDEN
    hidden_activation: str = "tanh"
    output_activation: str = "tanh"


@dataclass(frozen=True)
class Perceptron:
    design: Design
    network: Regressor

    def predict(self, sections: Floats) -> Floats:
        activation, _, _, gain, offset = _OUTPUTS[self.design.output_activation]
        return activation(self.network.predict(sections[:, self.design.columns])) * gain + offset

    def add_to(self, graph: GraphBuilder, sections: str) -> str:
        _, _, operator, gain, offset = _OUTPUTS[self.design.output_activation]
        linear = self.network.add_to(graph, graph.op("Gather", sections, self.design.columns, axis=1))
        return graph.op("Add", graph.op("Mul", graph.op(operator, linear), gain), offset)


def fit_perceptron(training_set: TrainingSet, design: Design, iterations: int, seed: int = 0) -> Perceptron:
    _, inverse, _, gain, offset = _OUTPUTS[design.output_activation]
    targets = inverse((np.clip(training_set.targets, -0.9 * _REACH, 0.9 * _REACH) - offset) / gain)
    training_set = training_set._replace(inputs=training_set.inputs[:, design.columns], targets=targets)
    return Perceptron(
        design, fit_network(training_set, design.hidden, iterations, seed, design.hidden_activation)
    )
