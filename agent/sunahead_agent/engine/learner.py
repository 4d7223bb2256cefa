"""What the hour's and the outlook's learning share: corrections, and forecasts that will teach them."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.conditions import STALE_AFTER, Conditions
from sunahead_agent.engine.correction import Correction, Proposal, Recipe, Terms
from sunahead_agent.engine.packing import pack, unpack
from sunahead_agent.features.window import HIGHEST_INDEX
from sunahead_agent.observations.timeline import DAY_MINUTES, Timeline

DAYLIGHT_COSINE = 0.7
"""The usual cosine of the hour angle by day. Terms are centred, so that none stands in for a constant."""
_MOST_RESCALING = 1.25
"""A forecast teaches nothing if the site's full-sun value has since changed by more than this factor."""


def shows_sky(now: Conditions) -> bool:
    """Tell whether the forecast rests on a sensor that sees the sky, be it the target's or another."""
    return now.sky_seen and now.quality != "fallback"


def teaches(now: Conditions) -> bool:
    """Tell whether a forecast's error is the model's own: it had fresh, true readings of the target."""
    return now.quality != "fallback" and not now.blind and now.silence <= STALE_AFTER


@dataclass(frozen=True)
class Example:
    """A forecast, or one day of an outlook, that waits for its measurements."""

    peak: float
    """What the target would read in full sun, as it was believed at the issue time."""
    clear: Floats
    """Each row's clear-sky reference, in the shape of the proposals' index."""
    proposals: dict[str, Proposal]
    """By the name of the correction."""
    published: Floats
    """Whatever else its learner needs of each row."""

    @functools.cached_property
    def state(self) -> list[Any]:
        """The example as plain values. It is in every snapshot until it has taught, so they are made once."""
        proposals = {name: proposal.state() for name, proposal in self.proposals.items()}
        return [self.peak, pack(self.clear), proposals, pack(self.published)]

    @classmethod
    def restored(cls, state: list[Any]) -> "Example":
        peak, clear, saved, published = state
        example = cls(
            float(peak),
            unpack(clear),
            {str(name): Proposal.restored(proposal) for name, proposal in saved.items()},
            unpack(published),
        )
        if any(proposal.before.shape != example.clear.shape for proposal in example.proposals.values()):
            raise ValueError("a saved example does not fit its proposals")
        return example


class Chain:
    """One forecast's index, on its way through the corrections."""

    def __init__(self, corrections: Mapping[str, Correction], index: Floats) -> None:
        self.index = index
        self.proposals: dict[str, Proposal] = {}
        self._corrections = corrections

    def correct(self, name: str, terms: Terms) -> None:
        self.proposals[name] = self._corrections[name].propose(self.index, terms)
        self.index = self.proposals[name].after


class Learner:
    """One target's corrections for one horizon, and the examples that wait for their measurements."""

    def __init__(self, variable: str, recipes: Mapping[str, Recipe], groups: int) -> None:
        self.variable = variable
        self.corrections = {name: Correction(recipe, groups) for name, recipe in recipes.items()}
        self.examples: dict[tuple[int, int], Example] = {}
        """By the instant at which the last row ends, and then the issue time."""

    def inherit(self, other: "Learner") -> None:
        """Take over those of another model's corrections that outlast a model."""
        self.corrections |= {
            name: each for name, each in other.corrections.items() if each.recipe.outlasts_model
        }

    def due(self, measured_until: float) -> Iterator[tuple[int, int, Example]]:
        """Take out the examples whose time has passed, oldest first, each with its end and its issue time."""
        while self.examples and (key := min(self.examples))[0] <= measured_until:
            yield *key, self.examples.pop(key)

    def teach(self, time: int, example: Example, measured: Floats, emphasis: float = 1.0) -> None:
        """Teach each correction what was `measured`, in the target's unit and NaN where nothing was.

        Each row counts as `emphasis` rows.
        """
        usable = ~np.isnan(measured) & (example.clear > 0)
        index = np.minimum(np.where(usable, measured, 0) / np.where(usable, example.clear, 1), HIGHEST_INDEX)
        light = usable * example.clear / example.peak * emphasis**0.5
        for name, proposal in example.proposals.items():
            self.corrections[name].learn(time, proposal, index, light)

    def same_scale(self, example: Example, timeline: Timeline, end: int) -> bool:
        """Tell whether the clear-day curve at `end` is on the scale that the example was issued with."""
        day = timeline.position(end - 1) // DAY_MINUTES
        ratio = timeline.peak[self.variable].item(day) / example.peak if day >= 0 else 0
        return 1 / _MOST_RESCALING < ratio < _MOST_RESCALING
