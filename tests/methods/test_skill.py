"""A paper's learner must find a pattern that no blend with persistence could, and must not when it is misled.

Bands of cloud pass here about every two hours, so the next hour follows from the last one's shape and not
from its level. The bar is the best straight line from the latest index, fitted to the scored rows themselves.
"""

import copy
import functools
from dataclasses import replace

import numpy as np
import pytest

from sunahead_trainer.export import runnable
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.published.parts.blend import hour_damping
from sunahead_trainer.methods.published.parts.horizon import hour_persisted
from sunahead_trainer.methods.table import METHODS, method
from tests.weather import BARN, history

SITE = replace(BARN, targets=("ghi",))
LEAST_SKILL = 0.1


@functools.cache
def banded_sky(days, seed):
    table = history(days=days, cloudy=False)[["ghi"]]
    phase = np.cumsum(np.random.default_rng(seed).normal(2 * np.pi / 8, 0.15, len(table)))
    table["ghi"] *= 0.65 + 0.3 * np.sin(phase)
    return TrainingData(table, observe(table, SITE), "ghi")


def skill(name, data):
    """Return the share of the bar's RMSE that the exported graph removes, once its blend is undone."""
    fitted, unseen = method(name)(data, "quick"), banded_sky(6, seed=1).hour
    model = runnable(fitted.hour)
    blended = model.run({feature: unseen.feature(feature) for feature in model.features}).mean
    persisted, share = unseen.feature(hour_persisted(15)), fitted.notes["hour"]["blend_share"]
    bare = (blended - (1 - share) * persisted @ hour_damping(4)) / share
    lines = [
        np.polyval(np.polyfit(persisted[:, 0], slot, 1, w=clear), persisted[:, 0])
        for slot, clear in zip(unseen.index.T, unseen.clear.T, strict=True)
    ]
    ours, bar = (np.linalg.norm((each - unseen.index) * unseen.clear) for each in (bare, np.transpose(lines)))
    return 1 - ours / bar


@pytest.mark.parametrize("name", [name for name in METHODS if name != "default"])
def test_a_learner_has_skill_and_loses_it_on_shuffled_targets(name):
    data = banded_sky(30, seed=0)
    assert skill(name, data) > LEAST_SKILL

    misled = copy.copy(data)
    misled.hour = replace(data.hour, index=np.random.default_rng(0).permutation(data.hour.index))
    assert skill(name, misled) < 0
