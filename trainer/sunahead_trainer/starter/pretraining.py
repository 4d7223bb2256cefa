"""Trains the starter's networks on many sites at once."""

from collections.abc import Mapping

import numpy as np
from joblib import Parallel, delayed

from sunahead_trainer.examples import TrainingData, observe
from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.default.lessons import (
    Lessons,
    hour_lessons,
    joined,
    outage_lessons,
    outlook_lessons,
)
from sunahead_trainer.methods.default.network import descend, random_weights
from sunahead_trainer.progress import progress
from sunahead_trainer.starter.corpus import History
from sunahead_trainer.starter.variations import variations


def corpus_lessons(corpus: Mapping[str, History]) -> tuple[Lessons, Lessons]:
    """The hour's lessons, with a last input that marks those in which time runs back, and the outlook's."""
    jobs = (delayed(history_lessons)(history, seed) for seed, history in enumerate(corpus.values()))
    parts = list(progress(Parallel(-1, return_as="generator")(jobs), "Histories", len(corpus)))
    return joined([hour for hour, _ in parts]), joined([outlook for _, outlook in parts])


def history_lessons(history: History, seed: int) -> tuple[Lessons, Lessons]:
    random = np.random.default_rng(seed)
    hour, outlook = [], []
    for site, table, variable, share, backwards in variations(history, random):
        data = TrainingData(table, observe(table, site), variable)
        usual = hour_lessons(data.hour.subset(random.random(len(data.hour)) < share))
        lessons = joined([usual, *outage_lessons(data, random, 0.12 * share)])
        hour.append(
            lessons._replace(inputs=np.pad(lessons.inputs, ((0, 0), (0, 1)), constant_values=backwards))
        )
        if not backwards:
            outlook.append(outlook_lessons(data.outlook.subset(random.random(len(data.outlook)) < 0.15)))
    return joined(hour), joined(outlook)


def pretrain(lessons: Lessons, hidden: tuple[int, ...], members: int, steps: int, penalty: float) -> Ensemble:
    spread = lessons.inputs.std(axis=0, dtype=float)
    unseen = spread < 1e-4
    center = lessons.inputs.mean(axis=0, dtype=float).astype(np.float32)
    ensemble = Ensemble(center, np.where(unseen, 1, np.maximum(spread, 0.05)).astype(np.float32), [])
    scaled = lessons._replace(inputs=ensemble.scaled(lessons.inputs))
    scaled.inputs[:, unseen] = 0
    sizes = (len(center), *hidden, lessons.means + 3 * lessons.change.shape[1])
    jobs = []
    for seed in range(members):
        weights = random_weights(sizes, np.random.default_rng(seed))
        weights[0][unseen] = 0  # an input that never varied has no say until a site's training gives it one
        jobs.append(
            delayed(descend)(weights, scaled, steps=steps, batch=512, rate=1e-3, penalty=penalty, seed=seed)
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
