"""The agent's engine, made quick for a long history.

Features and graphs cost far less by the row when they get many rows, so forecasts are put off and then
worked out together. Each still comes out as it would have at its own time: the readings
that came since are hidden from it, and none waits beyond a change to anything that it can see.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sunahead_agent.engine.conditions import Conditions
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.forecast import Forecast
from sunahead_agent.engine.observer import Observer
from sunahead_agent.engine.reading import Reading
from sunahead_agent.features.window import Window
from sunahead_agent.model.model import Model
from sunahead_agent.times import HOUR

_BATCH = 512


class _Waiting(NamedTuple):
    variable: str
    outlook: bool
    conditions: Conditions
    measured_until: float
    heads: list[int]
    """How far each of the timeline's series reached."""


class BatchEngine(Engine):
    """Gives its forecasts out late, in their order, and without the flags that features raise."""

    def __init__(self, observer: Observer, model: Model) -> None:
        super().__init__(observer.site, model, observer=observer)
        observer.timeline.before_rewriting = self._catch_up
        self._waiting: list[_Waiting] = []
        self._made: list[Forecast] = []

    def take(self, readings: Sequence[Reading]) -> int:
        return self.observer.take(readings)  # scores wait too, or a forecast would learn from a later hour

    def forecast(self, time: int) -> list[Forecast]:
        return self._put_off(time, outlook=False)

    def outlook(self, time: int) -> list[Forecast]:
        return self._put_off(time, outlook=True)

    def rest(self) -> list[Forecast]:
        """The forecasts that have not been given out yet."""
        self._catch_up()
        made, self._made = self._made, []
        return made

    def _put_off(self, time: int, outlook: bool) -> list[Forecast]:
        observer = self.observer
        observer.advance(time)
        heads = [series.head for series in observer.timeline.series.values()]
        for variable in self.site.targets:
            measured_until = observer.sensors[variable].latest_time
            self._waiting.append(
                _Waiting(variable, outlook, self._conditions(variable, time), measured_until, heads)
            )
        return self.rest() if len(self._made) + len(self._waiting) >= _BATCH else []

    def _catch_up(self) -> None:
        waiting, self._waiting = self._waiting, []
        for each, window in zip(waiting, self._windows(waiting), strict=True):
            self.scorecards[each.variable].settle(self.observer.timeline, each.measured_until)
            make = self._outlook if each.outlook else self._forecast
            self._made.append(make(window, each.conditions))
        self._settle()

    def _windows(self, waiting: list[_Waiting]) -> list[Window]:
        """Nights go in a window of their own, which is seldom asked for any feature."""
        timeline, groups = self.observer.timeline, defaultdict(list)
        for number, (variable, outlook, (time, *_), *_) in enumerate(waiting):
            end = timeline.position(time - time % HOUR if outlook else time)
            groups[variable, "outlook" if outlook else timeline.lit(end)].append((number, end))
        windows: dict[int, Window] = {}
        for (variable, _), group in groups.items():
            # A graph rounds a lone row differently, and no figure may depend on what follows it.
            numbers, ends = zip(*(group * 2 if len(group) == 1 else group), strict=True)
            heads = np.array([waiting[number].heads for number in numbers]).T
            whole = Window(
                self.observer, variable, np.array(ends), dict(zip(timeline.series, heads, strict=True))
            )
            windows |= {number: whole.row(row) for row, number in enumerate(numbers)}
        return [windows[number] for number in range(len(waiting))]
