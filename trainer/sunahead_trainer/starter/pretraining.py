"""Trains the starter's networks on many sites at once.

Training magnifies a difference in the last bit of any input into other weights. So all that is random is
seeded by name, and every sum runs on one thread, however many processes share the work.
"""

import hashlib
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sunahead_agent.arrays import Floats
from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.default.network import Weights, fit_adam, random_weights
from sunahead_trainer.methods.default.training_set import (
    QuantileTrainingSet,
    between_readings_training_sets,
    hour_training_set,
    joined,
    outage_training_sets,
    outlook_training_set,
)
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.progress import progress
from sunahead_trainer.starter.corpus import Source
from sunahead_trainer.starter.variations import variations
from sunahead_trainer.training import span

HOUR_FEATURES = (
    "sky_history",
    "fine_history",
    "minute_history",
    "reading_age",
    "recent_days",
    "like_days",
    "sun_path",
    "other_light",
    "other_days",
    "weather",
    "sky_state",
)
OUTLOOK_FEATURES = ("outlook_history",)
BACKWARDS = -1
"""The hour's rows have one more input after their features, which is 1 where time runs back and else 0."""

_OUTAGE_SHARE, _BETWEEN_READINGS_SHARE = 0.1, 0.06
"""Beside each form's own rows, so many more have sensors late or gone, or are issued between readings."""
_OUTLOOK_SHARE = 0.1
"""Outlooks that are issued an hour apart share 47 of their 48 hours, so few of them are needed."""
_CONSTANT = 1e-4
"""An input whose standard deviation is less than this has never varied."""
_SMALLEST_SCALE = 0.05
"""Keeps the noise in an input that hardly varies from being magnified."""


class PretrainingSettings(NamedTuple):
    """The settings of one horizon's networks."""

    hidden: tuple[int, ...]
    """The units in each hidden layer."""
    members: int
    steps: int
    """For each member."""
    penalty: float
    """On the squares of the weights: scikit-learn's `alpha`."""
    batch: int = 512
    rate: float = 1e-3


class Material(NamedTuple):
    """All the rows that one history gives."""

    hour: QuantileTrainingSet
    outlook: QuantileTrainingSet
    record: dict[str, Any]
    """For the manifest: the history's span and size, and digests that show where a remake departs."""


def corpus_material(sources: Mapping[str, Source], jobs: int) -> dict[str, Material]:
    """Read each history and work out its rows, in `jobs` processes."""
    work = (delayed(history_material)(name, source) for name, source in sources.items())
    found = progress(Parallel(jobs, return_as="generator")(work), "Histories", len(sources))
    return dict(zip(sources, found, strict=True))


def history_material(name: str, source: Source) -> Material:
    """The rows from every form of one history. They do not depend on what else is in the corpus."""
    random, history = np.random.default_rng(zlib.crc32(name.encode())), source.read()
    hours, outlooks = [], []
    with threadpool_limits(1):
        for (site, table), shares, backwards in variations(history, random):
            site_state = observe(table, site)
            for variable, share in shares.items():
                data = TrainingData(table, site_state, variable, issue_every=1)
                rows = _hour_rows(data, share * source.share, random)
                mark = np.full((len(rows.inputs), 1), backwards, np.float32)
                hours.append(rows._replace(inputs=np.hstack((rows.inputs, mark))))
                if not backwards:
                    chosen = random.random(len(data.outlook)) < _OUTLOOK_SHARE * source.share
                    outlooks.append(outlook_training_set(data.outlook.subset(chosen), OUTLOOK_FEATURES))
    hour, outlook = joined(hours), joined(outlooks)
    record = {
        **span(history.table),
        "share": source.share,
        "rows": len(history.table),
        "rows_sha256": _digest(history.table.to_numpy()),
        "examples": len(hour.inputs),
        "examples_sha256": _digest(*hour, *outlook),
    }
    return Material(hour, outlook, record)


def pretrain(training_set: QuantileTrainingSet, settings: PretrainingSettings, jobs: int) -> Ensemble:
    """Train the members from random weights, in `jobs` processes."""
    center, scale, varies = np.array([_scaling(column) for column in training_set.inputs.T], np.float32).T
    ensemble = Ensemble(center, scale, [])
    scaled = training_set._replace(inputs=ensemble.scaled(training_set.inputs) * varies)
    work = (delayed(_member)(scaled, varies, settings, seed) for seed in range(settings.members))
    ensemble.members.extend(
        progress(Parallel(jobs, return_as="generator")(work), "Networks", settings.members)
    )
    return ensemble


def forwards_only(ensemble: Ensemble) -> Ensemble:
    """The ensemble without its `BACKWARDS` input, whose zero becomes part of the first layer's offsets."""
    zero = ensemble.scaled(np.zeros_like(ensemble.center))[BACKWARDS]
    members = []
    for first, *others in ensemble.members:
        member = [first[:BACKWARDS], *others]
        first_offsets = len(member) // 2
        member[first_offsets] = member[first_offsets] + zero * first[BACKWARDS]
        members.append(member)
    return Ensemble(ensemble.center[:BACKWARDS], ensemble.scale[:BACKWARDS], members)


def _hour_rows(data: TrainingData, share: float, random: np.random.Generator) -> QuantileTrainingSet:
    usual = hour_training_set(data.hour.subset(random.random(len(data.hour)) < share), HOUR_FEATURES)
    outages = outage_training_sets(data, HOUR_FEATURES, random, _OUTAGE_SHARE * share)
    between = between_readings_training_sets(data, HOUR_FEATURES, random, _BETWEEN_READINGS_SHARE * share)
    return joined([usual, *outages, *between])


def _scaling(column: Floats) -> tuple[float, float, bool]:
    """An input's centre and scale, and whether it varies at all.

    An input that most sites lack is zero there, and is centred on that. Tuning on a history without it then
    leaves its weights alone, so a model that was trained on quarter hours still reads live minutes.
    """
    values = column.astype(float)
    if values.std() < _CONSTANT:
        return values.mean(), 1.0, False
    present = values[np.abs(values) > _CONSTANT]
    if len(present) < len(values) / 2:
        return 0.0, max(np.sqrt(np.square(present).mean()) / 2, _SMALLEST_SCALE), True
    return values.mean(), max(values.std(), _SMALLEST_SCALE), True


def _member(scaled: QuantileTrainingSet, varies: Floats, settings: PretrainingSettings, seed: int) -> Weights:
    outputs = scaled.slots + 3 * scaled.change.shape[1]
    weights = random_weights((len(varies), *settings.hidden, outputs), np.random.default_rng(seed))
    weights[0][varies == 0] = 0  # an input that never varied has no say until a site's training gives it one
    with threadpool_limits(1):
        return fit_adam(
            weights,
            scaled,
            steps=settings.steps,
            batch=settings.batch,
            rate=settings.rate,
            penalty=settings.penalty,
            seed=seed,
        )


def _digest(*arrays: np.ndarray) -> str:
    """The start of the SHA-256 of the arrays' values."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]
