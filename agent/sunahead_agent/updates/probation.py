"""Runs the previous model beside a new one, and scores both on the same hours of the agent's clock."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Forecast, Issue
from sunahead_agent.model.model import Model
from sunahead_agent.times import DAY, HOUR
from sunahead_agent.updates.verdict import Tally
from sunahead_agent.variables import VARIABLES

_MOST_FAILURES = 5
"""Forecasts that the new model may fail to make where its rival can."""


class Probation:
    def __init__(self, depth: int, state: Mapping[str, Any] | None = None) -> None:
        self.depth = depth
        """How many models back the rival stands."""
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
        """Returns whether it has learned something: at most once in an hour of daylight, for each target."""
        learned = False
        for forecast in forecasts:
            if not isinstance(forecast, Forecast) or forecast.model != engine.model.id:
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
        """Why the new model must go, if it must."""
        if self._failures >= _MOST_FAILURES:
            return f"it failed to make {self._failures} forecasts that the other could"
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
        """One forecast an hour is kept, so that no two share a measurement."""
        if any(name == variable and abs(time - issued) < HOUR for name, issued in self._pending):
            return False
        if not engine.is_daylight_hour(time):
            return False
        # The published mean is not taken: a reading that came since would be seen by the rival alone.
        with contextlib.suppress(Exception):
            ours = engine.trial(engine.model, variable, time)
            self._pending[variable, time] = ours, engine.trial(previous, variable, time)
            return True
        return False

    def _settle(self, variable: str, now: int, engine: Engine) -> bool:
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
