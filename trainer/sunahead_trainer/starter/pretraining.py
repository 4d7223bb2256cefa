"""Trains the starter's networks on many sites at once."""

from collections.abc import Mapping

import numpy as np
from joblib import Parallel, delayed

from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.default.network import fit_adam, random_weights
from sunahead_trainer.methods.default.training_set import (
    QuantileTrainingSet,
    hour_training_set,
    joined,
    outage_training_sets,
    outlook_training_set,
)
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.progress import progress
from sunahead_trainer.starter.corpus import History
from sunahead_trainer.starter.variations import variations


def corpus_training_sets(corpus: Mapping[str, History]) -> tuple[QuantileTrainingSet, QuantileTrainingSet]:
    """The hour's rows, with a last input that marks those in which time runs back, and the outlook's."""
    jobs = (delayed(history_training_sets)(history, seed) for seed, history in enumerate(corpus.values()))
    parts = list(progress(Parallel(-1, return_as="generator")(jobs), "Histories", len(corpus)))
    return joined([hour for hour, _ in parts]), joined([outlook for _, outlook in parts])


def history_training_sets(history: History, seed: int) -> tuple[QuantileTrainingSet, QuantileTrainingSet]:
    random = np.random.default_rng(seed)
    hour, outlook = [], []
    for site, table, variable, share, backwards in variations(history, random):
        data = TrainingData(table, observe(table, site), variable)
        usual = hour_training_set(data.hour.subset(random.random(len(data.hour)) < share))
        training_set = joined([usual, *outage_training_sets(data, random, 0.12 * share)])
        hour.append(
            training_set._replace(
                inputs=np.pad(training_set.inputs, ((0, 0), (0, 1)), constant_values=backwards)
            )
        )
        if not backwards:
            outlook.append(outlook_training_set(data.outlook.subset(random.random(len(data.outlook)) < 0.15)))
    return joined(hour), joined(outlook)


def pretrain(
    training_set: QuantileTrainingSet, hidden: tuple[int, ...], members: int, steps: int, penalty: float
) -> Ensemble:
    spread = training_set.inputs.std(axis=0, dtype=float)
    unseen = spread < 1e-4
    center = training_set.inputs.mean(axis=0, dtype=float).astype(np.float32)
    ensemble = Ensemble(center, np.where(unseen, 1, np.maximum(spread, 0.05)).astype(np.float32), [])
    scaled = training_set._replace(inputs=ensemble.scaled(training_set.inputs))
    scaled.inputs[:, unseen] = 0
    sizes = (len(center), *hidden, training_set.slots + 3 * training_set.change.shape[1])
    jobs = []
    for seed in range(members):
        weights = random_weights(sizes, np.random.default_rng(seed))
        weights[0][unseen] = 0  # an input that never varied has no say until a site's training gives it one
        jobs.append(
            delayed(fit_adam)(weights, scaled, steps=steps, batch=512, rate=1e-3, penalty=penalty, seed=seed)
        )
    ensemble.members.extend(progress(Parallel(-1, return_as="generator")(jobs), "Networks", members))
    return ensemble


def forwards_only(ensemble: Ensemble) -> Ensemble:
    """Without the last input, which marks time running back. Its zero becomes part of the offsets."""
    zero = ensemble.scaled(np.zeros_like(ensemble.center))[-1]
    members = []
    for first, *others in ensemble.members:
        member = [first[:-1], *others]
        member[len(member) // 2] = member[len(member) // 2] + zero * first[-1]
        members.append(member)
    return Ensemble(ensemble.center[:-1], ensemble.scale[:-1], members)
