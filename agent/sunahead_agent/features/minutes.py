"""The default model's view of the target's last hour, minute by minute."""

import numpy as np

from sunahead_agent.features.columns import Columns, minutes_ago, named, variability
from sunahead_agent.features.own_sky import VARIABILITY_FLOOR, reading_step
from sunahead_agent.features.target import latest_index
from sunahead_agent.features.window import Window, blocks, fill_forward
from sunahead_agent.observations.series import SECONDS
from sunahead_agent.times import QUARTER

_COARSEST_STEP = 4.0
"""Minutes. Readings that are further apart add nothing to the 5-minute means of `fine_history`."""
_SAME_SKY = 0.05
"""Minutes whose indices are this close had the same sky."""


def minute_history(window: Window) -> Columns:
    """What single minutes add to 5-minute means. With readings 4 minutes apart or more, all are zero.

    A mean of 0.6 may be an even haze, or sun and shadow by turns. The highs and lows tell which, and how
    bright the sun and how dark the shadow will be. The last minutes tell which of them is on the site now.
    Every level is given less the last quarter hour's index.
    """
    latest = latest_index(window)
    minutes = fill_forward(window.index(window.target, blocks(1, 60)), latest) - latest
    steps = (3, 15, 59)
    columns = {
        "present": np.ones(len(window)),
        **named("departure_{}min_ago", minutes_ago(1, 6), minutes[:, -6:]),
        **named("variability_over_{}_steps", steps, variability(minutes, steps, VARIABILITY_FLOOR)),
        "share_of_30min_like_now": (np.abs(minutes[:, -30:] - minutes[:, -1:]) < _SAME_SKY).mean(axis=1),
    }
    for span in (5, 15, 60):
        columns[f"highest_in_{span}min"] = minutes[:, -span:].max(axis=1)
        columns[f"lowest_in_{span}min"] = minutes[:, -span:].min(axis=1)
    is_fine = reading_step(window)[:, 0] < _COARSEST_STEP
    return {name: values * is_fine for name, values in columns.items()}


def reading_age(window: Window) -> Columns:
    """The share of the last quarter hour that no reading of the target covers.

    A forecast is issued every minute, so between a slow sensor's readings the latest index grows old.
    """
    covered = window.sums(window.target, blocks(15, 1))[..., SECONDS]
    return {"share_unread": 1 - covered / QUARTER}
