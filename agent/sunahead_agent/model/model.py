"""A loaded model.

A graph takes named features and, if it asks, the `cluster` weights. It gives clear-sky indices:
`mean` (rows, slots) and `quantiles` (rows, slots, 3). The hour's graph has 1, 2 or 4 slots and one more
row of quantiles, for the whole hour; the outlook's has 48.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.catalogue import feature
from sunahead_agent.features.window import Window, cached_per_window
from sunahead_agent.forecast import Cluster
from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.runtime import Graph
from sunahead_agent.observations.clear_day import ClearDayPrior


@dataclass(slots=True)
class Prediction:
    """A graph's output, with a row for each issue time."""

    mean: Floats
    quantiles: Floats
    weights: Floats | None
    """Each cluster's weight; None for a graph without clusters."""
    names: list[str]
    """The clusters' names."""

    def __getitem__(self, rows: slice) -> "Prediction":
        weights = None if self.weights is None else self.weights[rows]
        return Prediction(self.mean[rows], self.quantiles[rows], weights, self.names)

    def distance(self, mean: Floats, quantiles: Floats) -> float:
        """The largest difference from these outputs."""
        return float(np.maximum(np.abs(self.mean - mean).max(), np.abs(self.quantiles - quantiles).max()))

    def cluster(self) -> Cluster:
        """The first row's cluster."""
        assert self.weights is not None
        number = int(self.weights[0].argmax())
        return Cluster(number, self.names[number])


class HorizonModel:
    """One graph with its clusters: a target's hour, or its outlook."""

    def __init__(self, graph: Graph, clusters: Clusters | None) -> None:
        self.graph = graph
        self.clusters = clusters
        names = [*graph.inputs, clusters.feature if clusters else None]
        self.features = [name for name in dict.fromkeys(names) if name and name != "cluster"]

    def predict(self, window: Window) -> Prediction:
        """Work out the features at the window's issue times, and run the graph on them."""
        return _predicted(window, self)

    def run(self, features: Mapping[str, Floats]) -> Prediction:
        """Run the graph on given features. Raises ArithmeticError if an output is not finite."""
        values = dict(features)
        if self.clusters and self.clusters.feature:
            values["cluster"] = self.clusters.weights(values[self.clusters.feature])
        outputs = self.graph.run({name: values[name] for name in self.graph.inputs})
        mean, quantiles = outputs["mean"], outputs["quantiles"]
        if not math.isfinite(np.vdot(mean, mean) + np.vdot(quantiles, quantiles)):
            raise ArithmeticError("the model's output is not finite")
        weights = outputs.get("cluster", values.get("cluster"))
        return Prediction(mean, quantiles, weights, self.clusters.names if self.clusters else [])


@cached_per_window
def _predicted(window: Window, horizon: HorizonModel) -> Prediction:
    return horizon.run({name: feature(window, name) for name in horizon.features})


class Target(NamedTuple):
    """The part of a model that forecasts one variable."""

    inputs: tuple[str, ...]
    """The sensors that it was trained with, its own among them."""
    hour: HorizonModel
    outlook: HorizonModel


@dataclass(frozen=True)
class Model:
    """A model folder, opened and checked."""

    id: str
    slot: int | None
    """The length of the hour's slots in seconds; None for the starter, which follows the site's readings."""
    targets: Mapping[str, Target]
    priors: Mapping[str, ClearDayPrior]
    """The clear-day curves that training ended with, by variable."""
    manifest: Mapping[str, Any]
