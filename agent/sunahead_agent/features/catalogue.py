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
from sunahead_agent.features import components, lags, minutes, own_sky, sensors, similar_days
from sunahead_agent.features.columns import Columns
from sunahead_agent.features.window import Window, cached_per_window
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.site import Site
from sunahead_agent.variables import VARIABLES

_FUNCTIONS: tuple[Callable[..., Columns], ...] = (
    own_sky.sky_state,
    own_sky.sky_history,
    own_sky.fine_history,
    minutes.minute_history,
    minutes.reading_age,
    own_sky.recent_days,
    own_sky.like_days,
    own_sky.sun_path,
    own_sky.outlook_history,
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
_MOST_DIGITS = 5
"""A longer number in a name is refused: no span is that long, and it could exhaust the memory."""


_Call = tuple[Callable[..., Columns], tuple[str | int, ...]]


@functools.lru_cache(maxsize=256)
def parse_feature(name: str, target: str = "target") -> list[_Call]:
    """The function and arguments of each part of a name. Raises LookupError for one that this agent lacks."""
    return [_parse(part, target) for part in name.split("+")]


@cached_per_window
def feature(window: Window, name: str) -> Floats:
    """The feature's values, as a finite float32 row for each issue time."""
    parts = [function(window, *arguments) for function, arguments in parse_feature(name, window.target)]
    columns = [column.ravel() for part in parts for column in part.values()]
    return np.ascontiguousarray(np.array(columns, np.float32).T)


@functools.cache
def column_names(name: str) -> tuple[str, ...]:
    """The names of a feature's columns, in their order, such as `sky_history.latest`.

    They depend on no reading and no site, so they are read off a site that has measured nothing.
    """
    nowhere = SiteState(Site("nowhere", 0, 0, 0, "UTC"), 0, {})
    window = Window(nowhere, "ghi", np.array([nowhere.timeline.position(0)]))
    return tuple(
        f"{part}.{column}"
        for part, (function, arguments) in zip(name.split("+"), parse_feature(name, "ghi"), strict=True)
        for column in function(window, *arguments)
    )


def _parse(name: str, target: str) -> _Call:
    head, *words = name.split(":")
    try:
        function = _BY_NAME[head]
        inspect.signature(function).bind("window", *words)
    except (KeyError, TypeError):
        raise LookupError(name) from None
    if not all(
        word in (*VARIABLES, "target") or (word.isdecimal() and len(word) <= _MOST_DIGITS) for word in words
    ):
        raise LookupError(name)
    words = [target if word == "target" else word for word in words]
    return function, tuple(int(word) if word.isdecimal() else word for word in words)
