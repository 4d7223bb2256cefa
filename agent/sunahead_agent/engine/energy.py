"""Adds an outlook's hours up to the energy of the rest of today and of tomorrow.

Means add up, but quantiles do not: a day's hours are seldom all at their p10. Each bound's distances from
the hourly means are therefore combined like standard deviations, with a correlation that fades with the
time between two hours.
"""

from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.calibration import Calibration
from sunahead_agent.forecast import MEAN, OUTLOOK_HOURS, P10, Energy
from sunahead_agent.times import HOUR

_CORRELATION_HOURS = 6.0
"""The time in which the correlation between two hours' errors falls to 1/e."""
_LEADS = np.arange(OUTLOOK_HOURS)
_CORRELATION = np.exp(-np.abs(_LEADS[:, None] - _LEADS) / _CORRELATION_HOURS)


def day_energies(
    slots: Floats, issued: int, zone: tzinfo, calibration: Calibration | None = None, alike: bool = False
) -> tuple[Energy, Energy]:
    """Return the energy from `issued` to the next midnight in `zone`, and that of the day after it.

    With `alike` all hours err together, as when the array may stay off, so the quantiles do add up.
    """
    today = datetime.fromtimestamp(issued, zone).date()
    midnight, next_midnight = (
        int(datetime.combine(today + timedelta(days), time(), zone).timestamp()) for days in (1, 2)
    )
    # As floats, since on 32-bit ARM an integer array cannot hold an instant after 2038.
    edges = issued - issued % HOUR + HOUR * np.arange(OUTLOOK_HOURS + 1.0)

    def energy(start: int, end: int) -> Energy:
        within = np.minimum(np.maximum(edges, start), end)
        hours = slots * (np.diff(within) / HOUR)[:, None]
        return Energy(start, end, hours.sum(axis=0) if alike else total(hours, calibration)[0])

    return energy(issued, midnight), energy(midnight, next_midnight)


def total(hours: Floats, calibration: Calibration | None = None) -> Floats:
    """Return one row of `FIGURES` for the sum of consecutive hours, each a row of `FIGURES`."""
    mean = hours[:, MEAN].sum()
    distances = hours[:, P10:] - hours[:, MEAN, None]
    combined = np.sqrt((distances * (_CORRELATION[: len(hours), : len(hours)] @ distances)).sum(axis=0))
    quantiles = np.sort(np.maximum(mean + np.sign(distances.sum(axis=0)) * combined, 0))
    figures = np.array([[mean, *quantiles]])
    if calibration:
        calibration.apply(figures)
    return figures
