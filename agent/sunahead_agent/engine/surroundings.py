"""What the engine knows of the sky beyond its own sensors, and what it tells others of its own."""

import math
from datetime import datetime
from typing import NamedTuple

from sunahead_agent.engine.conditions import conditions
from sunahead_agent.features.window import DIMMEST
from sunahead_agent.model.model import Model
from sunahead_agent.observations.measured import LOWEST_SUN
from sunahead_agent.observations.neighbours import HIGHEST_SHARED_INDEX, Neighbour, Neighbours, Sky
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.series import CLEAR, SECONDS, VALUE
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.observations.timeline import DAY_MINUTES, DAYS_AHEAD
from sunahead_agent.observations.weather import ExpectedSky, Weather
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, MINUTE

_SHARED_MINUTES = 5
"""A shared index is the mean of this many minutes. Finer detail does not last from one site to the next."""
_GRID_CELLS_PER_DEGREE = 20
"""A shared position is rounded to 0.05 degrees, or about 5 km."""
_DAILY_FEATURES = ("day_weather", "nearest_day", "weather_known")
"""The features that read the weather of whole days."""


class Outside(NamedTuple):
    """The weather that was out at one issue time, and the neighbours' skies then. It never changes."""

    weather: ExpectedSky | None
    neighbours: tuple[Neighbour, ...]


class Surroundings:
    """The weather forecasts and the neighbours of one site."""

    def __init__(self, site: Site, settings: NeighbourSettings) -> None:
        self.weather = Weather(site)
        self.neighbours = Neighbours(site, settings)
        self._days_given: tuple[ExpectedSky, SiteState, str, int] | None = None

    def at(self, time: float) -> Outside:
        return Outside(self.weather.at(time), self.neighbours.at(time))

    def give_days(self, state: SiteState, model: Model, expected: ExpectedSky | None) -> None:
        """For a model that reads whole days' weather, sum the coming days up from the hourly forecasts."""
        if expected is None or self._days_given == (expected, state, model.id, state.today):
            return
        self._days_given = expected, state, model.id, state.today
        if not _reads_days(model):
            return
        state.timeline.before_rewriting()
        for start in range(state.today, state.today + DAYS_AHEAD * DAY, DAY):
            if ranges := expected.day_ranges(start):
                date = datetime.fromtimestamp(start + DAY // 2, state.site.zone).date()
                state.take_weather(DayWeather(date.isoformat(), ranges))


def _reads_days(model: Model) -> bool:
    features = (feature for target in model.targets.values() for feature in target.outlook.features)
    return any(name in feature for feature in features for name in _DAILY_FEATURES)


def shared_position(site: Site) -> tuple[float, float]:
    """Return the latitude and longitude that a site gives its neighbours."""
    cells = _GRID_CELLS_PER_DEGREE
    return round(site.latitude * cells) / cells, round(site.longitude * cells) / cells


class OwnSky:
    """Tells a site's sky from its first target, or from its GHI sensor if it forecasts only the beam."""

    def __init__(self, site: Site) -> None:
        self._variable = next((target for target in site.targets if target != "dni"), "ghi")
        self._position = shared_position(site)
        self._last_minute = 0

    def newest(self, state: SiteState) -> Sky | None:
        """Return the sky at the last reading: at most once a minute, by day, and from sound readings only."""
        variable, timeline = self._variable, state.timeline
        latest = state.sensor(variable).latest_time
        if not math.isfinite(latest) or (minute := math.ceil(latest / MINUTE)) == self._last_minute:
            return None
        self._last_minute = minute
        end = timeline.position(minute * MINUTE)
        if end < _SHARED_MINUTES or timeline.sky.sun.elevation.item(end) < LOWEST_SUN:
            return None
        now = conditions(state, variable, (), math.ceil(latest))
        if now.quality != "ok" or now.blind or variable not in timeline.series:
            return None
        if timeline.series[variable].suspect[end - _SHARED_MINUTES : end].any():
            return None
        sums = timeline.sums(variable, (minute - _SHARED_MINUTES) * MINUTE, _SHARED_MINUTES, 1)[0].tolist()
        if sums[CLEAR] <= DIMMEST * timeline.peak[variable].item(end // DAY_MINUTES) * sums[SECONDS]:
            return None
        index = round(min(max(sums[VALUE] / sums[CLEAR], 0), HIGHEST_SHARED_INDEX), 3)
        return Sky(state.site.id, math.ceil(latest), index, *self._position)
