"""Joins the outlook to the next hour, corrects it by the site's errors and the weather, and scores it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sunahead_agent.arrays import Bools, Floats, Ints
from sunahead_agent.engine import energy
from sunahead_agent.engine.calibration import Calibration
from sunahead_agent.engine.conditions import Conditions
from sunahead_agent.engine.correction import Recipe, Terms
from sunahead_agent.engine.figures import moved, or_nothing
from sunahead_agent.engine.learner import DAYLIGHT_COSINE, Chain, Example, Learner, shows_sky
from sunahead_agent.engine.packing import pack, unpack
from sunahead_agent.features.target import TYPICAL_INDEX
from sunahead_agent.features.window import DIMMEST, Window, blocks, cached_per_window
from sunahead_agent.forecast import FIGURES, MEAN, OUTLOOK_HOURS, P10, P90
from sunahead_agent.observations.hidden_sky import BOUNDS
from sunahead_agent.observations.measured import measured_slots
from sunahead_agent.observations.series import SECONDS
from sunahead_agent.observations.timeline import DAY_MINUTES, Timeline
from sunahead_agent.observations.weather import ExpectedSky
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.times import DAY, HOUR, MINUTE

TEACHING_PERIOD = 3 * HOUR
"""Only the outlooks at multiples of this are learned from. Those between them would say much the same."""
WEATHER = "weather"
WEATHER_LEVEL = "level"
"""The term of `WEATHER` that leads from the outlook's index to the weather forecast's, at long leads."""
_OWN = "own"
_RECIPES = {
    _OWN: Recipe(penalty=10, trust_evidence=0.1, alarm_half_life=4 * DAY),
    WEATHER: Recipe(
        penalty=5,
        first_weights={WEATHER_LEVEL: 0.6, "level_soon": 0.1},
        first_trust=1,
        trust_evidence=0.5,
        full_trust_slope=0.7,  # a few days of snow or haze pull the slope down for weeks
        alarm_half_life=4 * DAY,
        outlasts_model=True,
    ),
}
_MEMORY_HOURS = 3.0
"""The time in which what the sensors have shown of the sky loses all but 1/e of its worth."""
_LONG_LEAD = 6
"""Hours. From this lead on the band has a calibration of its own, and the live skill is scored."""
_NARROWING = 0.35
"""The share of the band that trusted weather takes away, before any calibration."""
_UNSEEN_HEADROOM = 0.15
"""How far the clear-day curve may be too low, at a time of day that is always held back."""
_FEWEST_HOURS_FOR_ENERGY = 4
_SKILL_HALF_LIFE = 30 * DAY
_LEADS = np.arange(OUTLOOK_HOURS)
_LAST_DAY = blocks(60, 24)
_LAST_WEEK = blocks(60, 7 * 24)
_AHEAD = blocks(60, OUTLOOK_HOURS, 60 * OUTLOOK_HOURS)
_LEAD, _KIND = len(FIGURES), len(FIGURES) + 1
"""The columns that follow `FIGURES` in `Example.published`."""


class OutlookLearner(Learner):
    """What one target's outlook has learned on the device."""

    def __init__(self, variable: str) -> None:
        super().__init__(variable, _RECIPES, groups=1)
        self.calibration = Calibration(kinds=4, step=0.003)
        """For short leads and long ones, without weather and then with it."""
        self.energy_calibration = Calibration(kinds=1, step=0.004)
        self.scored_hours = 0
        self._squared_errors = np.zeros(2)
        """Faded sums at long leads: the outlook's, and those of the same hour on the last measured day."""
        self._scored_at = 0

    def corrected(
        self,
        slots: Floats,
        window: Window,
        now: Conditions,
        weather: ExpectedSky | None,
        next_hour: Floats | None,
        keep: bool,
    ) -> Floats:
        """Return the hourly `slots` after all corrections, and with `keep` learn from them later.

        `next_hour` has the `FIGURES` of the forecast of the same issue time as clear-sky indices, if by day.
        """
        time, clear = now.time, window.clear_ahead(60, OUTLOOK_HOURS)
        chain = Chain(self.corrections, slots[None, :, MEAN] / np.where(clear > 0, clear, 1))
        elapsed = time % HOUR / HOUR
        overlap = np.zeros(OUTLOOK_HOURS)
        """The share of each slot for which the hour's forecast speaks."""
        departure = np.zeros(OUTLOOK_HOURS)
        if next_hour is not None:
            overlap[:2] = 1, elapsed
            fading = np.exp(-np.maximum(_LEADS - elapsed, 0) / _MEMORY_HOURS)
            departure = (next_hour[MEAN] - chain.index[0, int(clear[0, 0] == 0)]) * fading
            chain.index = np.maximum(chain.index + departure, 0)
        # A limit strikes on bright days. What is left to measure at such a time would teach too little sun.
        held = _held_back(window)[0]
        free = held == 0
        if shows_sky(now) and not now.blind:
            terms = _own_terms(window, chain.index, departure)
            chain.correct(_OWN, {name: term * free for name, term in terms.items()})
        informed = np.zeros(OUTLOOK_HOURS)
        if weather:
            terms, informed = self._weather_terms(weather, window, time, chain.index, shows_sky(now))
            if informed.any():
                chain.correct(WEATHER, terms)

        slots = moved(slots, clear[0], (chain.index * clear)[0])
        narrowing = _NARROWING * informed * (1 - held) * self.corrections[WEATHER].trust
        slots[:, P10:] += narrowing[:, None] * (slots[:, [MEAN]] - slots[:, P10:])
        kinds = (_LEADS >= _LONG_LEAD) + 2 * (informed > 0)
        self.calibration.apply(slots, kinds)
        slots[:, P90] *= 1 + _UNSEEN_HEADROOM * held
        if now.stopped_for:
            # The longer a stop has lasted, the longer it will: it is as likely as not to last as long again.
            sun_ahead = clear[0].cumsum() / window.peak(self.variable).item()
            slots = or_nothing(slots, sun_ahead / (sun_ahead + now.stopped_for))
        if next_hour is not None:
            slots += overlap[:, None] * (next_hour * clear.T - slots)
        if keep:
            self._keep(window, time, chain, np.column_stack((slots, _LEADS, kinds)), free & (overlap == 0))
        return slots

    def settle(self, timeline: Timeline, measured_until: float) -> None:
        """Score, and learn from, each day of an outlook that has passed."""
        measured_hour = None
        for end, issued, example in self.due(measured_until):
            measured_hour = measured_hour or functools.cache(functools.partial(self._measured, timeline))
            leads = example.published[:, _LEAD].astype(int)
            measured = np.array([measured_hour(issued + HOUR * lead) for lead in leads.tolist()])
            if np.isnan(measured).all() or not self.same_scale(example, timeline, end):
                continue
            self._score(end, issued, leads, example.published[:, MEAN] - measured, measured_hour)
            self.teach(end, example, measured[None])
            self._calibrate(example.published, measured)

    def weather_weight(self) -> float:
        """Return the share of the way to the weather forecast that the outlook goes at long leads."""
        return self.corrections[WEATHER].weights(WEATHER_LEVEL)[0]

    def skill(self) -> float | None:
        """Return one minus the RMSE at long leads over that of yesterday's same hour, or None at first."""
        ours, theirs = self._squared_errors.tolist()
        return 1 - math.sqrt(ours / theirs) if theirs > 0 else None

    def state(self) -> dict[str, Any]:
        """Return the calibrations and the score as plain values."""
        sums = np.vstack((self.calibration.stretch, self.energy_calibration.stretch, self._squared_errors))
        return {"sums": pack(sums), "scored_hours": self.scored_hours, "scored_at": self._scored_at}

    def restore(self, state: dict[str, Any]) -> None:
        sums = unpack(state["sums"])
        self.calibration.stretch[:], self.energy_calibration.stretch[:] = sums[:-2], sums[-2]
        self._squared_errors[:] = sums[-1]
        self.scored_hours, self._scored_at = int(state["scored_hours"]), int(state["scored_at"])

    def _weather_terms(
        self, weather: ExpectedSky, window: Window, time: int, index: Floats, own_sky: bool
    ) -> tuple[Terms, Floats]:
        """Return the terms, and how far each hour rests on the weather, not the sensors, from 0 to 1."""
        middles = time - time % HOUR + HOUR * (np.arange(-24, OUTLOOK_HOURS) + 0.5)
        all_expected, all_weights = weather.index(self.variable, middles)
        expected, weight = all_expected[24:], all_weights[24:]
        seen, light = _last_day(window)[0] if own_sky else np.full((2, 24), np.nan)
        known = np.flatnonzero(~np.isnan(seen))
        hours_unseen = 23 - known[-1] if len(known) else math.inf
        soon = np.exp(-(_LEADS + hours_unseen) / _MEMORY_HOURS) * weight
        later = weight - soon
        misses = seen - all_expected[:24]
        light = np.where(np.isnan(misses), 0, light)
        recent_miss = np.nansum(misses * light) / (light.sum() + 0.5)  # half an hour of sun says nothing yet
        morning, noon, tilt_gain = _geometry(window)[0]
        # What is learned from the free hours, often just dawn and dusk, says little of the others.
        fitted = later * (_held_back(window)[0] == 0)
        terms = {
            WEATHER_LEVEL: (expected - index) * later,
            "level_soon": (expected - index) * soon,
            "constant": fitted,
            "forecast": (index - TYPICAL_INDEX) * fitted,
            "extremes": 2 * (expected - TYPICAL_INDEX) ** 2 * fitted,
            # Snow, haze or a biased provider make yesterday's miss likely to come again.
            "recent_miss": recent_miss * later,
            # Where an array gains from its tilt, the gain is beam, and it loses more to cloud than GHI does.
            "tilt": (expected - 1) * tilt_gain * fitted,
            "morning": morning * fitted,
            "noon": noon * fitted,
        }
        return terms, np.where(weight > 0, np.maximum(later, 1e-9), 0)

    def _keep(self, window: Window, time: int, chain: Chain, published: Floats, own_rows: Bools) -> None:
        """Keep each day's daylight as an example of its own, so that it teaches that same evening."""
        clear, peak = window.clear_ahead(60, OUTLOOK_HOURS), window.peak(self.variable).item()
        days = (window.ends.item() + 60 * _LEADS) // DAY_MINUTES
        lit = own_rows & (clear[0] > DIMMEST * peak)
        for day in set(days[lit].tolist()):
            rows = lit & (days == day)
            proposals = {name: proposal.of_rows(rows) for name, proposal in chain.proposals.items()}
            end = time + HOUR * (int(_LEADS[rows][-1]) + 1)
            self.examples[end, time] = Example(peak, clear[:, rows], proposals, published[rows])

    def _measured(self, timeline: Timeline, start: int) -> float:
        hour = measured_slots(timeline, self.variable, start, 1)
        return math.nan if hour is None else hour.item()

    def _score(
        self, end: int, issued: int, leads: Ints, errors: Floats, hour: Callable[[int], float]
    ) -> None:
        baseline_errors = np.array(
            [hour(issued + HOUR * (lead % 24 - 24)) - hour(issued + HOUR * lead) for lead in leads.tolist()]
        )
        both = np.vstack((errors, baseline_errors))[:, ~np.isnan(baseline_errors) & (leads >= _LONG_LEAD)]
        self._squared_errors *= 0.5 ** (max(end - self._scored_at, 0) / _SKILL_HALF_LIFE)
        self._squared_errors += np.square(both).sum(axis=1)
        self.scored_hours, self._scored_at = self.scored_hours + both.shape[1], end

    def _calibrate(self, published: Floats, measured: Floats) -> None:
        known = ~np.isnan(measured)
        figures = published[:, :_LEAD]
        self.calibration.learn(figures[known], measured[known], published[known, _KIND].astype(int))
        if known.sum() >= _FEWEST_HOURS_FOR_ENERGY:
            day = energy.total(figures * known[:, None], self.energy_calibration)
            self.energy_calibration.learn(day, measured[known].sum(keepdims=True))


def _own_terms(window: Window, index: Floats, departure: Floats) -> Terms:
    morning, noon, _ = _geometry(window)[0]
    return {
        "constant": 1.0,
        "forecast": index - TYPICAL_INDEX,
        "departure": departure,
        "morning": morning,
        "noon": noon,
        "mid_morning": 2 * morning * (noon + DAYLIGHT_COSINE),
    }


@cached_per_window
def _held_back(window: Window) -> Floats:
    """Return for each hour ahead the share of the last seven days on which it was limited."""
    if window.target != "power" or not window.has(BOUNDS):
        return np.zeros((len(window), OUTLOOK_HOURS))
    limited = window.sums(BOUNDS, _LAST_WEEK)[..., SECONDS] >= MINUTE
    return np.tile(limited.reshape(len(window), -1, 24).mean(axis=1), OUTLOOK_HOURS // 24)


@cached_per_window
def _last_day(window: Window) -> Floats:
    """Return (rows, 2, 24): each of the last hours' clear-sky index, and its reference over full sun."""
    light = window.clear(window.target, _LAST_DAY) / window.peak(window.target)
    return np.stack((window.index(window.target, _LAST_DAY), light), axis=1)


@cached_per_window
def _geometry(window: Window) -> Floats:
    """Return (rows, 3, hours): the hour angle's sine and centred cosine, and the array's gain from its tilt.

    The gain is the logarithm of the target's reference over that of GHI, both as shares of full sun.
    """
    angle = np.radians(window.timeline.sky.sun.hour_angle.take(window.ends[:, None] + 60 * _LEADS + 30))
    own = window.clear_ahead(60, OUTLOOK_HOURS) / window.peak(window.target)
    level = window.clear("ghi", _AHEAD) / FULL_SUN
    gain = np.log((own + DIMMEST) / (level + DIMMEST))
    return np.stack((np.sin(angle), np.cos(angle) - DAYLIGHT_COSINE, gain), axis=1)
