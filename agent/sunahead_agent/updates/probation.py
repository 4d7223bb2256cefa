"""Runs the previous model beside a new one, scores both on the same hours, and says if the new one must go.

The verdict is asked for after every scored hour, so it must hold against many looks. Three things have to
be so at once: the gap is large for the hours seen, it matters beside the site's output, and it is steady
from hour to hour. `benchmarks.probation` measures how often this rule errs, both ways.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Forecast, Issue
from sunahead_agent.model.model import Model
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.variables import VARIABLES

_MOST_FAILURES = 5
"""The new model goes once it has failed this many outlooks, or forecasts that the previous one could make."""
FEWEST_HOURS = 6
"""No verdict is given on fewer scored hours than this."""
_LEAST_RATIO = 1.1
"""However many hours were seen, the new model's RMSE must be this many times the previous one's."""
_EARLY_MARGIN = 6.0
"""This is divided by the hours seen and added to the ratio, since one day's sky can favour either."""
_LEAST_SHARE = 0.02
"""The gap must be this share of the mean output. Under a clear sky the ratio of tiny errors says little."""
_LEAST_T = 3.0
"""The mean gap must be this many standard errors, so that a few bad hours do not decide."""


@dataclass
class Tally:
    """The sums over one target's scored hours from which the two models are compared."""

    hours: int = 0
    measured: float = 0.0
    squares: float = 0.0
    previous_squares: float = 0.0
    gaps: float = 0.0
    """A gap is the new model's absolute error less the previous one's, up to the size of the output.

    Without that bound, one wild miss would make a model that loses every hour look unsteady, and save it.
    """
    gap_squares: float = 0.0

    def add(self, forecast: float, previous: float, measured: float) -> None:
        error, previous_error = abs(forecast - measured), abs(previous - measured)
        self.hours += 1
        self.measured += measured
        self.squares += error**2
        self.previous_squares += previous_error**2
        gap = min(error - previous_error, max(measured, self.measured / self.hours))
        self.gaps += gap
        self.gap_squares += gap**2

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squares / max(self.hours, 1))

    @property
    def previous_rmse(self) -> float:
        return math.sqrt(self.previous_squares / max(self.hours, 1))

    def clearly_worse(self) -> bool:
        if self.hours < FEWEST_HOURS:
            return False
        gap = self.gaps / self.hours
        standard_error = math.sqrt(max(self.gap_squares / self.hours - gap**2, 0) / (self.hours - 1))
        return (
            self.rmse > (_LEAST_RATIO + _EARLY_MARGIN / self.hours) * self.previous_rmse
            and self.rmse - self.previous_rmse > _LEAST_SHARE * self.measured / self.hours
            and gap > _LEAST_T * standard_error
        )


class Probation:
    """The trial of the model in use against an earlier one. `state` goes on from a saved trial."""

    def __init__(self, depth: int, state: Mapping[str, Any] | None = None) -> None:
        self.depth = depth
        """The previous model stands this many places back in the stack."""
        self._tallies: dict[str, Tally] = {}
        self._pending: dict[tuple[str, int], tuple[float, float]] = {}
        """The two models' means, by variable and issue time."""
        self._failures = 0
        if state:
            for variable, (hours, *sums) in state["tallies"].items():
                self._tallies[variable] = Tally(int(hours), *map(float, sums))
            for variable, issued, ours, theirs in state["pending"]:
                self._pending[variable, int(issued)] = float(ours), float(theirs)
            self._failures = int(state["failures"])

    @property
    def hours(self) -> int:
        return max((tally.hours for tally in self._tallies.values()), default=0)

    def follow(self, forecasts: Sequence[Issue], engine: Engine, previous: Model) -> bool:
        """Take in new forecasts, and return whether the trial has learned something from them."""
        learned = False
        for forecast in forecasts:
            if forecast.model != engine.model.id:
                continue
            if not isinstance(forecast, Forecast):
                if "model_error" in forecast.flags:
                    self._failures += 1
                    learned = True
                continue
            learned |= self._settle(forecast.variable, forecast.issued, engine)
            if "model_error" in forecast.flags:
                with contextlib.suppress(Exception):
                    engine.trial(previous, forecast.variable, forecast.issued)
                    self._failures += 1
                    learned = True
            elif forecast.quality != "fallback" and forecast.issued % forecast.slot == 0:
                learned |= self._enter(forecast.variable, forecast.issued, engine, previous)
        return learned

    def failure(self) -> str | None:
        """Return why the new model must go, or None while it may stay."""
        if self._failures >= _MOST_FAILURES:
            return f"it failed to make {self._failures} forecasts or outlooks"
        for variable, tally in self._tallies.items():
            if tally.clearly_worse():
                return (
                    f"its RMSE for {variable} was {tally.rmse:.1f} {VARIABLES[variable].unit} against "
                    f"{tally.previous_rmse:.1f} over the same {tally.hours} hours"
                )
        return None

    def scores(self) -> dict[str, Any]:
        return {
            variable: {"rmse": round(tally.rmse, 1), "previous_rmse": round(tally.previous_rmse, 1)}
            for variable, tally in self._tallies.items()
        }

    def state(self) -> dict[str, Any]:
        return {
            "depth": self.depth,
            "tallies": {variable: list(vars(tally).values()) for variable, tally in self._tallies.items()},
            "pending": [[*key, *means] for key, means in self._pending.items()],
            "failures": self._failures,
        }

    def _enter(self, variable: str, time: int, engine: Engine, previous: Model) -> bool:
        """Note both models' forecasts. One an hour is kept, so that no two share a measurement."""
        if any(name == variable and abs(time - issued) < HOUR for name, issued in self._pending):
            return False
        if not engine.is_daylight_hour(time):
            return False
        # The published mean is not taken: only the previous model would see a reading that came since.
        with contextlib.suppress(Exception):
            ours = engine.trial(engine.model, variable, time)
            self._pending[variable, time] = ours, engine.trial(previous, variable, time)
            return True
        return False

    def _settle(self, variable: str, now: int, engine: Engine) -> bool:
        """Score the noted forecasts whose hour has been measured, and return whether there was one."""
        scored = False
        measured_until = engine.measured_until(variable)
        for name, issued in [key for key in self._pending if key[0] == variable]:
            if abs(now - issued) > DAY:  # the sensor is dead, or the clock has jumped
                del self._pending[name, issued]
            elif issued + HOUR <= min(measured_until, now):
                means = self._pending.pop((name, issued))
                if (hour := engine.measured_hour(variable, issued)) is not None:
                    self._tallies.setdefault(variable, Tally()).add(*means, hour)
                    scored = True
        return scored
