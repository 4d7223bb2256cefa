"""The target's clear-sky index in the recent past, which many features and the baselines start from."""

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.window import Window, blocks, cached_per_window, fill, fill_forward, has_gaps
from sunahead_agent.observations.timeline import DAY_MINUTES

TYPICAL_INDEX = 0.7
"""The index that is assumed while nothing at all has been measured."""
STAND_INS = ("poa_global", "ghi", "power", "dni")
"""The sensors whose index can replace the target's, best first."""
QUARTERS = 16
"""How many quarter hours count as recent: four hours."""
TRAILING_HOURS = (1, 2, 4, 8, 24, 72, 168)
"""The lengths of the spans of `trailing_indices`."""

_INDEX_WITHOUT_BEAM = 0.4
"""About what global light keeps of its clear-sky value when a cloud hides the sun's disc."""
_TRAILING_SPANS = np.hstack([blocks(60 * hours, 1) for hours in TRAILING_HOURS])


@cached_per_window
def measured_quarters(window: Window, variable: str) -> Floats:
    """A sensor's index in each recent quarter hour, oldest first, with NaN where it is not known."""
    return window.index(variable, blocks(15, QUARTERS))


@cached_per_window
def filled_quarters(window: Window) -> Floats:
    """The target's recent quarter hours without gaps. Other sensors fill them first, then the past does."""
    index = measured_quarters(window, window.target)
    if not has_gaps(index):
        return index
    for variable in STAND_INS:
        if variable != window.target and window.has(variable):
            index = fill(index, _as_target(window, variable))
    return fill_forward(index, trailing_index(window, 24))


@cached_per_window
def trailing_indices(window: Window) -> Floats:
    """The target's index over each of the last `TRAILING_HOURS`. The next longer span fills a gap."""
    longest_first = window.index(window.target, _TRAILING_SPANS)[:, ::-1]
    return fill_forward(longest_first, TYPICAL_INDEX)[:, ::-1]


def trailing_index(window: Window, hours: int) -> Floats:
    """The target's index over the last `hours`, which is one of `TRAILING_HOURS`, as one column."""
    return trailing_indices(window)[:, TRAILING_HOURS.index(hours), None]


def latest_index(window: Window) -> Floats:
    """The last quarter hour's index, as one column. This is what smart persistence holds."""
    return filled_quarters(window)[:, -1:]


def usual_index(window: Window) -> Floats:
    """The past week's index, as one column."""
    return trailing_index(window, 7 * 24)


@cached_per_window
def recent_index(window: Window, minutes: int) -> Floats:
    """The target's index over the last `minutes`, as one column without a gap."""
    default = latest_index(window) if minutes <= 60 else usual_index(window)
    return fill(window.index(window.target, blocks(minutes, 1)), default)


def last_day_index(window: Window, variable: str) -> Floats:
    """Any sensor's index over the last 24 hours, as one column without a gap."""
    return fill(window.index(variable, blocks(DAY_MINUTES, 1)), TYPICAL_INDEX)


def _as_target(window: Window, variable: str) -> Floats:
    """Another sensor's recent index, converted between the beam and global light where need be."""
    index = measured_quarters(window, variable)
    if variable == "dni":
        return _INDEX_WITHOUT_BEAM + (1 - _INDEX_WITHOUT_BEAM) * index
    if window.target == "dni":
        return np.maximum(index - _INDEX_WITHOUT_BEAM, 0) / (1 - _INDEX_WITHOUT_BEAM)
    return index
