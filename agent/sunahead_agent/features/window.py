"""The past as seen from one or many issue times. It cannot be asked for a later reading."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.times import HOUR
from sunahead_agent.variables import IN_PLANE

HIGHEST_INDEX = 2.0
"""A clear-sky index is cut off here. Bright cloud edges stay below it; more comes from a poor reference."""
DIMMEST = 0.02
"""The share of full sun under which a reference is too dark for an index to be defined."""
_ROUNDING = 1e-7
"""The share of full sun under which a reference is only the rounding error of its running totals."""

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def blocks(width: int, count: int, end: int = 0) -> Ints:
    """Spans for `Window`: `count` blocks of `width` minutes up to minute `end`, oldest first."""
    starts = end - width * np.arange(count, 0, -1)
    return np.stack((starts, starts + width))


def cached_per_window(function: Function) -> Function:
    """Work out a function of a window, and of hashable arguments, once for that window.

    A `Window.row` gets its part of the whole window's result, which must then take a slice of rows.
    """

    @functools.wraps(function)
    def recall(window: "Window", *arguments: Any) -> Any:
        if window.among:
            whole, row = window.among
            return recall(whole, *arguments)[row]
        key = function, arguments
        found = window.cache.get(key)
        if found is None:
            found = window.cache[key] = function(window, *arguments)
        return found

    return recall  # type: ignore[return-value]


class Window:
    """A site's past and its sky, as they were known at each of some issue times.

    Every result has a row for each issue time. Spans are two rows, their starts and their ends, in minutes
    from the issue time; `blocks` makes them. Readings are cut off at the issue time, whatever is asked.
    """

    among: "tuple[Window, slice] | None" = None
    """For a window that `row` made: the whole window, and its place in that."""

    def __init__(
        self,
        site_state: SiteState,
        target: str,
        ends: Ints,
        heard: Mapping[str, Ints] | None = None,
        only_target: bool = False,
    ) -> None:
        """`ends` are the issue times, as timeline positions.

        `heard` gives, for a sensor and each row, an earlier position from which its readings are hidden.
        """
        self.site_state = site_state
        self.timeline = site_state.timeline
        self.target = target
        self.ends = ends
        self.flags: list[str] = []
        """What a feature wants the forecast to say about itself."""
        self.cache: dict[Any, Any] = {}
        """The results that `cached_per_window` keeps."""
        self._heard = heard or {}
        self._only_target = only_target
        self._ends = ends[:, None, None]
        self._days = ends // DAY_MINUTES

    def __len__(self) -> int:
        return len(self.ends)

    def row(self, number: int) -> "Window":
        """One issue time. What is `cached_per_window` is worked out for all rows at once, to save time."""
        row = slice(number, number + 1)
        heard = {variable: ends[row] for variable, ends in self._heard.items()}
        window = Window(self.site_state, self.target, self.ends[row], heard, self._only_target)
        window.among = self, row
        return window

    def back_to(self, ends: Ints) -> "Window":
        """The same rows, each as seen from an earlier position."""
        return Window(self.site_state, self.target, ends, self._heard, self._only_target)

    def alone(self) -> "Window":
        """The same rows, as if the site had no sensor but the target's."""
        return Window(self.site_state, self.target, self.ends, self._heard, only_target=True)

    def has(self, variable: str) -> bool:
        """Whether the window holds any reading of the variable."""
        return variable in self.timeline.series and (variable == self.target or not self._only_target)

    def sums(self, variable: str, spans: Ints) -> Floats:
        """The four columns of the variable's `Series` over each span, as (rows, spans, 4)."""
        if not self.has(variable):
            return np.zeros((len(self), spans.shape[1], 4))
        known_until = self._ends
        if variable in self._heard:
            known_until = np.minimum(known_until, self._heard[variable][:, None, None])
        totals = self.timeline.series[variable].at(np.minimum(self._ends + spans, known_until))
        return totals[:, 1] - totals[:, 0]

    def mean(self, variable: str, spans: Ints) -> Floats:
        """In the variable's unit; NaN where nothing was measured."""
        sums = self.sums(variable, spans)
        seconds = sums[..., SECONDS]
        return sums[..., VALUE] / np.where(seconds > 0.5, seconds, np.nan)

    def index(self, variable: str, spans: Ints) -> Floats:
        """The clear-sky index; NaN where nothing was measured or it was too dark to tell."""
        return index_of(self.sums(variable, spans), self.peak(variable))

    @cached_per_window
    def peak(self, variable: str) -> Floats:
        """What the variable would read in full sun, as one column."""
        return self.timeline.peak[variable].take(self._days)[:, None]

    def clear(self, variable: str, spans: Ints) -> Floats:
        """The mean reference. For a learned curve, today's stands for every other day's."""
        totals, positions = self.timeline.clear[variable], self._ends + spans
        days = self._days[:, None, None]
        later = positions // DAY_MINUTES - days  # how many days after its issue time's each edge lies
        if variable in IN_PLANE and later.any():
            whole_day = totals.take((days + 1) * DAY_MINUTES) - totals.take(days * DAY_MINUTES)
            edges = totals.take(positions - later * DAY_MINUTES) + later * whole_day
        else:
            edges = totals.take(positions)
        means = (edges[:, 1] - edges[:, 0]) / (spans[1] - spans[0])
        return np.where(means > _ROUNDING * self.peak(variable), means, 0)  # the dark is exactly zero

    @cached_per_window
    def clear_around(self, width: int, count: int) -> Floats:
        """The target's reference in the last block of `width` minutes and in each of the next `count`."""
        return self.clear(self.target, blocks(width, count + 1, width * count))

    def clear_ahead(self, width: int, count: int) -> Floats:
        """The target's reference in each of the next `count` blocks of `width` minutes."""
        return self.clear_around(width, count)[:, 1:]

    def sun_height(self, spans: Ints) -> Floats:
        """The mean sine of the sun's elevation."""
        edges = self.timeline.sun_height.take(self._ends + spans)
        return (edges[:, 1] - edges[:, 0]) / (spans[1] - spans[0])


def index_of(sums: Floats, peak: Floats) -> Floats:
    """The clear-sky index from a series' sums, where `peak` is what the sensor would read in full sun."""
    clear = sums[..., CLEAR]
    # Longer spans hold nights, so the bar stops rising at an hour's worth of light.
    bar = (np.minimum(sums[..., SECONDS], HOUR) + 1.0) * (DIMMEST * peak)
    return np.minimum(sums[..., VALUE] / np.where(clear > bar, clear, np.nan), HIGHEST_INDEX)


def fill(values: Floats, default: Floats | float) -> Floats:
    """Replace each NaN by `default`."""
    return np.where(np.isnan(values), default, values)


def has_gaps(values: Floats) -> bool:
    return bool(np.isnan(values).any())


def fill_forward(values: Floats, default: Floats | float) -> Floats:
    """Replace each NaN by the value before it in its row, or by `default` where there is none."""
    if not has_gaps(values):
        return values
    rows, columns = values.shape
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(columns)), axis=1)
    return fill(values[np.arange(rows)[:, None], last_known], default)
