"""Clusters days into sub-trains, fits an MLP to each, and picks one by the trailing window's components."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.components import component_coefficients
from sunahead_agent.features.target import TYPICAL_INDEX
from sunahead_agent.features.window import Window, blocks, fill
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.methods.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted, FittedHorizon
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.assembly import (
    Notes,
    as_fitted_horizon,
    fit_horizons,
    forecast,
    weighted_sum,
    weighted_sum_in,
)
from sunahead_trainer.methods.published.parts.clustering import by_silhouette, sky_names
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon, TrainingSet
from sunahead_trainer.methods.published.parts.network import BUDGETS, Regressor, fit_network
from sunahead_trainer.methods.published.tsc_mlp.seeding import tsc_kmeans
from sunahead_trainer.parallel import run_all

LAGS = 5
WEATHER = ("temp_air", "wind_speed", "wind_direction")
"""The paper's inputs beside the lags and the extraterrestrial radiation."""
OTHERS_WEIGHTS = (0.0, 0.2, 0.6)
"""What the other days may count for in a sub-train. The paper has 0, and knows the days to come."""
_TRAILING_SLOTS = 96
"""The past whose principal components choose the sub-train: a day of 15-minute slots."""
_HIDDEN = 10
"""The neurons in each sub-train's network."""
_MOST_CLUSTERS, _FEWEST_DAYS = 6, 2
"""The most sub-trains that are tried, and the days that each must have."""


@dataclass(frozen=True)
class SubTrains:
    """The method's model. A sub-train is the paper's word for one cluster's days; each has a network."""

    horizon: Horizon
    shared: list[str]
    by_slot: list[str]
    """The networks' features, as `Horizon.samples` takes them."""
    clusters: dict[str, Any]
    networks: Sequence[Regressor] = ()
    notes: Notes = field(default_factory=dict)

    @property
    def features(self) -> list[str]:
        return [*self.shared, *self.by_slot, "cluster"]

    def samples(self, given: FeatureValues) -> Floats:
        return self.horizon.samples([given[n] for n in self.shared], [given[n] for n in self.by_slot])

    def predict(self, given: FeatureValues) -> Floats:
        samples, weights = self.samples(given), self.horizon.samples([given["cluster"]], [])
        change = weighted_sum([network.predict(samples) for network in self.networks], weights)
        return self.horizon.starting_index(given) + change.reshape(-1, self.horizon.slots)

    def add_to(self, graph: GraphBuilder) -> tuple[str, None]:
        samples = self.horizon.samples_in(graph, self.shared, self.by_slot)
        weights = self.horizon.samples_in(graph, ["cluster"], [])
        change = weighted_sum_in(
            graph, [network.add_to(graph, samples) for network in self.networks], weights
        )
        change = graph.op("Reshape", change, [-1, self.horizon.slots])
        return graph.op("Add", self.horizon.starting_index_in(graph), change), None


def fit(data: TrainingData, effort: Effort) -> Fitted:
    def fit_horizon(horizon: Horizon) -> tuple[FittedHorizon, Notes]:
        return as_fitted_horizon(fit_sub_trains(horizon, data.sensors, effort))

    return fit_horizons(data, fit_horizon, fit_horizon, WEATHER)


def fit_sub_trains(
    horizon: Horizon,
    sensors: Sequence[str],
    effort: Effort,
    minutes: int = DAY_MINUTES,
    others_weights: Sequence[float] = OTHERS_WEIGHTS,
) -> SubTrains:
    """Fit the networks once for each of `others_weights`, and keep those that validate best.

    `minutes` is the length of the periods whose means are clustered: the paper sets days against hours.
    """
    examples, budget = horizon.examples, BUDGETS[effort]
    labels, levels, silhouettes = _cluster_periods(horizon, minutes)
    weather = [f"mean:{name}:60:1" for name in WEATHER if name in sensors]
    model = SubTrains(
        horizon,
        [horizon.lags(LAGS), horizon.persisted, *weather],
        [horizon.ahead, f"extraterrestrial_ahead:{horizon.slot_minutes}:{horizon.slots}"],
        _component_rule(horizon, labels, levels),
    )
    given = horizon.feature_values(model.features)
    labelled = np.column_stack((model.samples(given), np.repeat(labels, horizon.slots)))
    training_set = horizon.training_set(
        labelled, examples.index - horizon.starting_index(given), examples.training, budget.samples
    )
    jobs = [
        (_sub_train(training_set, number, weight), _HIDDEN, budget.iterations, number)
        for weight in others_weights
        for number in range(len(levels))
    ]
    networks = iter(run_all(fit_network, jobs, "Fitting the sub-trains"))
    trials = {weight: replace(model, networks=[next(networks) for _ in levels]) for weight in others_weights}
    errors = {weight: horizon.validation_rmse(forecast(trial, examples)) for weight, trial in trials.items()}
    best = min(errors, key=errors.__getitem__)
    notes = {"silhouettes": silhouettes, "others_weight": best, "rmse_by_others_weight": errors}
    return replace(trials[best], notes=notes)


def _cluster_periods(horizon: Horizon, minutes: int) -> tuple[Ints, Floats, dict[int, float]]:
    """Return each row's sub-train (-1 outside training), each one's mean index, and the silhouettes."""
    examples = horizon.examples
    periods, places = np.unique(examples.ends[examples.training] // minutes, return_inverse=True)
    window = Window(examples.site_state, examples.variable, (periods + 1) * minutes)
    means = fill(window.index(examples.variable, blocks(minutes, 1)), TYPICAL_INDEX).round(3)
    result, silhouettes = by_silhouette(means, tsc_kmeans, _MOST_CLUSTERS, _FEWEST_DAYS)
    labels = np.full(len(examples), -1)
    labels[examples.training] = result.labels_[places]
    return labels, result.cluster_centers_[:, 0], silhouettes


def _component_rule(horizon: Horizon, labels: Ints, levels: Floats) -> dict[str, Any]:
    """Return the entry for `centroids.json`, which holds each sub-train's principal components."""
    examples = horizon.examples
    window = Window(examples.site_state, examples.variable, examples.ends)
    lags = window.index(examples.variable, blocks(horizon.slot_minutes, LAGS))
    tables = (lags[None, labels == number] for number in range(len(levels)))
    return {
        "rule": "correlation",
        "feature": f"lag_components:{horizon.slot_minutes}:{LAGS}:{_TRAILING_SLOTS}",
        "names": [f"{name} days" for name in sky_names(levels)],
        "center": [0.0] * LAGS**2,
        "scale": [1.0] * LAGS**2,
        "centroids": [component_coefficients(table)[0].round(5).tolist() for table in tables],
        "mean_index": levels.round(3).tolist(),
    }


def _sub_train(labelled: TrainingSet, number: int, others_weight: float) -> TrainingSet:
    """Return what one network learns from. `labelled` has each sample's sub-train as its last input."""
    own = labelled.inputs[:, -1] == number
    weights = labelled.weights * (np.where(own, 1, others_weight) if own.any() else 1)
    return labelled._replace(inputs=labelled.inputs[:, :-1], weights=weights).subset(weights > 0)
