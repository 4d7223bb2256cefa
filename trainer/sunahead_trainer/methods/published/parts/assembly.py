"""Puts a paper's model and its blend with persistence into one graph, for the hour and for the outlook."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.model.clusters import Clusters
from sunahead_trainer.methods.default.fit import fit_outlook
from sunahead_trainer.methods.examples import Examples, TrainingData
from sunahead_trainer.methods.fitted import Fitted, FittedHorizon, GraphOutputs
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.blend import fit_blend
from sunahead_trainer.methods.published.parts.horizon import (
    FeatureValues,
    Horizon,
    hour_horizon,
    outlook_horizon,
)

log = logging.getLogger(__name__)

Notes = dict[str, Any]
"""What a method chose while it was fitted. It goes into the manifest as JSON."""


class PaperModel(Protocol):
    """A paper's fitted model. It forecasts each slot's index twice over: by scikit-learn, and in a graph."""

    @property
    def horizon(self) -> Horizon: ...

    @property
    def features(self) -> list[str]:
        """The graph's inputs. `cluster` is among them if it takes the weights of its cluster rule."""

    @property
    def clusters(self) -> dict[str, Any]:
        """Its entry in `centroids.json`."""

    @property
    def notes(self) -> Notes: ...

    def predict(self, given: FeatureValues) -> Floats:
        """Return the clear-sky index, with a row for each issue time and a column for each slot."""

    def add_to(self, graph: GraphBuilder) -> tuple[str, str | None]:
        """Add `predict` to a graph. Return the indices and, if the graph assigns clusters, their weights."""


class Blend(Protocol):
    """Turns a paper's bare forecasts into the mean and the quantiles that are published."""

    @property
    def features(self) -> list[str]: ...

    @property
    def share(self) -> float: ...

    def predict(self, forecasts: Floats, given: FeatureValues) -> GraphOutputs: ...

    def add_to(self, graph: GraphBuilder, forecasts: str) -> tuple[str, str]: ...


def forecast(model: PaperModel, examples: Examples) -> Floats:
    """Return the model's bare forecasts, with no persistence blended in."""
    return model.predict(_given(model, model.features, examples))


def as_fitted_horizon(model: PaperModel, blend: Blend | None = None) -> tuple[FittedHorizon, Notes]:
    """Make a model ready for export. Unless a `blend` is given, one is fitted to its validation rows."""
    horizon = model.horizon
    bare = forecast(model, horizon.examples)
    blend = blend or fit_blend(horizon, bare)
    given = _given(model, [*model.features, *blend.features], horizon.examples)
    graph = GraphBuilder()
    for name, values in given.items():
        graph.input(name, values.shape[1])
    forecasts, cluster = model.add_to(graph)

    def reference(given: FeatureValues) -> GraphOutputs:
        return blend.predict(model.predict(given), given)

    notes = model.notes | {
        "blend_share": blend.share,
        "bare_rmse": horizon.validation_rmse(bare),
        "blended_rmse": horizon.validation_rmse(blend.predict(bare, given)[0]),
    }
    return FittedHorizon(
        graph.finish(*blend.add_to(graph, forecasts), cluster), model.clusters, reference
    ), notes


def fit_horizons(
    data: TrainingData,
    hour: Callable[[Horizon], tuple[FittedHorizon, Notes]],
    day_ahead: Callable[[Horizon], tuple[FittedHorizon, Notes]] | None,
    wanted: Sequence[str] = (),
) -> Fitted:
    """Fit a method's hour and its outlook.

    `wanted` are the other sensors that the paper uses; those that the site lacks are logged and noted.
    Where the paper has no day-ahead form, or the history is too short for it, the default's outlook serves.
    """
    absent = [name for name in wanted if name not in data.sensors]
    if absent:
        log.info("%s: training without the paper's inputs %s.", data.variable, ", ".join(absent))
    fitted_hour, hour_notes = hour(hour_horizon(data))
    if day_ahead and (horizon := outlook_horizon(data)):
        outlook, outlook_notes = day_ahead(horizon)
    else:
        if day_ahead:
            log.info("%s: too few days for the day-ahead form; the default outlook serves.", data.variable)
        outlook, outlook_notes = fit_outlook(data), {"form": "default"}
    graphs = fitted_hour.graph.graph, outlook.graph.graph
    named = {word for graph in graphs for entry in graph.input for word in entry.name.split(":")[1:]}
    inputs = tuple(name for name in data.sensors if name == data.variable or name in named)
    notes = {"absent_inputs": absent, "hour": hour_notes, "outlook": outlook_notes}
    return Fitted(fitted_hour, outlook, inputs, notes)


def weighted_sum(outputs: Sequence[Floats], weights: Floats) -> Floats:
    """Combine several models' outputs, by the weight that each row gives each model."""
    return (np.column_stack(outputs) * weights).sum(axis=1)


def weighted_sum_in(graph: GraphBuilder, outputs: Sequence[str], weights: str) -> str:
    """Add `weighted_sum` to a graph."""
    return graph.op("ReduceSum", graph.op("Mul", graph.op("Concat", *outputs, axis=1), weights), [1])


def _given(model: PaperModel, names: Sequence[str], examples: Examples) -> dict[str, Floats]:
    given = {name: examples.feature(name) for name in names if name != "cluster"}
    if "cluster" in names:
        given["cluster"] = Clusters(model.clusters).weights(examples.feature(model.clusters["feature"]))
    return given
