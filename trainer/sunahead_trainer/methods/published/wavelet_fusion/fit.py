"""Fits the six forecasters, and the fusion to forecasts that they made out of sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sunahead_agent.arrays import Bools, Floats
from sunahead_trainer.methods.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted, FittedHorizon
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.assembly import Notes, as_fitted_horizon, fit_horizons
from sunahead_trainer.methods.published.parts.clustering import sky_names
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon
from sunahead_trainer.methods.published.parts.network import Budget
from sunahead_trainer.methods.published.wavelet_fusion.fusion import (
    Fusion,
    Stopping,
    mutual_iteration,
    single_fusion,
)
from sunahead_trainer.methods.published.wavelet_fusion.levels import Levels, fit_levels

_BUDGETS: dict[Effort, tuple[Budget, Stopping]] = {
    "quick": (Budget(600, 12), Stopping(1, 2)),
    "normal": (Budget(16_000, 50), Stopping(4, 16)),
    "paper": (Budget(48_000, 200), Stopping(200, 2_000)),
}


@dataclass(frozen=True)
class FusedLevels:
    """The method's model: six forecasters, and the fusion that makes one forecast of theirs."""

    levels: Levels
    fusion: Fusion
    single: Fusion
    """One fusion for all patterns, which the paper compares with. It is not exported."""
    clusters: dict[str, Any]
    notes: Notes

    @property
    def horizon(self) -> Horizon:
        return self.levels.horizon

    @property
    def features(self) -> list[str]:
        return self.levels.features

    def predict(self, given: FeatureValues) -> Floats:
        return self.fusion.predict(self.levels.predict(given)).reshape(-1, self.horizon.slots)

    def add_to(self, graph: GraphBuilder) -> tuple[str, str]:
        """Add the forecast to a graph, with each pattern's share of the slots as its weight."""
        index, patterns = self.fusion.add_to(graph, self.levels.add_to(graph))
        patterns = graph.op("Reshape", patterns, [-1, self.horizon.slots, len(self.fusion.models)])
        cluster = graph.op("ReduceMean", patterns, axes=[1], keepdims=0)
        return graph.op("Reshape", index, [-1, self.horizon.slots]), cluster


def fit(data: TrainingData, effort: Effort) -> Fitted:
    def fit_horizon(horizon: Horizon) -> tuple[FittedHorizon, Notes]:
        return as_fitted_horizon(fit_fused_levels(horizon, effort))

    return fit_horizons(data, fit_horizon, fit_horizon)


def fit_fused_levels(horizon: Horizon, effort: Effort) -> FusedLevels:
    examples, (budget, stopping) = horizon.examples, _BUDGETS[effort]
    levels = fit_levels(horizon, examples.training, budget)
    given = horizon.feature_values(levels.features)
    forecasts = levels.predict(given)
    for fold in folds(horizon):
        others = fit_levels(horizon, examples.training & ~fold, budget)
        unseen = others.predict({name: values[fold] for name, values in given.items()})
        forecasts[np.repeat(fold, horizon.slots)] = unseen

    training, validation = (
        horizon.training_set(forecasts, examples.index, rows, budget.samples)
        for rows in (examples.training, examples.validation)
    )
    single = single_fusion(training, budget.iterations)
    fusion, errors = mutual_iteration(training, validation, budget.iterations, stopping)

    def rmse(samples: Floats) -> float:
        return horizon.validation_rmse(samples.reshape(-1, horizon.slots))

    weights = fusion.patterns(training.inputs) * training.weights[:, None] + 1e-12
    means = training.targets @ weights / weights.sum(axis=0)
    clusters = {
        "rule": "graph",
        "names": [f"{name} pattern" for name in sky_names(means)],
        "mean_index": means.round(3).tolist(),
        "centroids": (weights.T @ training.inputs / weights.sum(axis=0)[:, None]).round(4).tolist(),
    }
    notes = {
        "rmse_by_level": [rmse(level) for level in forecasts.T],
        "single_fusion_rmse": rmse(single.predict(forecasts)),
        "cycles": len(errors),
        "best_cycle": int(np.argmin(errors)) + 1 if errors else None,
    }
    return FusedLevels(levels, fusion, single, clusters, notes)


def folds(horizon: Horizon) -> tuple[Bools, Bools]:
    """Divide the training rows in two parts that share no slot: unbroken runs go to each in turn."""
    examples = horizon.examples
    ends = examples.ends[examples.training]
    runs = np.cumsum(
        np.diff(ends, prepend=ends[0]) >= horizon.slot_minutes * horizon.slots + horizon.slot_minutes
    )
    if not runs.any():  # one run is cut in half, and only there do slots overlap
        runs = np.arange(len(ends)) >= len(ends) / 2
    odd = np.zeros(len(examples), bool)
    odd[examples.training] = runs % 2
    return examples.training & ~odd, odd
