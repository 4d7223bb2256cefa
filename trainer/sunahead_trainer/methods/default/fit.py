"""Tunes the starter model to one site."""

import json
from dataclasses import replace

import numpy as np
import onnx

from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.folder import STARTER
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.methods.default.ensemble import Ensemble, from_graph
from sunahead_trainer.methods.default.graph import as_fitted_horizon, as_indices
from sunahead_trainer.methods.default.network import fit_adam, losses
from sunahead_trainer.methods.default.training_set import (
    HOUR_FEATURES,
    OUTLOOK_FEATURES,
    QuantileTrainingSet,
    hour_training_set,
    joined,
    outage_training_sets,
    outlook_training_set,
)
from sunahead_trainer.methods.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted, FittedHorizon
from sunahead_trainer.methods.sky_clusters import fit_sky_clusters
from sunahead_trainer.progress import progress

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_BATCH = 256
_RATES = (1.5e-4, 4e-4)
_ROWS_FOR_FULL_RATE = 15_000
"""About a year at 15 minutes. A shorter history is one season's weather, and gets smaller steps."""
_DAYS, _TRUST = (180, 365), (0.7, 1.0)
"""Validation cannot speak for the seasons that a history lacks, so its verdict is followed only in part."""
_EXPERT_PENALTY = 3e4


def fit(data: TrainingData, effort: Effort) -> Fitted:
    training_set = joined(
        [hour_training_set(data.hour), *outage_training_sets(data, np.random.default_rng(0), 0.3)]
    )
    states = training_set.inputs[:, -2:]
    entry = fit_sky_clusters(states[training_set.training], training_set.clear[training_set.training, -1])
    clusters = Clusters(entry).weights(states)
    starter = _starter(data.variable, "hour")
    tried, final, share = _tune(starter, training_set, 1 if effort == "quick" else 3, _trust(data))
    held_out = training_set.inputs[training_set.validation]
    if share:
        final = final.with_experts(training_set, clusters, _EXPERT_PENALTY)
    hour = as_fitted_horizon(final, HOUR_FEATURES, 4, entry, as_indices(held_out, tried.outputs(held_out), 4))
    return Fitted(hour, fit_outlook(data), data.sensors, {"tuned_share": share})


def fit_outlook(data: TrainingData) -> FittedHorizon:
    """The default outlook, which also serves the methods that have no day-ahead form."""
    training_set = outlook_training_set(data.outlook)
    ensemble = _starter(data.variable, "outlook")
    if training_set.training.sum() > 30 * 24 and training_set.validation.any():
        _, ensemble, _ = _tune(ensemble, training_set, 6, _trust(data))
    return as_fitted_horizon(ensemble, OUTLOOK_FEATURES, training_set.means)


def _starter(variable: str, kind: str) -> Ensemble:
    manifest = json.loads((STARTER / "manifest.json").read_bytes())
    return from_graph(onnx.load(STARTER / manifest["targets"][variable][kind]["graph"]))


def _trust(data: TrainingData) -> float:
    return float(np.interp(len(np.unique(data.hour.ends // DAY_MINUTES)), _DAYS, _TRUST))


def _tune(
    starter: Ensemble, training_set: QuantileTrainingSet, epochs: int, trust: float
) -> tuple[Ensemble, Ensemble, float]:
    """The starter tuned on the training rows, the starter tuned on all, and how far both have moved.

    The validation rows say how much of the way to go. Where tuning does not help, that is none.
    """
    rate = float(np.clip(_RATES[1] * np.sqrt(len(training_set.inputs) / _ROWS_FOR_FULL_RATE), *_RATES))

    def tuned(rows: QuantileTrainingSet) -> Ensemble:
        rows = rows._replace(inputs=starter.scaled(rows.inputs))
        steps = max(16, epochs * len(rows.inputs) // _BATCH)
        members = [
            fit_adam(member, rows, steps=steps, batch=_BATCH, rate=rate, penalty=0, seed=seed)
            for seed, member in enumerate(progress(starter.members, "Tuning"))
        ]
        return replace(starter, members=members)

    trial, held_out = (
        tuned(training_set.subset(training_set.training)),
        training_set.subset(training_set.validation),
    )
    best = min(
        _SHARES, key=lambda s: losses(starter.towards(trial, s).outputs(held_out.inputs), held_out).mean()
    )
    share = round(best * trust, 3)
    return (
        starter.towards(trial, share),
        starter.towards(tuned(training_set), share) if share else starter,
        share,
    )
