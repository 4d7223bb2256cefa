"""The engine's work in batches, for a backtest of a long history.

Features and graphs cost far less by the row when they get many rows, so forecasts are put off and then
worked out together. Each still comes out as it would have at its own time: the readings
that came since are hidden from it, and none waits beyond a change to anything that it can see.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sunahead_agent.engine.conditions import Conditions, conditions
from sunahead_agent.engine.issuer import Issuer
from sunahead_agent.engine.surroundings import Outside, Surroundings
from sunahead_agent.features.window import Window
from sunahead_agent.forecast import Issue
from sunahead_agent.model.model import Model
from sunahead_agent.observations.reading import Reading
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.times import HOUR

_BATCH = 512
"""The most forecasts that are put off. More would save no time, and take more memory."""


class _Waiting(NamedTuple):
    """A forecast or an outlook that has been put off, with what must be noted at its own time."""

    variable: str
    outlook: bool
    conditions: Conditions
    outside: Outside
    measured_until: float
    """The time of the target's last usable reading."""
    heads: list[int]
    """How far each of the timeline's series reached."""


class BatchEngine:
    """Gives its forecasts out late, in their order, and without the flags that features raise."""

    outlook_is_outdated = False
    """A backtest keeps only the outlooks of full hours, so none is renewed in between."""

    def __init__(self, state: SiteState, model: Model, surroundings: Surroundings | None = None) -> None:
        """`state` has seen nothing yet. The caller may keep it, to score the forecasts afterwards.

        The caller gives `surroundings` the weather and the neighbours' skies, as early as it likes.
        """
        self._surroundings = surroundings or Surroundings(state.site, NeighbourSettings())
        state.timeline.before_rewriting = self._catch_up
        self._state = state
        self._model = model
        self._issuers = {variable: Issuer(model, variable) for variable in state.site.targets}
        self._waiting: list[_Waiting] = []
        self._made: list[Issue] = []

    def take(self, readings: Sequence[Reading]) -> int:
        return self._state.take(readings)  # scores wait too, or a forecast would learn from a later hour

    def forecast(self, time: int) -> list[Issue]:
        return self._put_off(time, outlook=False)

    def outlook(self, time: int) -> list[Issue]:
        return self._put_off(time, outlook=True)

    def rest(self) -> list[Issue]:
        """Return the forecasts that have not been given out yet."""
        self._catch_up()
        made, self._made = self._made, []
        return made

    def _put_off(self, time: int, outlook: bool) -> list[Issue]:
        state = self._state
        state.advance(time)
        outside = self._surroundings.at(time)
        self._surroundings.give_days(state, self._model, outside.weather)
        heads = [series.head for series in state.timeline.series.values()]
        for variable in self._issuers:
            now = conditions(state, variable, self._model.targets[variable].inputs, time)
            measured_until = state.sensor(variable).latest_time
            self._waiting.append(_Waiting(variable, outlook, now, outside, measured_until, heads))
        return self.rest() if len(self._made) + len(self._waiting) >= _BATCH else []

    def _catch_up(self) -> None:
        """Make all that was put off, each after learning from just the hours that had passed by its time."""
        waiting, self._waiting, timeline = self._waiting, [], self._state.timeline
        for each, window in zip(waiting, self._windows(waiting), strict=True):
            issuer = self._issuers[each.variable]
            issuer.settle(timeline, each.measured_until)
            make = issuer.outlook if each.outlook else issuer.forecast
            self._made.append(make(window, each.conditions, each.outside))
        for variable, issuer in self._issuers.items():
            issuer.settle(timeline, self._state.sensor(variable).latest_time)

    def _windows(self, waiting: list[_Waiting]) -> list[Window]:
        """Return each one's window. Nights share one of their own, which is seldom asked for any feature."""
        timeline, groups = self._state.timeline, defaultdict(list)
        for number, (variable, outlook, (time, *_), *_) in enumerate(waiting):
            end = timeline.position(time - time % HOUR if outlook else time)
            groups[variable, "outlook" if outlook else timeline.lit(end)].append((number, end))
        windows: dict[int, Window] = {}
        for (variable, _), group in groups.items():
            # A graph rounds a lone row differently, and no figure may depend on what follows it.
            numbers, ends = zip(*(group * 2 if len(group) == 1 else group), strict=True)
            heads = np.array([waiting[number].heads for number in numbers]).T
            whole = Window(
                self._state, variable, np.array(ends), dict(zip(timeline.series, heads, strict=True))
            )
            windows |= {number: whole.row(row) for row, number in enumerate(numbers)}
        return [windows[number] for number in range(len(waiting))]
