"""Tunes the starter model to one site."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import onnx

from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.folder import STARTER
from sunahead_agent.model.present_sky import SKY_FEATURE
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.methods.default.ensemble import Ensemble, from_graph
from sunahead_trainer.methods.default.graph import as_fitted_horizon, as_indices
from sunahead_trainer.methods.default.network import fit_adam, losses
from sunahead_trainer.methods.default.training_set import (
    HOUR_SLOTS,
    QuantileTrainingSet,
    between_readings_training_sets,
    columns_of,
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
"""How far to move from the starter's weights to the tuned ones. The validation rows choose among these."""
_BATCH = 256
_FEWEST_STEPS = 16
_RATES = (1.5e-4, 4e-4)
"""Adam's learning rate for the shortest histories, and for long ones."""
_ROWS_FOR_FULL_RATE = 15_000
"""About a year at 15 minutes. A shorter history is one season's weather, and gets smaller steps."""
_DAYS, _TRUST = (180, 365), (0.7, 1.0)
"""Validation cannot speak for the seasons that a history lacks, so its verdict is followed only in part."""
_EXPERT_PENALTY = 3e4
"""Holds an expert to its network about as firmly as this many rows in full sun would."""
_OUTAGE_SHARE = 0.3
"""The share of the rows that is learned from again with sensors late or gone."""
_BETWEEN_READINGS_SHARE = 0.06
"""The share that is learned from again as issued between two readings."""
_FEWEST_OUTLOOKS = 30 * 24
"""With under a month of hourly outlooks to learn from, the starter's outlook is kept."""


class _Tuned(NamedTuple):
    """What tuning the starter came to."""

    trial: Ensemble
    """Tuned on the training rows alone, so that the validation rows can still judge it."""
    final: Ensemble
    """Tuned on all rows."""
    share: float
    """How far both have moved from the starter, from 0 to 1."""


def fit(data: TrainingData, effort: Effort) -> Fitted:
    """Tune the starter's networks to the site, and give each of its sky clusters an expert."""
    starter, features = _starter(data.variable, "hour")
    random = np.random.default_rng(0)
    outages = outage_training_sets(data, features, random, _OUTAGE_SHARE)
    between = between_readings_training_sets(data, features, random, _BETWEEN_READINGS_SHARE)
    rows = joined([hour_training_set(data.hour, features), *outages, *between])
    states = rows.inputs[:, columns_of(SKY_FEATURE, features)]
    clusters = fit_sky_clusters(states[rows.training], rows.hour_clear[rows.training])
    epochs = 1 if effort == "quick" else 3
    trial, final, share = _tune(starter, rows, epochs, _trust(data))
    if share:
        final = final.with_experts(rows, Clusters(clusters).weights(states), _EXPERT_PENALTY)
    unseen = rows.inputs[rows.validation]
    held_out = as_indices(unseen, trial.outputs(unseen), HOUR_SLOTS)
    hour = as_fitted_horizon(final, features, HOUR_SLOTS, clusters, held_out)
    return Fitted(hour, fit_outlook(data), data.sensors, {"tuned_share": share})


def fit_outlook(data: TrainingData) -> FittedHorizon:
    """The default outlook, which also serves the methods that have no day-ahead form."""
    ensemble, features = _starter(data.variable, "outlook")
    training_set = outlook_training_set(data.outlook, features)
    if training_set.training.sum() > _FEWEST_OUTLOOKS and training_set.validation.any():
        ensemble = _tune(ensemble, training_set, epochs=6, trust=_trust(data)).final
    return as_fitted_horizon(ensemble, features, training_set.slots)


def _starter(variable: str, kind: str) -> tuple[Ensemble, list[str]]:
    """The starter's networks for the hour or the outlook, and the features that they take."""
    manifest = json.loads((STARTER / "manifest.json").read_bytes())
    model = onnx.load(STARTER / manifest["targets"][variable][kind]["graph"])
    (inputs,) = model.graph.input
    return from_graph(model), inputs.name.split("+")


def _trust(data: TrainingData) -> float:
    return float(np.interp(len(np.unique(data.hour.ends // DAY_MINUTES)), _DAYS, _TRUST))


def _tune(starter: Ensemble, training_set: QuantileTrainingSet, epochs: int, trust: float) -> _Tuned:
    """Tune the starter, and go as far towards the result as the validation rows advise, if at all."""
    rate = float(np.clip(_RATES[1] * np.sqrt(len(training_set.inputs) / _ROWS_FOR_FULL_RATE), *_RATES))

    def tuned(rows: QuantileTrainingSet) -> Ensemble:
        rows = rows._replace(inputs=starter.scaled(rows.inputs))
        steps = max(_FEWEST_STEPS, epochs * len(rows.inputs) // _BATCH)
        members = [
            fit_adam(member, rows, steps=steps, batch=_BATCH, rate=rate, penalty=0, seed=seed)
            for seed, member in enumerate(progress(starter.members, "Tuning"))
        ]
        return replace(starter, members=members)

    trial = tuned(training_set.subset(training_set.training))
    held_out = training_set.subset(training_set.validation)

    def validation_loss(share: float) -> float:
        return float(losses(starter.towards(trial, share).outputs(held_out.inputs), held_out).mean())

    share = round(min(_SHARES, key=validation_loss) * trust, 3)
    final = starter.towards(tuned(training_set), share) if share else starter
    return _Tuned(starter.towards(trial, share), final, share)
