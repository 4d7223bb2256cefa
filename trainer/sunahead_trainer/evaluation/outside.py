"""What a backtest is given beside the site's own history: past weather forecasts, and neighbours' skies."""

import heapq
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from sunahead_agent.engine.surroundings import OwnSky, Surroundings, shared_position
from sunahead_agent.observations.neighbours import Sky
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.weather import WeatherForecast
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.table import rows


class SharedSkies:
    """All that one site's agent would have shared, had it been given a history."""

    def __init__(self, table: pd.DataFrame, site: Site) -> None:
        self.site = site
        self.times, self.indices = array("q"), array("d")
        state, own_sky = SiteState(site, 0, {}), OwnSky(site)
        for _, readings in rows(table):
            state.take(readings)
            if sky := own_sky.newest(state):
                self.times.append(sky.time)
                self.indices.append(sky.clear_sky_index)

    def __iter__(self) -> Iterator[Sky]:
        position = shared_position(self.site)
        return (Sky(self.site.id, *each, *position) for each in zip(self.times, self.indices, strict=True))


class OutsideHistory(NamedTuple):
    """The weather forecasts, oldest first, and the skies of the sites that `listening` may pick."""

    weather: Sequence[WeatherForecast] = ()
    skies: Sequence[SharedSkies] = ()
    listening: NeighbourSettings = NeighbourSettings()

    @property
    def name(self) -> str:
        """What it holds, in words; empty where it holds nothing."""
        return " and ".join(["weather"] * bool(self.weather) + ["neighbours"] * bool(self.skies))


NOTHING_OUTSIDE = OutsideHistory()


class OutsideFeed:
    """Hands an `OutsideHistory` to an engine's surroundings as its time comes."""

    def __init__(self, history: OutsideHistory, site: Site) -> None:
        self.surroundings = Surroundings(site, history.listening)
        self._weather = list(reversed(history.weather))
        self._skies = heapq.merge(*history.skies, key=lambda sky: sky.time)
        self._next_sky = next(self._skies, None)

    def advance(self, time: float) -> None:
        """Hand over all that was issued or shared up to `time`."""
        while self._weather and self._weather[-1].issued <= time:
            self.surroundings.weather.take(self._weather.pop())
        while self._next_sky and self._next_sky.time <= time:
            self.surroundings.neighbours.take(self._next_sky)
            self._next_sky = next(self._skies, None)
