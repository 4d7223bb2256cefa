"""Features by name. A graph's inputs are named for the features that fill them.

A name is a function's, then its arguments, joined by colons: `index:target:15:8`. The word `target`
stands for the variable being forecast. Names joined by `+` give their columns side by side. Released
models rely on these definitions, so a feature is never changed: a new one is added beside it.
"""

import functools
import inspect
from collections.abc import Callable

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features import components, lags, sensors, similar_days, target
from sunahead_agent.features.window import Window, cached_per_window
from sunahead_agent.variables import VARIABLES

_FUNCTIONS: tuple[Callable[..., Floats], ...] = (
    target.sky_state,
    target.sky_history,
    target.fine_history,
    target.recent_days,
    target.like_days,
    target.sun_path,
    target.outlook_history,
    sensors.other_light,
    sensors.other_days,
    sensors.weather,
    lags.index,
    lags.lags,
    lags.hourly_lags,
    lags.embedding,
    lags.persisted,
    lags.other_index,
    lags.mean,
    lags.slots_ahead,
    lags.clear_ahead,
    lags.extraterrestrial_ahead,
    lags.sun_angles,
    components.lag_components,
    similar_days.hour_weather,
    similar_days.nearest_hour,
    similar_days.day_weather,
    similar_days.nearest_day,
    similar_days.weather_known,
)
_BY_NAME = {function.__name__: function for function in _FUNCTIONS}


_Call = tuple[Callable[..., Floats], tuple[str | int, ...]]


@functools.lru_cache(maxsize=256)
def parse_feature(name: str, target: str = "target") -> list[_Call]:
    """Raises LookupError for a feature that this agent lacks."""
    return [_parse(part, target) for part in name.split("+")]


@cached_per_window
def feature(window: Window, name: str) -> Floats:
    """A finite float32 row for each issue time."""
    parts = [function(window, *arguments) for function, arguments in parse_feature(name, window.target)]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def _parse(name: str, target: str) -> _Call:
    head, *words = name.split(":")
    try:
        function = _BY_NAME[head]
        inspect.signature(function).bind("window", *words)
    except (KeyError, TypeError):
        raise LookupError(name) from None
    if not all(word in (*VARIABLES, "target") or (word.isdecimal() and len(word) < 6) for word in words):
        raise LookupError(name)
    words = [target if word == "target" else word for word in words]
    return function, tuple(int(word) if word.isdecimal() else word for word in words)
