"""Damped persistence: the baseline that every published method is blended with."""

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.features.catalogue import feature
from sunahead_trainer.evaluation.windows import Past
from sunahead_trainer.methods.published.parts.blend import hour_damping
from sunahead_trainer.methods.published.parts.horizon import hour_persisted


def damped_persistence(past: Past, variable: str, issued: Ints, slot_minutes: int) -> Floats:
    """Return the hour's slots, in the variable's unit, for each instant in `issued`.

    This is what a published method would forecast if its share of the blend were zero.
    """
    slots, parts = 60 // slot_minutes, []
    for window in past.in_chunks(variable, past.positions(issued)):
        index = feature(window, hour_persisted(slot_minutes)) @ hour_damping(slots)
        parts.append(index * window.clear_ahead(slot_minutes, slots))
    return np.concatenate(parts)
