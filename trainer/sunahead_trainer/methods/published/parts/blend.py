"""Makes a paper's bare forecast one that a site can rely on, by a blend with persistence and a band.

The forecast is blended with damped persistence by as much as the validation rows say, since a fortnight
is too little for the papers' models. The errors that remain on those rows give the quantiles.
"""

from dataclasses import dataclass, replace

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import LEVELS
from sunahead_agent.model.present_sky import SKY_FEATURE
from sunahead_trainer.methods.fitted import GraphOutputs
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.clustering import kmeans_plus_plus
from sunahead_trainer.methods.published.parts.horizon import FeatureValues, Horizon
from sunahead_trainer.methods.published.parts.network import Scaling

_USUAL_SHARE, _LEAST_SHARE = 0.5, 0.1
"""The method's share of the blend before there is any evidence, and the least that it is ever given."""
_DAYS_TO_TRUST = 6
"""A share fitted to this many validation days counts as much as the usual one."""
_DAYS_TO_HALF = 40
"""With this many training days the hour's share is at most a half: one spell of weather proves little."""
_DAYS_PER_SKY, _MOST_SKIES = 4, 8
"""The band is fitted apart for one more kind of sky with every four validation days, up to eight."""
_NEARNESS = 2
"""A typical sky's weight is exp(-_NEARNESS x its squared distance), in standard deviations."""
_HOUR_DAMPING, _HOUR_DAMPING_PER_HOUR = (0.12, 0.05), (0.16, 0.12)
"""The weights of the last two hours and the last week at no lead, and how they grow with it. The last slot
has the rest."""
_OUTLOOK_DAMPING = (0.15, 0.1, 0.75)
"""The weights of the last day, the last three days and the last week, at every lead."""


@dataclass(frozen=True)
class PersistenceBlend:
    """Mixes a method's forecast with damped persistence, and puts a band round the result."""

    horizon: Horizon
    share: float
    """The method's part of the blend, from 0 to 1."""
    residuals: "ResidualQuantiles"

    @property
    def features(self) -> list[str]:
        return [self.horizon.persisted, self.residuals.feature]

    def predict(self, forecasts: Floats, given: FeatureValues) -> GraphOutputs:
        base = given[self.horizon.persisted] @ _damping(self.horizon)
        mean = base + self.share * (forecasts - base)
        return mean, (mean @ _quantile_rows(self.horizon))[..., None] + self.residuals.offsets(given)

    def add_to(self, graph: GraphBuilder, forecasts: str) -> tuple[str, str]:
        base = graph.op("MatMul", self.horizon.persisted, (1 - self.share) * _damping(self.horizon))
        mean = graph.op("Add", base, graph.op("Mul", forecasts, self.share))
        centres = graph.op("Unsqueeze", graph.op("MatMul", mean, _quantile_rows(self.horizon)), [2])
        return mean, graph.op("Add", centres, self.residuals.add_to(graph))


@dataclass(frozen=True)
class ResidualQuantiles:
    """Quantiles of the error under a few typical skies, blended by how near the present one is to each."""

    feature: str
    scaling: Scaling
    skies: Floats
    """The typical skies, as scaled values of `feature`."""
    errors: Floats
    """For each sky and each window, how far p10, p50 and p90 lie from the mean, as clear-sky indices."""

    def nearness(self, given: FeatureValues) -> Floats:
        """Return each row's weight for each typical sky. A row's weights add up to one."""
        distances = np.square(self.scaling.apply(given[self.feature])[:, None] - self.skies).sum(axis=2)
        weights = np.exp(_NEARNESS * (distances.min(axis=1, keepdims=True) - distances))
        return weights / weights.sum(axis=1, keepdims=True)

    def offsets(self, given: FeatureValues) -> Floats:
        return np.tensordot(self.nearness(given), self.errors, 1)

    def add_to(self, graph: GraphBuilder) -> str:
        # A point's own square is the same for every sky, and drops out of the softmax.
        points = self.scaling.add_to(graph, self.feature)
        squares = np.square(self.skies).sum(axis=1)
        scores = graph.op("Gemm", points, 2 * _NEARNESS * self.skies.T, -_NEARNESS * squares)
        offsets = graph.op("MatMul", graph.op("Softmax", scores), self.errors.reshape(len(self.skies), -1))
        return graph.op("Reshape", offsets, [-1, *self.errors.shape[1:]])


def fit_blend(horizon: Horizon, forecasts: Floats) -> PersistenceBlend:
    """Fit the method's share, and then the band, to the validation rows.

    `forecasts` has a row for each of the horizon's examples, from a model that saw no validation row.
    """
    examples = horizon.examples
    base = examples.feature(horizon.persisted) @ _damping(horizon)
    # The best share is the least-squares slope of persistence's error on the method's departure from it.
    departure, error = forecasts - base, examples.index - base
    weighted = np.square(examples.clear) * examples.validation[:, None] * departure
    slope = np.clip((weighted * error).sum() / ((weighted * departure).sum() + 1e-9), 0, 1)
    training_days, validation_days = map(horizon.count_days, (examples.training, examples.validation))
    share = (validation_days * slope + _DAYS_TO_TRUST * _USUAL_SHARE) / (validation_days + _DAYS_TO_TRUST)
    most = 1 if horizon.day_ahead else training_days / (training_days + _DAYS_TO_HALF)
    share = round(max(min(float(share), most), _LEAST_SHARE), 3)
    return PersistenceBlend(horizon, share, _fit_residuals(horizon, base + share * departure))


def _fit_residuals(horizon: Horizon, mean: Floats) -> ResidualQuantiles:
    rows = horizon.examples.validation
    examples = horizon.examples.subset(rows)
    feature = horizon.persisted if horizon.day_ahead else SKY_FEATURE
    states = examples.feature(feature).astype(float)
    scaling = Scaling.of(states)
    points = scaling.apply(states)
    days = horizon.count_days(rows)
    count = min(1 + days // _DAYS_PER_SKY, _MOST_SKIES, len(np.unique(points.round(3), axis=0)))
    residuals = ResidualQuantiles(
        feature, scaling, kmeans_plus_plus(points, count, 1).cluster_centers_, np.empty(0)
    )
    nearness = residuals.nearness({feature: states}).T

    lit = examples.clear > 0
    if horizon.day_ahead:  # the error hardly grows with the lead, so all hours are pooled
        errors = examples.index - mean[rows]
        table = [[_quantiles(errors, near[:, None] * lit)] * horizon.slots for near in nearness]
    else:
        errors = np.column_stack((examples.index, examples.hour_index)) - mean[rows] @ _quantile_rows(horizon)
        lit = np.column_stack((lit, lit.any(axis=1)))
        table = [
            [_quantiles(column, near * weights) for column, weights in zip(errors.T, lit.T, strict=True)]
            for near in nearness
        ]
    return replace(residuals, errors=np.array(table))


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """Return the weighted p10, p50 and p90."""
    order = np.argsort(values, axis=None, kind="stable")
    reached = np.cumsum(weights.ravel()[order])
    return values.ravel()[order][np.searchsorted(reached, reached[-1] * np.array(LEVELS))]


def hour_damping(slots: int) -> Floats:
    """Return damped persistence: for each of the hour's slots, a column of weights for `persisted`."""
    lead_hours = (np.arange(slots) + 0.5) / slots
    two_hours, week = np.array(_HOUR_DAMPING)[:, None] + np.outer(_HOUR_DAMPING_PER_HOUR, lead_hours)
    return np.stack((1 - two_hours - week, two_hours, week))


def _damping(horizon: Horizon) -> Floats:
    if horizon.day_ahead:
        return np.column_stack([_OUTLOOK_DAMPING] * horizon.slots)
    return hour_damping(horizon.slots)


def _quantile_rows(horizon: Horizon) -> Floats:
    """Return the matrix that takes the slots to the windows with a band: each slot, and the whole hour."""
    slots = np.eye(horizon.slots)
    return slots if horizon.day_ahead else np.column_stack((slots, slots.mean(axis=1)))
