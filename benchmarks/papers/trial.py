"""A case by the hour, as the papers have their data, with the rows after its split to score on."""

import copy
import functools
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.cases import Case
from sunahead_agent.arrays import Floats
from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_agent.observations.weather import Weather
from sunahead_agent.times import DAY
from sunahead_trainer.comparison.measures import Measures, measures
from sunahead_trainer.evaluation.windows import Past, measured
from sunahead_trainer.history.weather_file import read_weather
from sunahead_trainer.methods.examples import Examples, TrainingData, observe
from sunahead_trainer.methods.published.parts.blend import hour_damping
from sunahead_trainer.methods.published.parts.horizon import Horizon, hour_horizon, outlook_horizon

_DIMMEST = 0.02
"""An hour whose clear-sky value is under this share of full sun counts as dark, as it does in training."""


class Trial:
    """One site's training data, and the examples after its split on which a bare model is scored."""

    def __init__(self, case: Case, weather: Path | None = None) -> None:
        """`weather` is a file of the weather forecasts that were out at the time, where there is one."""
        self.weather = weather
        table, site = case.table().resample("h", label="right", closed="right").mean(), case.settings().site
        self.data = TrainingData(table[: case.split], observe(table[: case.split], site), case.variable)
        whole = TrainingData(table, observe(table, site), case.variable)
        self.past = Past(table, whole.site_state)
        self.hours = whole.hour.subset(whole.hour.times >= case.split.timestamp())
        """The hours that are scored."""
        outlooks = whole.outlook
        midnights = (outlooks.times >= case.split.timestamp()) & (outlooks.ends % DAY_MINUTES == 0)
        self.days = outlooks.subset(midnights & outlooks.clear[:, :24].any(axis=1))
        """The outlooks issued at midnight."""
        self.unit = 1000 if case.variable == "power" else 1
        """Power is given in kW."""

    @functools.cached_property
    def hour(self) -> Horizon:
        return hour_horizon(self.data)

    @functools.cached_property
    def outlook(self) -> Horizon:
        horizon = outlook_horizon(self.data)
        assert horizon is not None
        return horizon

    def score(self, examples: Examples, index: Floats, day: int = 0, nights: bool = True) -> Measures:
        """Return the errors of the first slot or, for outlooks, of the first or second `day`.

        With `nights`, as most of the papers have it, the dark hours are added as zeros without error.
        """
        if examples.index.shape[1] > 1:
            examples = replace(examples, clear=examples.clear * (np.arange(48) // 24 == day))
        lit, scale = examples.clear > 0, examples.clear * examples.peak / self.unit
        dark = round(lit.sum() * self._dark_per_lit) if nights else 0
        forecast, actual = (
            np.pad((each * scale)[lit], (0, dark)) for each in (np.maximum(index, 0), examples.index)
        )
        return measures(forecast, actual)

    def days_with_weather_forecasts(self) -> Examples:
        """Return `days`, each with the weather forecast for that day that was out at its midnight."""
        assert self.weather is not None
        days, site_state = self.days, copy.copy(self.days.site_state)
        weather, to_come, site_state.weather = Weather(site_state.site), read_weather(self.weather), {}
        for midnight in days.times.tolist():
            while to_come and to_come[0].issued <= midnight:
                weather.take(to_come.pop(0))
            if (expected := weather.at(midnight)) and (ranges := expected.day_ranges(midnight)):
                date = datetime.fromtimestamp(midnight + DAY // 2, site_state.site.zone).date().isoformat()
                site_state.weather[date] = DayWeather(date, ranges)
        return replace(days, site_state=site_state, _features={})

    def smart_persistence(self) -> Floats:
        return self.hour.starting_index({self.hour.persisted: self.hours.feature(self.hour.persisted)})

    def damped_persistence(self) -> Floats:
        return self.hours.feature(self.hour.persisted) @ hour_damping(1)

    def yesterday(self) -> Floats:
        """Return the last measured day's values, as the indices that they would be on the two days ahead."""
        days = self.days
        values = measured(
            days.site_state, days.variable, days.ends[:, None] + 60 * (np.arange(48) % 24 - 24), 60
        )
        index = values / np.maximum(days.clear * days.peak, 1e-9)
        return np.where(np.isnan(index), days.feature(self.outlook.persisted)[:, :1], index)

    @functools.cached_property
    def _dark_per_lit(self) -> float:
        lit = np.mean(self.days.feature("clear_ahead:60:24") > _DIMMEST)
        return float((1 - lit) / lit)
