"""Corrects the next hour by the site's sensors, its own errors, the weather and the neighbours."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.engine.conditions import Conditions
from sunahead_agent.engine.correction import Recipe, Terms
from sunahead_agent.engine.figures import moved, with_their_mean
from sunahead_agent.engine.learner import DAYLIGHT_COSINE, Chain, Example, Learner
from sunahead_agent.engine.surroundings import Outside
from sunahead_agent.features.target import TYPICAL_INDEX, latest_index, usual_index
from sunahead_agent.features.window import Window, blocks, cached_per_window
from sunahead_agent.forecast import MEAN, P10, P90
from sunahead_agent.observations.measured import measured_slots
from sunahead_agent.observations.neighbours import Neighbour
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.observations.weather import ExpectedSky
from sunahead_agent.times import HOUR

SENSORS, WEATHER, NEIGHBOURS, NEIGHBOURS_TODAY = "sensors", "weather", "neighbours", "neighbours_today"
WITHOUT_SENSORS = "alone"
"""The one term of `SENSORS`: what the model forecasts from the target alone, less what it does from all."""
_OWN, _STAND_IN = "own", "stand_in"
_SLOTS = 4
_RECIPES = {
    SENSORS: Recipe(penalty=0.1),
    _OWN: Recipe(penalty=3),
    WEATHER: Recipe(
        penalty=5,
        first_weights={"level": 0.1, "at_dawn": 0.4},
        first_trust=1,
        trust_evidence=0.2,
        outlasts_model=True,
    ),
    NEIGHBOURS: Recipe(penalty=3, full_trust_slope=0.8, largest_change=0.4, outlasts_model=True),
    # Which neighbour is upwind changes with the weather, so a second set of weights follows the last hours.
    NEIGHBOURS_TODAY: Recipe(penalty=3, half_life=12 * HOUR, largest_change=0.2, outlasts_model=True),
    _STAND_IN: Recipe(
        penalty=1, first_weights={"constant": 0}, other_first_weight=1, first_trust=1, outlasts_model=True
    ),
}
_LIKENESS_KM = 40.0
"""Before anything is learned, a neighbour's sky counts for 1/e as much with each such distance."""
_OWN_GUESS = 0.25
"""What the guess of a site that cannot see its sky counts for, where a neighbour next door counts for one."""
_BLIND_WEATHER_WEIGHT = 0.6
_BAND_OF_IGNORANCE = 0.6
"""From p10 to p90 in the clear-sky index, where nothing is known of the sky but the climate."""
_NARROW_BAND, _USUAL_BAND = 0.1, 0.4
"""The same under a settled sky, and on average."""
_LAST_MINUTE_AND_HOUR = np.hstack((blocks(1, 1), blocks(60, 1)))


class HourLearner(Learner):
    """What one target's next hour has learned on the device."""

    def __init__(self, variable: str) -> None:
        super().__init__(variable, _RECIPES, _SLOTS)

    def corrected(
        self,
        figures: Floats,
        window: Window,
        now: Conditions,
        outside: Outside,
        alone: Floats | None,
        keep: bool,
    ) -> Floats:
        """Return the rows of `hour_figures` after all corrections, and with `keep` learn from them later.

        `alone` is the term `WITHOUT_SENSORS` for each slot, or None where there are no other sensors.
        """
        clear, chain = self._start(figures, window)
        latest, usual, last_minute, last_hour, hour_angle = _own_sky(window)[0].tolist()
        if alone is not None:
            chain.correct(SENSORS, {WITHOUT_SENSORS: alone[:, None]})
        if not now.blind:
            day_shape = {"morning": math.sin(hour_angle), "noon": math.cos(hour_angle) - DAYLIGHT_COSINE}
            own = _shared_terms(chain.index, latest, last_hour)
            chain.correct(_OWN, {**own, **day_shape, "last_minute": last_minute - latest})
        if outside.weather:
            terms = self._weather_terms(
                outside.weather, now.time, chain.index, seen=not math.isnan(last_hour)
            )
            if terms:
                chain.correct(WEATHER, terms)
        if heard := [neighbour for neighbour in outside.neighbours if neighbour.fresh]:
            own = _shared_terms(chain.index, latest, last_hour)
            terms = {**own, **_levels(heard, chain.index), **_changes(heard)}
            chain.correct(NEIGHBOURS, _by_doubt(terms, _band(figures, clear)))
            chain.correct(NEIGHBOURS_TODAY, _levels(heard, chain.index))
            # For `from_outside`, learn what the neighbours tell a site that knows only its usual sky.
            if keep:
                guess = np.full_like(chain.index, usual)
                terms = {"constant": 1.0, **_by_likeness(heard, guess)}
                chain.proposals[_STAND_IN] = self.corrections[_STAND_IN].propose(guess, terms)
        if keep:
            peak = window.peak(self.variable).item()
            self.examples[now.time + HOUR, now.time] = Example(peak, clear, chain.proposals, np.empty(0))
        return _with_index(figures, clear, chain.index)

    def from_outside(self, figures: Floats, window: Window, now: Conditions, outside: Outside) -> Floats:
        """Return the rows of `hour_figures` for a site whose own readings do not show the sky.

        A narrow band, such as a bright lower bound gives, says that the site knows much even so. It then
        goes only part of the way.
        """
        clear, chain = self._start(figures, window)
        own_guess = chain.index
        doubt = min(_band(figures, clear) / _BAND_OF_IGNORANCE, 1)
        if outside.weather:
            expected, weight = outside.weather.index(self.variable, now.time + _middles(len(clear))[:-1])
            weight = weight * _BLIND_WEATHER_WEIGHT * self.corrections[WEATHER].trust
            chain.index = chain.index + weight * np.nan_to_num(expected - chain.index)
        if heard := [neighbour for neighbour in outside.neighbours if neighbour.fresh]:
            chain.correct(_STAND_IN, {"constant": 0.0, **_by_likeness(heard, chain.index)})
        return _with_index(figures, clear, own_guess + doubt * (chain.index - own_guess))

    def settle(self, timeline: Timeline, measured_until: float) -> None:
        """Learn from each forecast whose hour has passed."""
        for end, issued, example in self.due(measured_until):
            count = len(example.clear)
            measured = measured_slots(timeline, self.variable, issued, count)
            if measured is not None and self.same_scale(example, timeline, end):
                self.teach(end, example, measured[:, None], emphasis=_SLOTS / count)

    def without_sensors_weight(self) -> float:
        """Return how far the forecast goes towards that from the target alone: 0 is not at all, 1 wholly."""
        return self.corrections[SENSORS].weights(WITHOUT_SENSORS)[0]

    def neighbour_weights(self, sites: Sequence[str]) -> list[float]:
        """Return the share of each neighbour's departure from the forecast that goes into it."""
        names = [f"level:{site}" for site in sites]
        lasting, today = (self.corrections[name].weights(*names) for name in (NEIGHBOURS, NEIGHBOURS_TODAY))
        return [sum(pair) for pair in zip(lasting, today, strict=True)]

    def neighbours_gain(self) -> float | None:
        """Return the share of the hour's RMSE that the neighbours have lately taken off; None at first."""
        lasting, today = (self.corrections[name].error_ratio for name in (NEIGHBOURS, NEIGHBOURS_TODAY))
        return None if lasting is None or today is None else 1 - lasting * today

    def _start(self, figures: Floats, window: Window) -> tuple[Floats, Chain]:
        """Return each slot's clear-sky reference as a column, and the slots' index ready to be corrected."""
        count = len(figures) - 1
        clear = window.clear_ahead(15, _SLOTS).reshape(count, -1).sum(axis=1, keepdims=True) * count / _SLOTS
        return clear, Chain(self.corrections, figures[:-1, MEAN, None] / np.where(clear > 0, clear, 1))

    def _weather_terms(self, weather: ExpectedSky, time: int, index: Floats, seen: bool) -> Terms:
        """`seen` is false while the last hour was too dark to show the sky, so the weather knows more."""
        all_expected, all_weights = weather.index(self.variable, time + _middles(len(index)))
        expected, last_hour, weight = all_expected[:-1], all_expected[-1], all_weights[:-1]
        if not weight.any():
            return {}
        return {
            "level" if seen else "at_dawn": (expected - index) * weight,
            "trend": (expected - last_hour) * weight,
            "constant": weight,
            "forecast": (index - TYPICAL_INDEX) * weight,
        }


@cached_per_window
def _own_sky(window: Window) -> Floats:
    """Return the latest index, the week's, the last minute's and hour's, and the hour angle in radians."""
    hour_angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends))[:, None]
    recent = window.index(window.target, _LAST_MINUTE_AND_HOUR)
    return np.hstack((latest_index(window), usual_index(window), recent, hour_angle))


def _shared_terms(index: Floats, latest: float, last_hour: float) -> Terms:
    """Return the terms that let a correction shift the forecast, scale it, and lean on the recent past."""
    return {
        "constant": 1.0,
        "forecast": index - TYPICAL_INDEX,
        "latest": latest - index,
        "last_hour": last_hour - index,
    }


def _band(figures: Floats, clear: Floats) -> float:
    """Return the width of the whole hour's band, in the clear-sky index."""
    return float((figures[-1, P90] - figures[-1, P10]) / clear.mean())


def _by_doubt(terms: Terms, band: float) -> Terms:
    """Let terms count for more where the model's own band is wide, and for less where it is sure."""
    factor = math.sqrt(min(max(band, _NARROW_BAND), 1) / _USUAL_BAND)
    return {name: factor * term for name, term in terms.items()}


def _levels(heard: Sequence[Neighbour], index: Floats) -> Terms:
    return {f"level:{neighbour.site}": neighbour.latest - index for neighbour in heard}


def _changes(heard: Sequence[Neighbour]) -> Terms:
    changes = {f"change:{neighbour.site}": neighbour.latest - neighbour.lately for neighbour in heard}
    return changes | {
        f"trend:{neighbour.site}": neighbour.latest - neighbour.last_hour for neighbour in heard
    }


def _by_likeness(heard: Sequence[Neighbour], index: Floats) -> Terms:
    """Return terms whose plain sum is a sensible correction: near neighbours count more than far ones."""
    likeness = [math.exp(-neighbour.distance_km / _LIKENESS_KM) for neighbour in heard]
    total = sum(likeness) + _OWN_GUESS
    return {
        f"level:{neighbour.site}": share / total * ((neighbour.latest + neighbour.last_hour) / 2 - index)
        for neighbour, share in zip(heard, likeness, strict=True)
    }


@functools.cache
def _middles(count: int) -> Floats:
    """Return, as a column of seconds from the issue time, each slot's middle and then the last hour's."""
    return np.append((np.arange(count) + 0.5) * HOUR / count, -HOUR / 2)[:, None]


def _with_index(figures: Floats, clear: Floats, index: Floats) -> Floats:
    """Move the slots to `index`, and the hour with them."""
    return moved(figures, with_their_mean(clear), with_their_mean(index * clear))
