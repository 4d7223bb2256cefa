"""From a paper's bare forecast to one that a site can rely on: a safety blend, and quantiles.

The forecast is blended with damped persistence by as much as the validation rows say, since a fortnight
is too little for the papers' models. The errors that remain on those rows give the quantiles.
"""

from dataclasses import dataclass, replace

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.forecast import LEVELS
from sunahead_trainer.methods import sky_clusters
from sunahead_trainer.methods.fitted import Indices
from sunahead_trainer.methods.graphs import GraphBuilder
from sunahead_trainer.methods.published.parts.clustering import plus_plus
from sunahead_trainer.methods.published.parts.horizon import Given, Horizon
from sunahead_trainer.methods.published.parts.network import Scaling

_USUAL_SHARE, _LEAST_SHARE = 0.5, 0.1
_DAYS_TO_TRUST = 6
"""A share fitted to this many validation days counts as much as the usual one."""
_DAYS_TO_HALF = 40
"""With this many training days the hour's share is at most a half: one spell of weather proves little."""
_DAYS_PER_SKY, _MOST_SKIES = 4, 8


@dataclass(frozen=True)
class PersistenceBlend:
    horizon: Horizon
    share: float
    """The method's part of the blend."""
    spread: "ResidualQuantiles"

    @property
    def features(self) -> list[str]:
        return [self.horizon.persisted, self.spread.feature]

    def predict(self, forecasts: Floats, given: Given) -> Indices:
        base = given[self.horizon.persisted] @ _damping(self.horizon)
        mean = base + self.share * (forecasts - base)
        return mean, (mean @ _quantile_rows(self.horizon))[..., None] + self.spread.offsets(given)

    def add_to(self, graph: GraphBuilder, forecasts: str) -> tuple[str, str]:
        base = graph.op("MatMul", self.horizon.persisted, (1 - self.share) * _damping(self.horizon))
        mean = graph.op("Add", base, graph.op("Mul", forecasts, self.share))
        centres = graph.op("Unsqueeze", graph.op("MatMul", mean, _quantile_rows(self.horizon)), [2])
        return mean, graph.op("Add", centres, self.spread.add_to(graph))


@dataclass(frozen=True)
class ResidualQuantiles:
    """Quantiles of the error under a few typical skies, blended by how near the present one is to each."""

    feature: str
    scaling: Scaling
    skies: Floats
    errors: Floats
    """(skies, rows of quantiles, 3)."""

    def nearness(self, given: Given) -> Floats:
        distances = np.square(self.scaling.apply(given[self.feature])[:, None] - self.skies).sum(axis=2)
        weights = np.exp(2 * (distances.min(axis=1, keepdims=True) - distances))
        return weights / weights.sum(axis=1, keepdims=True)

    def offsets(self, given: Given) -> Floats:
        return np.tensordot(self.nearness(given), self.errors, 1)

    def add_to(self, graph: GraphBuilder) -> str:
        # A point's own square is the same for every sky, and drops out of the softmax.
        points = self.scaling.add_to(graph, self.feature)
        scores = graph.op("Gemm", points, 4 * self.skies.T, -2 * np.square(self.skies).sum(axis=1))
        offsets = graph.op("MatMul", graph.op("Softmax", scores), self.errors.reshape(len(self.skies), -1))
        return graph.op("Reshape", offsets, [-1, *self.errors.shape[1:]])


def fit_blend(horizon: Horizon, forecasts: Floats) -> PersistenceBlend:
    """`forecasts` has a row for each of the horizon's examples, and never learned from a validation row."""
    examples = horizon.examples
    base = examples.feature(horizon.persisted) @ _damping(horizon)
    weighted = np.square(examples.clear) * examples.validation[:, None] * (forecasts - base)
    fitted = np.clip(
        (weighted * (examples.index - base)).sum() / ((weighted * (forecasts - base)).sum() + 1e-9), 0, 1
    )
    trained, checked = (
        len(np.unique(horizon.days[rows])) for rows in (examples.training, examples.validation)
    )
    share = (checked * fitted + _DAYS_TO_TRUST * _USUAL_SHARE) / (checked + _DAYS_TO_TRUST)
    most = 1 if horizon.day_ahead else trained / (trained + _DAYS_TO_HALF)
    share = round(max(min(float(share), most), _LEAST_SHARE), 3)
    return PersistenceBlend(horizon, share, _fit_spread(horizon, base + share * (forecasts - base)))


def _fit_spread(horizon: Horizon, mean: Floats) -> ResidualQuantiles:
    rows = horizon.examples.validation
    examples = horizon.examples.subset(rows)
    feature = horizon.persisted if horizon.day_ahead else sky_clusters.FEATURE
    states = examples.feature(feature).astype(float)
    scaling = Scaling.of(states)
    points = scaling.apply(states)
    days = len(np.unique(horizon.days[rows]))
    count = min(1 + days // _DAYS_PER_SKY, _MOST_SKIES, len(np.unique(points.round(3), axis=0)))
    spread = ResidualQuantiles(feature, scaling, plus_plus(points, count, 1).cluster_centers_, np.empty(0))
    nearness = spread.nearness({feature: states}).T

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
    return replace(spread, errors=np.array(table))


def _quantiles(values: Floats, weights: Floats) -> Floats:
    order = np.argsort(values, axis=None, kind="stable")
    reached = np.cumsum(weights.ravel()[order])
    return values.ravel()[order][np.searchsorted(reached, reached[-1] * np.array(LEVELS))]


def _damping(horizon: Horizon) -> Floats:
    """Damped persistence: for each slot, the weights of the three columns of `persisted`."""
    if horizon.day_ahead:
        return np.tile([[0.15], [0.1], [0.75]], horizon.slots)
    hours = (np.arange(horizon.slots) + 0.5) / horizon.slots
    longer, week = 0.12 + 0.16 * hours, 0.05 + 0.12 * hours
    return np.stack((1 - longer - week, longer, week))


def _quantile_rows(horizon: Horizon) -> Floats:
    """Takes the slots' means to the rows that have quantiles: each slot and, in the hour, all together."""
    slots = np.eye(horizon.slots)
    return slots if horizon.day_ahead else np.column_stack((slots, slots.mean(axis=1)))
