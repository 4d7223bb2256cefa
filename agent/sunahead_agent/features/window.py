"""The past as seen from one or many issue times. It cannot be asked for a later reading."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.variables import IN_PLANE

HIGHEST_INDEX = 2.0
_DIMMEST = 0.02
"""Of full sun: under this reference an index is not defined."""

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
        found = window.memory.get(key)
        if found is None:
            found = window.memory[key] = function(window, *arguments)
        return found

    return recall  # type: ignore[return-value]


class Window:
    """Results have a row for each issue time. Spans are [starts, ends], in minutes from that time."""

    among: "tuple[Window, slice] | None" = None

    def __init__(
        self, site_state: SiteState, target: str, ends: Ints, heard: Mapping[str, Ints] | None = None
    ) -> None:
        """`ends` are timeline positions. `heard` hides a sensor's readings from an earlier one on, by row."""
        self.site_state = site_state
        self.timeline = site_state.timeline
        self.target = target
        self.ends = ends
        self.flags: list[str] = []
        """What a feature wants the forecast to say about itself."""
        self.memory: dict[Any, Any] = {}
        self._heard = heard or {}
        self._ends = ends[:, None, None]
        self._days = ends // DAY_MINUTES

    def __len__(self) -> int:
        return len(self.ends)

    def row(self, number: int) -> "Window":
        """One issue time. What is `remembered` of it is worked out for all at once, which is far quicker."""
        row = slice(number, number + 1)
        heard = {variable: ends[row] for variable, ends in self._heard.items()}
        window = Window(self.site_state, self.target, self.ends[row], heard)
        window.among = self, row
        return window

    def back_to(self, ends: Ints) -> "Window":
        """The same rows, each as seen from an earlier position."""
        return Window(self.site_state, self.target, ends, self._heard)

    def has(self, variable: str) -> bool:
        return variable in self.timeline.series

    def sums(self, variables: Sequence[str], spans: Ints) -> Floats:
        """(variables, rows, spans, 4): the series' four columns over each span."""
        edges = self._ends + np.minimum(spans, 0)
        totals = np.array([self._totals(variable, edges) for variable in variables])
        return totals[:, :, 1] - totals[:, :, 0]

    def mean(self, variable: str, spans: Ints) -> Floats:
        """In the variable's unit; NaN where nothing was measured."""
        return self.means((variable,), spans)[0]

    def means(self, variables: Sequence[str], spans: Ints) -> Floats:
        """As `mean`, for several variables at once, along a new first axis."""
        sums = self.sums(variables, spans)
        seconds = sums[..., SECONDS]
        return sums[..., VALUE] / np.where(seconds > 0.5, seconds, np.nan)

    def index(self, variable: str, spans: Ints) -> Floats:
        """The clear-sky index; NaN where nothing was measured or it was too dark to tell."""
        return index_of(self.sums((variable,), spans)[0], self.peak(variable))

    @cached_per_window
    def peak(self, variable: str) -> Floats:
        """What the variable would read in full sun, as one column."""
        return self.timeline.peak[variable].take(self._days)[:, None]

    def clear(self, variable: str, spans: Ints) -> Floats:
        """The mean reference. For a learned curve, today's stands for every other day's."""
        totals, positions = self.timeline.clear[variable], self._ends + spans
        days = self._days[:, None, None]
        if variable in IN_PLANE and np.count_nonzero(later := positions // DAY_MINUTES - days):
            whole_day = totals.take((days + 1) * DAY_MINUTES) - totals.take(days * DAY_MINUTES)
            edges = totals.take(positions - later * DAY_MINUTES) + later * whole_day
        else:
            edges = totals.take(positions)
        means = (edges[:, 1] - edges[:, 0]) / (spans[1] - spans[0])
        return np.where(means > 1e-7 * self.peak(variable), means, 0)  # the dark is exactly zero

    @cached_per_window
    def clear_around(self, width: int, count: int) -> Floats:
        """The target's reference in the last block of `width` minutes and in each of the next `count`."""
        return self.clear(self.target, blocks(width, count + 1, width * count))

    def clear_ahead(self, width: int, count: int) -> Floats:
        return self.clear_around(width, count)[:, 1:]

    def sun_height(self, spans: Ints) -> Floats:
        """The mean sine of the sun's elevation."""
        edges = self.timeline.sun_height.take(self._ends + spans)
        return (edges[:, 1] - edges[:, 0]) / (spans[1] - spans[0])

    def _totals(self, variable: str, edges: Ints) -> Floats:
        series = self.timeline.series.get(variable)
        if series is None:
            return np.zeros((*edges.shape, 4))
        if variable in self._heard:
            edges = np.minimum(edges, self._heard[variable][:, None, None])
        return series.at(edges)


def index_of(sums: Floats, peak: Floats) -> Floats:
    clear = sums[..., CLEAR]
    # Longer spans hold nights, so the bar stops rising at an hour's worth of light.
    bar = (np.minimum(sums[..., SECONDS], 3600.0) + 1.0) * (_DIMMEST * peak)
    return np.minimum(sums[..., VALUE] / np.where(clear > bar, clear, np.nan), HIGHEST_INDEX)


def fill(values: Floats, default: Floats | float) -> Floats:
    return np.where(values == values, values, default)


def has_gaps(values: Floats) -> bool:
    return bool(np.count_nonzero(np.isnan(values)))  # which is quicker than any()


def fill_forward(values: Floats, default: Floats | float) -> Floats:
    """Replace each NaN by the value before it in its row, or by `default` where there is none."""
    if not has_gaps(values):
        return values
    places, known = np.arange(values.size).reshape(values.shape), values == values
    known[:, 0] = True  # so that no row reaches into the one before
    return fill(values.take(np.maximum.accumulate(places * known, axis=1)), default)
