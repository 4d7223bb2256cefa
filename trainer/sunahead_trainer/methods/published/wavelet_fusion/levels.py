"""The six forecasters, at wavelet levels 0 to 5.

Level k is the approximation Ak plus the details D1 to Dk, each forecast by its own network. A detail is the
same at every level, so eleven networks serve all six. Over a window of fixed length, each component is a
constant matrix times the window.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pywt

from sunahead_agent.arrays import Bools, Floats
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon
from sunahead_trainer.methods.published.parts.network import Budget, Regressor, fit_network
from sunahead_trainer.parallel import run_all

DEEPEST = 5
WAVELET = "db2"
WINDOW = 96
"""The past slots that are decomposed: the fewest that this wavelet needs for five levels."""
SUMS = np.vstack((np.eye(DEEPEST + 1), np.triu(np.ones((DEEPEST, DEEPEST + 1)), 1)))
"""The matrix that adds up the components, A0 to A5 and D1 to D5, to the six levels."""
_HOUR_TAPS, _OUTLOOK_TAPS = (-8, -6, -4, -3, -2, -1), (-72, -48, -24, -12, -6, -1)
"""The places in its component's window that a network reads."""
_HIDDEN = 6
"""The neurons in each component's network."""


@functools.cache
def component_matrices() -> Floats:
    """Return a square matrix for each component. A window times it is that component of the window."""

    def split(level: int) -> list[Floats]:
        return pywt.mra(np.eye(WINDOW), WAVELET, level, axis=1, transform="dwt", mode="symmetric")

    approximations = [split(level)[0] for level in range(1, DEEPEST + 1)]
    return np.array([np.eye(WINDOW), *approximations, *split(DEEPEST)[:0:-1]])


@dataclass(frozen=True)
class Levels:
    """The six forecasters, as a network for each of their eleven components."""

    horizon: Horizon
    networks: Sequence[Regressor] = ()
    """Each gives its component's change from the last value that it reads."""

    @property
    def features(self) -> list[str]:
        return [self.horizon.lags(WINDOW), self.horizon.persisted, self.horizon.ahead]

    @property
    def taps(self) -> Floats:
        """For each component, the matrix that takes a window to the values that its network reads."""
        return component_matrices()[..., _OUTLOOK_TAPS if self.horizon.day_ahead else _HOUR_TAPS]

    def samples(self, given: FeatureValues, component: int) -> Floats:
        window, persisted, ahead = (given[name] for name in self.features)
        return self.horizon.samples([window @ self.taps[component], persisted], [ahead])

    def predict(self, given: FeatureValues) -> Floats:
        """Return a row for each sample, with each level's forecast of the index."""
        changes = [each.predict(self.samples(given, number)) for number, each in enumerate(self.networks)]
        last = self.horizon.samples([given[self.features[0]][:, -1:]], [])
        return last + np.column_stack(changes) @ SUMS  # a level's components add up to the last value

    def add_to(self, graph: GraphBuilder) -> str:
        window, persisted, ahead = self.features
        rest, changes = self.horizon.samples_in(graph, [persisted], [ahead]), []
        for taps, network in zip(self.taps, self.networks, strict=True):
            own = self.horizon.samples_in(graph, [graph.op("MatMul", window, taps)], [])
            changes.append(network.add_to(graph, graph.op("Concat", own, rest, axis=1)))
        last = self.horizon.samples_in(graph, [graph.columns(window, WINDOW - 1, WINDOW)], [])
        return graph.op("Add", last, graph.op("MatMul", graph.op("Concat", *changes, axis=1), SUMS))


def fit_levels(horizon: Horizon, rows: Bools, budget: Budget) -> Levels:
    """Fit each component's network to `rows`.

    Its targets come from decomposing a window that reaches to the end of the horizon. Its inputs come from
    one that ends at the issue time, so that nothing of the future leaks into them.
    """
    examples, model = horizon.examples, Levels(horizon)
    given = horizon.feature_values(model.features)
    window = given[model.features[0]]
    coming = np.where(examples.clear > 0, examples.index, examples.hour_index[:, None])
    later = np.hstack((window, coming))[:, -WINDOW:]
    jobs = []
    for number, matrix in enumerate(component_matrices()):
        change = later @ matrix[:, -horizon.slots :] - window @ matrix[:, -1:]
        training_set = horizon.training_set(model.samples(given, number), change, rows, budget.samples)
        jobs.append((training_set, _HIDDEN, budget.iterations, number))
    return Levels(horizon, run_all(fit_network, jobs, "Fitting the wavelet components"))
