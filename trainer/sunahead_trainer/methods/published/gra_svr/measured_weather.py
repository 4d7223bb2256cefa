"""The weather that each day turned out to have, in the form of the `weather` topic.

The day-ahead SVRs learn from it. A score that is given it is an upper bound, as no forecast is that good.
"""

import copy

import numpy as np

from sunahead_agent.features.similar_days import local_date, ranges
from sunahead_agent.features.window import Window, blocks
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.variables import SOLAR
from sunahead_trainer.methods.examples import Examples

_HOURS = blocks(60, 24)
_MOST_GAPS = 4
"""The hours that a day's temperature or humidity may lack. Its light must be complete."""


def with_measured_weather(examples: Examples, variables: tuple[str, ...]) -> Examples:
    """Return the same examples, as if every day's weather had been announced without error.

    The first variable measures light. Where that is not GHI, its index is announced as GHI's.
    """
    starts = np.arange(examples.ends[0] // DAY_MINUTES, examples.ends[-1] // DAY_MINUTES + 2) * DAY_MINUTES
    window = Window(examples.site_state, examples.variable, starts + DAY_MINUTES - 1)
    days = [DayWeather(local_date(window, start), {}) for start in starts.tolist()]
    for place, variable in enumerate(variables):
        hourly = window.mean(variable, _HOURS)
        if variable in SOLAR:
            clear = window.clear(variable, _HOURS)
            hourly = np.where(clear > 0, hourly, 0)
            scale = ranges(window.clear("ghi", _HOURS)) / np.maximum(ranges(clear), 1e-9)
            values = ranges(hourly) * scale[:, [2, 1, 2]]  # the minimum is zero, so it takes the peak's scale
        else:
            values = ranges(hourly)
        most_gaps = 0 if variable in SOLAR else _MOST_GAPS
        for day, (low, mean, high), gaps in zip(
            days, values.tolist(), np.isnan(hourly).sum(axis=1), strict=True
        ):
            if gaps <= most_gaps:
                day.ranges[variable if place else "ghi"] = low, mean, high
    site_state = copy.copy(examples.site_state)
    site_state.weather = {day.date: day for day in days}
    arrays = examples.ends, examples.index, examples.clear, examples.training, examples.validation
    return Examples(site_state, examples.variable, *arrays)
