"""Adds an outlook's hours up to the energy of the rest of today and of tomorrow.

Means add up, but quantiles do not: a day's hours are seldom all at their p10. Each bound's distances from
the hourly means are therefore combined like standard deviations, with a correlation that fades with the
time between two hours.
"""

from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import MEAN, OUTLOOK_HOURS, P10, P50, P90, Energy
from sunahead_agent.times import HOUR

_CORRELATION_HOURS = 6.0
"""The time in which the correlation between two hours' errors falls to 1/e."""
_LEADS = np.arange(OUTLOOK_HOURS)
_CORRELATION = np.exp(-np.abs(_LEADS[:, None] - _LEADS) / _CORRELATION_HOURS)


def day_energies(slots: Floats, issued: int, zone: tzinfo) -> tuple[Energy, Energy]:
    """Return the energy from `issued` to the next midnight in `zone`, and that of the day after it."""
    today = datetime.fromtimestamp(issued, zone).date()
    midnight, next_midnight = (
        int(datetime.combine(today + timedelta(days), time(), zone).timestamp()) for days in (1, 2)
    )
    first = issued - issued % HOUR
    return _energy(slots, first, issued, midnight), _energy(slots, first, midnight, next_midnight)


def _energy(slots: Floats, first: int, start: int, end: int) -> Energy:
    """Add up the hourly `slots`, which begin at the instant `first`, from `start` to `end`."""
    edges = np.clip(first + HOUR * np.arange(OUTLOOK_HOURS + 1), start, end)
    watt_hours = slots * (np.diff(edges) / HOUR)[:, None]
    mean = watt_hours[:, MEAN].sum()
    distances = watt_hours[:, [P10, P50, P90]] - watt_hours[:, [MEAN]]
    combined = np.sqrt(np.sum(distances * (_CORRELATION @ distances), axis=0))
    quantiles = np.sort(np.maximum(mean + np.sign(distances.sum(axis=0)) * combined, 0))
    return Energy(start, end, np.append(mean, quantiles))
