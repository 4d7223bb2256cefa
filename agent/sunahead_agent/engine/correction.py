"""Learning on the device: a small linear correction of a forecast's clear-sky index.

A correction adds a weighted sum of named terms to the index. The weights are a ridge regression of the
site's past errors on the same terms, in which old rows fade. What they propose is then scaled by the trust:
the slope of past errors on past proposals, held between 0 and 1. Since each proposal was made before its
error was known, the trust tells what the weights are worth on rows that they have not seen.

The site's sensors, its own errors, the weather and the neighbours are each one such correction, applied in
turn. Each learns from the error that those before it have left.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.engine.packing import pack, unpack
from sunahead_agent.times import DAY

Terms = Mapping[str, Floats | float]
"""By name, values that broadcast to the shape of the index. NaN counts as zero."""
_Pair = tuple[float, float]

_TRUST_HALF_LIFE = 30 * DAY
_ALARM_SLOPE = 0.5
"""Under this slope a correction does more harm than good. Only then does the recent record cut the trust."""
_ALARM_EVIDENCE = 2.5
"""How much more evidence the recent record needs than the long one, as it has far fewer rows."""
_UNUSED_TERM_KEPT = 30 * DAY
_MOST_TERMS = 96
_ERROR, _UNKNOWN = 0, 1
"""The first two rows of the moments: the error, and one of zeros for terms that have never been seen."""


@dataclass(frozen=True)
class Recipe:
    """How one correction learns. Evidence is counted in rows of full sun."""

    penalty: float
    """The pull of each weight towards its first value."""
    half_life: float = 60 * DAY
    """Seconds after which a row counts half."""
    first_weights: Mapping[str, float] = field(default_factory=dict)
    other_first_weight: float = 0.0
    """The first weight of each term that `first_weights` does not name."""
    first_trust: float = 0.0
    trust_evidence: float = 0.02
    """The sum of squared proposals that counts as much as the first trust."""
    full_trust_slope: float = 1.0
    """The slope that earns full trust. A lower one suits an input whose record understates its worth."""
    alarm_half_life: float = DAY
    """The memory of the recent record, which cuts the trust when an input suddenly goes wrong."""
    largest_change: float = 1.0
    """The most that the index may be moved, up or down."""
    outlasts_model: bool = False
    """Whether what is learned says more of the input than of the model, and is kept when that changes."""


class Proposal(NamedTuple):
    """What a correction made of one forecast, kept until the measurement is in."""

    names: tuple[str, ...]
    terms: Floats
    """(groups, rows, names)."""
    before: Floats
    """(groups, rows): the index as it was given."""
    change: Floats
    """(groups, rows): what the weights would add."""
    trust: float

    @property
    def after(self) -> Floats:
        return np.maximum(self.before + self.trust * self.change, 0)

    def of_rows(self, rows: Bools) -> "Proposal":
        return self._replace(
            terms=self.terms[:, rows], before=self.before[:, rows], change=self.change[:, rows]
        )

    def state(self) -> list[Any]:
        return [list(self.names), pack(np.dstack((self.terms, self.before, self.change))), self.trust]

    @classmethod
    def restored(cls, state: list[Any]) -> "Proposal":
        names, packed, trust = state
        values = unpack(packed)
        if values.ndim != 3 or values.shape[2] != len(names) + 2:
            raise ValueError("a saved proposal does not fit its terms")
        return cls(tuple(map(str, names)), values[..., :-2], values[..., -2], values[..., -1], float(trust))


class _Layout(NamedTuple):
    """What the regression needs for one set of terms. The set seldom changes, so this is kept."""

    names: tuple[str, ...]
    places: Ints
    """Each term's row in the moments."""
    penalty: Floats
    """The penalty, as a diagonal matrix."""
    pull: Floats
    """The penalty times each term's first weight, as a column."""


class Correction:
    """One input's weights and trust.

    An index has the shape (groups, rows). Each group has weights of its own: the hour's slots are groups of
    one row, and an outlook is one group with a row for each hour. Terms may come and go between calls.
    """

    def __init__(self, recipe: Recipe, groups: int) -> None:
        self.recipe = recipe
        self._last_used: dict[str, float] = {}
        """When each term was last learned from, in the order of the moments' rows after the first two."""
        self._moments = np.zeros((groups, 2, 2))
        """For each group, the faded sums of the products of the error and the terms with each other."""
        self._record = self._recent_record = 0.0, 0.0
        """Faded sums of proposal x error, and of proposal squared."""
        self._squared_errors = 0.0, 0.0
        """Faded sums, before the correction and after it."""
        self._time = 0.0
        self._state: dict[str, Any] | None = None
        self._last_layout: _Layout | None = None
        self._solved: tuple[tuple[str, ...], Floats] | None = None

    @property
    def trust(self) -> float:
        """The share of a proposal that is applied, from 0 to 1."""
        (agreement, size), (recent_agreement, recent_size) = self._record, self._recent_record
        evidence = self.recipe.trust_evidence
        slope = (agreement + evidence * self.recipe.first_trust) / (size + evidence)
        evidence *= _ALARM_EVIDENCE
        recent_slope = (recent_agreement + evidence) / (recent_size + evidence)
        return max(min(slope / self.recipe.full_trust_slope, recent_slope / _ALARM_SLOPE, 1.0), 0.0)

    @property
    def error_ratio(self) -> float | None:
        """The RMSE after this correction over that before it, in about the last month; None at first."""
        before, after = self._squared_errors
        return math.sqrt(after / before) if before > 0 else None

    def weights(self, *names: str) -> list[float]:
        """Return the weight of each of these terms times the trust, averaged over the groups in use."""
        every_name = tuple(dict.fromkeys((*names, *self._last_used)))
        in_use = max(np.count_nonzero(self._moments[:, _ERROR, _ERROR]), 1)
        return (self.trust * self._solve(every_name)[:in_use, : len(names), 0].mean(axis=0)).tolist()

    def propose(self, index: Floats, terms: Terms) -> Proposal:
        """Work out the correction of `index`. This changes nothing that has been learned."""
        names = tuple(terms)
        values = np.empty((*index.shape, len(names)))
        for column, term in enumerate(terms.values()):
            values[..., column] = term
        values[np.isnan(values)] = 0
        if self._solved is None or self._solved[0] != names:
            self._solved = names, self._solve(names)
        change = (values @ self._solved[1][: len(index)])[..., 0]
        largest = self.recipe.largest_change
        return Proposal(names, values, index, np.minimum(np.maximum(change, -largest), largest), self.trust)

    def learn(self, time: float, proposal: Proposal, measured: Floats, light: Floats) -> None:
        """Learn from the `measured` index of a proposal's rows.

        `light` is each row's clear-sky value as a share of full sun, which turns an error in the index into
        one in watts. It is zero for a row that is to be left out.
        """
        elapsed, self._time = max(time - self._time, 0), time
        self._make_room(proposal.names, time)
        error, change = (measured - proposal.before) * light, proposal.change * light
        rows = np.zeros((*error.shape, self._moments.shape[1]))
        rows[..., _ERROR] = error
        rows[..., self._layout(proposal.names).places] = proposal.terms * light[..., None]
        self._moments *= 0.5 ** (elapsed / self.recipe.half_life)
        self._moments[: len(rows)] += rows.swapaxes(1, 2) @ rows
        self._solved = self._state = None

        evidence = float(np.vdot(change, error)) / len(rows), float(np.vdot(change, change)) / len(rows)
        self._record = _faded(self._record, elapsed / _TRUST_HALF_LIFE, evidence)
        self._recent_record = _faded(self._recent_record, elapsed / self.recipe.alarm_half_life, evidence)
        before = error.sum(axis=0)
        after = before - proposal.trust * change.sum(axis=0)
        squares = float(before.dot(before)), float(after.dot(after))
        self._squared_errors = _faded(self._squared_errors, elapsed / _TRUST_HALF_LIFE, squares)

    def state(self) -> dict[str, Any]:
        """Return what has been learned as plain values, which are the same object until more is learned."""
        self._state = self._state or self._packed()
        return self._state

    def restore(self, state: Mapping[str, Any]) -> None:
        self._time = float(state["time"])
        self._last_used = {str(name): float(time) for name, time in state["terms"]}
        size = len(self._last_used) + 2
        upper, self._moments = np.triu_indices(size), np.zeros((len(self._moments), size, size))
        self._moments[:, upper[0], upper[1]] = self._moments[:, upper[1], upper[0]] = unpack(state["moments"])
        pairs = [(first, second) for first, second in unpack(state["record"]).tolist()]
        self._record, self._recent_record, self._squared_errors = pairs
        self._solved = self._last_layout = self._state = None

    def _packed(self) -> dict[str, Any]:
        upper = np.triu_indices(len(self._moments[0]))  # the moments are symmetric
        return {
            "time": self._time,
            "terms": [list(each) for each in self._last_used.items()],
            "moments": pack(self._moments[:, upper[0], upper[1]]),
            "record": pack(np.array((self._record, self._recent_record, self._squared_errors))),
        }

    def _layout(self, names: tuple[str, ...]) -> _Layout:
        if self._last_layout is None or self._last_layout.names != names:
            recipe, places = self.recipe, {name: place for place, name in enumerate(self._last_used, 2)}
            first = [recipe.first_weights.get(name, recipe.other_first_weight) for name in names]
            self._last_layout = _Layout(
                names,
                np.array([places.get(name, _UNKNOWN) for name in names], int),
                recipe.penalty * np.eye(len(names)),
                recipe.penalty * np.array(first)[:, None],
            )
        return self._last_layout

    def _solve(self, names: tuple[str, ...]) -> Floats:
        """Return (groups, names, 1): the best weights for these terms, given that no others are at hand."""
        _, places, penalty, pull = self._layout(names)
        moments = self._moments.take(places, axis=1)
        return np.linalg.solve(moments.take(places, axis=2) + penalty, moments[..., _ERROR, None] + pull)

    def _make_room(self, names: tuple[str, ...], time: float) -> None:
        """Give new terms their rows, and drop those of terms that are long unused or too many."""
        known = len(self._last_used)
        self._last_used.update(dict.fromkeys(names, time))
        if added := len(self._last_used) - known:
            self._moments, self._last_layout = np.pad(self._moments, ((0, 0), (0, added), (0, added))), None
        if len(self._last_used) > _MOST_TERMS or min(self._last_used.values()) < time - _UNUSED_TERM_KEPT:
            newest = sorted(self._last_used, key=self._last_used.__getitem__)[-_MOST_TERMS:]
            kept = tuple(name for name in newest if self._last_used[name] >= time - _UNUSED_TERM_KEPT)
            places = [_ERROR, _UNKNOWN, *self._layout(kept).places]
            self._moments = self._moments.take(places, axis=1).take(places, axis=2)
            self._last_used, self._last_layout = {name: self._last_used[name] for name in kept}, None


def _faded(sums: _Pair, half_lives: float, added: _Pair) -> _Pair:
    kept = 0.5**half_lives
    return kept * sums[0] + added[0], kept * sums[1] + added[1]
