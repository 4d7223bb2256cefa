"""The forecasts that stand in when the model cannot be used, as clear-sky indices."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.sky import latest_index, usual_index
from sunahead_agent.features.window import Window


def persistence(window: Window, slots: int, rows: int) -> tuple[Floats, Floats]:
    """The latest index, held. Returns `slots` means and `rows` rows of quantiles, as a graph does."""
    index = latest_index(window).item()
    return np.full(slots, index), np.tile([index - 0.25, index, index + 0.2], (rows, 1))


def climatology(window: Window, slots: int, rows: int) -> tuple[Floats, Floats]:
    """The past week's index, with a band from overcast to clear."""
    index = usual_index(window).item()
    return np.full(slots, index), np.tile([0.3 * index, index, max(index, 1.0)], (rows, 1))
