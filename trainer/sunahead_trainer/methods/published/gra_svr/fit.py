"""Fits an SVR for each season and cluster, to the days or windows that are similar to its centroid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.features.similar_days import WINDOW_SLOTS
from sunahead_agent.observations.timeline import DAY_MINUTES
from sunahead_trainer.methods.examples import Examples, TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted, FittedHorizon, GraphOutputs
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.gra_svr.grouping import Periods, centroid_rule, find_groups
from sunahead_trainer.methods.published.gra_svr.measured_weather import with_measured_weather
from sunahead_trainer.methods.published.gra_svr.svr import MOST_SAMPLES, fit_svr
from sunahead_trainer.methods.published.parts.assembly import (
    Notes,
    as_fitted_horizon,
    fit_horizons,
    forecast,
    weighted_sum,
    weighted_sum_in,
)
from sunahead_trainer.methods.published.parts.blend import PersistenceBlend, fit_blend
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon
from sunahead_trainer.methods.published.parts.network import Regressor
from sunahead_trainer.parallel import run_all

WEATHER = ("ghi", "dhi", "relative_humidity", "temp_air")
"""The paper's inputs. Each gives its minimum, mean and maximum."""
_FEWEST_DAYS = 30
"""An SVR learns from at least this many days or, for the hour, from as many windows as they have."""
_STARTS: dict[Effort, int] = {"quick": 1, "normal": 4, "paper": 100}
"""The runs of k-means++, of which the best is taken."""
_TIME_OF_YEAR = 2
"""This many columns at the head of a weather feature choose the season, and are no input to an SVR."""


@dataclass(frozen=True)
class Regressions:
    """The method's model: an SVR for each season and cluster."""

    horizon: Horizon
    variables: tuple[str, ...]
    """Those of `WEATHER` that the site has. The first measures the light."""
    clusters: dict[str, Any] = field(default_factory=dict)
    regressors: Sequence[Regressor] = ()
    notes: Notes = field(default_factory=dict)

    @property
    def features(self) -> list[str]:
        """The weather, the nearest day, and the clusters."""
        width, names = self.horizon.slot_minutes, ":".join(self.variables)
        if self.horizon.day_ahead:
            return [f"day_weather:{names}", f"nearest_day:{names}", "cluster"]
        return [f"hour_weather:{width}:{names}", f"nearest_hour:{width}:{names}", "cluster"]

    @property
    def level_column(self) -> int:
        """The column after the weather, which holds the index from which the SVRs forecast the change."""
        return 3 * len(self.variables)

    def samples(self, given: FeatureValues) -> Floats:
        return self.horizon.samples([], [given[name] for name in self.features[:2]])[:, _TIME_OF_YEAR:]

    def predict(self, given: FeatureValues) -> Floats:
        samples, weights = self.samples(given), self.horizon.samples([], [given["cluster"]])
        changes = np.zeros((len(self.regressors), len(samples)))
        for change, regressor, own in zip(changes, self.regressors, weights.T > 0, strict=True):
            if own.any():
                change[own] = regressor.predict(samples[own])
        return (samples[:, self.level_column] + weighted_sum(list(changes), weights)).reshape(
            -1, self.horizon.slots
        )

    def add_to(self, graph: GraphBuilder) -> tuple[str, None]:
        width = len(self.regressors[0].scaling.center)
        samples = self.horizon.samples_in(graph, [], self.features[:2])
        samples = graph.columns(samples, _TIME_OF_YEAR, _TIME_OF_YEAR + width)
        weights = self.horizon.samples_in(graph, [], ["cluster"])
        change = weighted_sum_in(graph, [each.add_to(graph, samples) for each in self.regressors], weights)
        index = graph.op("Add", graph.columns(samples, self.level_column, self.level_column + 1), change)
        return graph.op("Reshape", index, [-1, self.horizon.slots]), None


@dataclass(frozen=True)
class BlendBySource:
    """One blend for hours with a weather forecast, and one for those that repeat the last day's weather."""

    known: str
    """The feature that says which hours have a weather forecast."""
    trailing: PersistenceBlend
    announced: PersistenceBlend

    @property
    def features(self) -> list[str]:
        return [self.known, *self.trailing.features]

    @property
    def share(self) -> float:
        return self.trailing.share

    def predict(self, forecasts: Floats, given: FeatureValues) -> GraphOutputs:
        known = given[self.known] > 0
        announced, trailing = (each.predict(forecasts, given) for each in (self.announced, self.trailing))
        return np.where(known, announced[0], trailing[0]), np.where(
            known[..., None], announced[1], trailing[1]
        )

    def add_to(self, graph: GraphBuilder, forecasts: str) -> tuple[str, str]:
        known = graph.op("Greater", self.known, 0.0)
        announced, trailing = (each.add_to(graph, forecasts) for each in (self.announced, self.trailing))
        quantiles = graph.op("Where", graph.op("Unsqueeze", known, [2]), announced[1], trailing[1])
        return graph.op("Where", known, announced[0], trailing[0]), quantiles


def fit(data: TrainingData, effort: Effort) -> Fitted:
    variables = weather_variables(data)

    def hour(horizon: Horizon) -> tuple[FittedHorizon, Notes]:
        curves = horizon.examples.feature(horizon.lags(WINDOW_SLOTS))
        return as_fitted_horizon(fit_regressions(horizon, curves, variables, effort))

    def day_ahead(horizon: Horizon) -> tuple[FittedHorizon, Notes]:
        model = replace(
            fit_regressions(*whole_days(data.outlook, variables), variables, effort), horizon=horizon
        )
        told = Horizon(with_measured_weather(horizon.examples, variables), horizon.slot_minutes)
        trailing, announced = (fit_blend(each, forecast(model, each.examples)) for each in (horizon, told))
        fitted, notes = as_fitted_horizon(
            model, BlendBySource(f"weather_known:{':'.join(variables)}", trailing, announced)
        )
        return fitted, notes | {"blend_share_with_weather": announced.share}

    return fit_horizons(data, hour, day_ahead if _day_starts(data.outlook).any() else None, WEATHER)


def weather_variables(data: TrainingData) -> tuple[str, ...]:
    """Return those of `WEATHER` that the site has. Without GHI, the target measures the light."""
    return ("ghi" if "ghi" in data.sensors else data.variable, *(n for n in WEATHER[1:] if n in data.sensors))


def whole_days(outlooks: Examples, variables: tuple[str, ...]) -> tuple[Horizon, Floats]:
    """Return the paper's task, a day's hours at midnight from that day's weather, and each day's curve."""
    days = with_measured_weather(outlooks.subset(_day_starts(outlooks)), variables)
    days = replace(days, clear=days.clear * (np.arange(days.clear.shape[1]) < 24), training=~days.validation)
    clear = days.feature("clear_ahead:60:24")
    return Horizon(days, 60), days.index[:, :24] * clear / clear.max(axis=1, keepdims=True)


def fit_regressions(
    horizon: Horizon, curves: Floats, variables: tuple[str, ...], effort: Effort
) -> Regressions:
    """Cluster the examples by their `curves`, and fit an SVR to the similar periods of each cluster."""
    examples, model = horizon.examples, Regressions(horizon, variables)
    given, rows = horizon.feature_values(model.features), np.flatnonzero(examples.training)
    first = given[model.features[0]][rows, : _TIME_OF_YEAR + model.level_column].astype(float)
    periods = Periods(
        horizon.days[rows], first[:, :_TIME_OF_YEAR], first[:, _TIME_OF_YEAR:], curves[rows].astype(float)
    )
    floor = round(_FEWEST_DAYS * len(rows) / len(np.unique(periods.days)))
    groups = find_groups(periods, examples.site_state.site.latitude < 0, floor, _STARTS[effort])

    samples = model.samples(given)
    change = examples.index.ravel() - samples[:, model.level_column]
    similar = (np.isin(np.arange(len(examples)), rows[group.similar]) for group in groups)
    jobs = [(horizon.training_set(samples, change, own, MOST_SAMPLES[effort]), effort) for own in similar]
    regressors = run_all(fit_svr, jobs, "Searching for C and gamma")
    notes = {
        group.name: {
            "over_threshold": group.over_threshold,
            "learned_from": len(group.similar),
            **{name: float(getattr(each.estimator, name, 0)) for name in ("C", "gamma")},
        }
        for group, each in zip(groups, regressors, strict=True)
    }
    clusters = centroid_rule(model.features[0], periods, groups)
    return Regressions(horizon, variables, clusters, regressors, {"clusters": notes})


def _day_starts(outlooks: Examples) -> np.ndarray:
    """Return which outlooks were issued at the start of a training day that was measured."""
    return (outlooks.ends % DAY_MINUTES == 0) & outlooks.clear[:, :24].any(axis=1) & ~outlooks.validation
