"""The rule by which a model on probation is clearly worse than its rival.

It is asked after every scored hour, so it must hold against many looks. Three things have to be so at once:
the gap is large for the hours seen, it matters beside the site's output, and it is steady from hour to hour.
`benchmarks.probation` measures how often the rule errs, both ways.
"""

import math
from dataclasses import dataclass

FEWEST_HOURS = 6
_LEAST_RATIO = 1.1
_EARLY_MARGIN = 6.0
"""Divided by the hours seen and added to the ratio, since one sky can favour either model for a day."""
_LEAST_SHARE = 0.02
"""Of the mean output. Under a clear sky both errors are tiny, and their ratio says little."""
_LEAST_T = 3.0


@dataclass
class Tally:
    """Sums over the scored hours."""

    hours: int = 0
    measured: float = 0.0
    squares: float = 0.0
    previous_squares: float = 0.0
    gaps: float = 0.0
    """A gap is the model's absolute error less the rival's, up to the size of the output.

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
