"""Turns a published method's forecaster into a stage for export."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.model.clusters import Clusters
from sunahead_trainer.methods.default.fit import fit_outlook
from sunahead_trainer.methods.examples import Examples, TrainingData
from sunahead_trainer.methods.fitted import Fitted, FittedHorizon, Indices
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.blend import fit_blend
from sunahead_trainer.methods.published.parts.horizon import Given, Horizon, hour_horizon, outlook_horizon

log = logging.getLogger(__name__)

Notes = dict[str, Any]
"""What was chosen on the way, as JSON."""


class Forecaster(Protocol):
    """A paper's model. It gives an index for each slot, by scikit-learn or in a graph."""

    @property
    def horizon(self) -> Horizon: ...

    @property
    def features(self) -> list[str]:
        """The graph's inputs; `cluster` is among them if it takes the rule's weights."""

    @property
    def clusters(self) -> dict[str, Any]:
        """Its entry in `centroids.json`."""

    @property
    def notes(self) -> Notes: ...

    def predict(self, given: Given) -> Floats: ...

    def add_to(self, graph: GraphBuilder) -> tuple[str, str | None]:
        """The indices and, where the graph assigns them, the clusters' weights."""


class Finisher(Protocol):
    @property
    def features(self) -> list[str]: ...

    @property
    def share(self) -> float: ...

    def predict(self, forecasts: Floats, given: Given) -> Indices: ...

    def add_to(self, graph: GraphBuilder, forecasts: str) -> tuple[str, str]: ...


def forecast(model: Forecaster, examples: Examples) -> Floats:
    """The model's bare forecasts."""
    return model.predict(_given(model, model.features, examples))


def as_fitted_horizon(model: Forecaster, finish: Finisher | None = None) -> tuple[FittedHorizon, Notes]:
    horizon = model.horizon
    bare = forecast(model, horizon.examples)
    finisher = finish or fit_blend(horizon, bare)
    given = _given(model, [*model.features, *finisher.features], horizon.examples)
    graph = GraphBuilder()
    for name, values in given.items():
        graph.input(name, values.shape[1])
    forecasts, cluster = model.add_to(graph)

    def reference(given: Given) -> Indices:
        return finisher.predict(model.predict(given), given)

    notes = model.notes | {
        "blend_share": finisher.share,
        "bare_rmse": horizon.validation_rmse(bare),
        "blended_rmse": horizon.validation_rmse(finisher.predict(bare, given)[0]),
    }
    return FittedHorizon(
        graph.finish(*finisher.add_to(graph, forecasts), cluster), model.clusters, reference
    ), notes


def fit_stages(
    data: TrainingData,
    hour: Callable[[Horizon], tuple[FittedHorizon, Notes]],
    day_ahead: Callable[[Horizon], tuple[FittedHorizon, Notes]] | None,
    wanted: Sequence[str] = (),
) -> Fitted:
    """`wanted` are the paper's other sensors. Without a day-ahead form, the default's outlook serves."""
    absent = [name for name in wanted if name not in data.sensors]
    if absent:
        log.info("%s: training without the paper's inputs %s.", data.variable, ", ".join(absent))
    hour_stage, hour_notes = hour(hour_horizon(data))
    if day_ahead and (horizon := outlook_horizon(data)):
        outlook, outlook_notes = day_ahead(horizon)
    else:
        if day_ahead:
            log.info("%s: too few days for the day-ahead form; the default outlook serves.", data.variable)
        outlook, outlook_notes = fit_outlook(data), {"form": "default"}
    graphs = hour_stage.graph.graph, outlook.graph.graph
    named = {word for graph in graphs for entry in graph.input for word in entry.name.split(":")[1:]}
    inputs = tuple(name for name in data.sensors if name == data.variable or name in named)
    notes = {"absent_inputs": absent, "hour": hour_notes, "outlook": outlook_notes}
    return Fitted(hour_stage, outlook, inputs, notes)


def chosen(outputs: Sequence[Floats], weights: Floats) -> Floats:
    """Each row's value from the models in `outputs`, by that row's weight for each."""
    return (np.column_stack(outputs) * weights).sum(axis=1)


def chosen_in(graph: GraphBuilder, outputs: Sequence[str], weights: str) -> str:
    return graph.op("ReduceSum", graph.op("Mul", graph.op("Concat", *outputs, axis=1), weights), [1])


def _given(model: Forecaster, names: Sequence[str], examples: Examples) -> dict[str, Floats]:
    given = {name: examples.feature(name) for name in names if name != "cluster"}
    if "cluster" in names:
        given["cluster"] = Clusters(model.clusters).weights(examples.feature(model.clusters["feature"]))
    return given
