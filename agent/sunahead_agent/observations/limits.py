"""Works out from a site's own signals whether its array is being held back.

To take a free reading for a limited one costs little, since it still is a true lower bound. The other
mistake halves the forecast. So every doubt is settled in favour of the limit.
"""

from collections.abc import Mapping

import numpy as np

from sunahead_agent.arrays import Bools
from sunahead_agent.observations.hidden_sky import BOUNDS
from sunahead_agent.observations.intervals import Intervals
from sunahead_agent.observations.series import SECONDS
from sunahead_agent.observations.timeline import Timeline
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR, MINUTE, QUARTER

_SIGNAL_LASTS = HOUR
"""A signal that has not been heard for this long says nothing."""
_UNDER, _OVER = 0.93, 1.1
"""Output between these shares of a limit is held by it. Less has not reached it, and more refutes it."""
_HIGH_LIMIT, _UNDER_HIGH = 0.75, 0.985
"""A limit over the first of these shares of full sun is reached only from the second share of itself. It can
hide little, and an inverter may clip just under it every day."""
_SLACK_W, _SLACK_SHARE = 15.0, 0.005
"""How far an inverter may miss a low limit besides: in watts, and as a share of full sun."""
_GRID_SLACK_W, _GRID_SLACK_SHARE = 80.0, 0.02
"""The same for a controller that steers by the grid meter, and often aims at a small import."""
_REFUTING_SLACKS = 4
"""An export that passes its limit by so many times that slack shows that the limit is not in force."""
_FULL = 95.0
"""The state of charge, in percent, from which a battery takes less and less."""
_LOWEST_CEILING = 50.0
"""The lowest state of charge at which an owner has a battery stop charging."""
_AT_REST = 30 * MINUTE
_STEADY = 0.03
"""Output under a standing limit stays within this share of itself."""
_USUAL_DAYS, _OF_DAYS = 4, 7
"""A time of day is usually limited if it was on so many of so many days."""


class LimitDetector:
    """Judges each power reading by the flag, the inverter's limit, the grid meter and the battery."""

    def __init__(self, site: Site, timeline: Timeline, sensors: Mapping[str, Intervals]) -> None:
        self._export_limit = site.export_limit_w
        self._timeline = timeline
        self._sensors = sensors
        self._ceiling = 100.0
        """The state of charge at which the battery last came to rest."""
        self._steady = (0.0, 0.0)
        """The level that output has kept to under a limit in percent, and since when."""
        self._held = (0.0, 0.0, 0.0)
        """The relative limit, the output and the time, when that limit was last seen to hold the output."""

    def holds_back(self, start: float, end: float, power: float, highest: float) -> bool:
        """Tell whether a reading for that interval is only a lower bound. `highest` is the array's best."""
        if not self._timeline.clear_mean("ghi", start, end):
            return False
        peak = self._timeline.peak_on("power", end)
        return (
            self._flagged(end, power, highest)
            or self._at_power_limit(start, end, power, peak)
            or (self._at_export_limit(end, power, peak) and self._battery_is_full(end))
        )

    def _latest(self, variable: str, time: float) -> float | None:
        return self._sensors[variable].value_at(time, _SIGNAL_LASTS)

    def _at_power_limit(self, start: float, end: float, power: float, peak: float) -> bool:
        if self._latest("power_limit", end) is None:
            return False
        limits, slack = self._sensors["power_limit"].values_during(start, end), _SLACK_W + _SLACK_SHARE * peak
        under = _UNDER_HIGH if min(limits) > _HIGH_LIMIT * peak else _UNDER
        return under * min(limits) - slack <= power <= _OVER * max(limits) + slack

    def _flagged(self, time: float, power: float, highest: float) -> bool:
        """Believe the `curtailed` flag, unless it only says that some limit in percent has been set."""
        percent = self._latest("relative_limit", time)
        if percent is None:
            return bool(self._latest("curtailed", time))
        if percent >= 100 or self._latest("curtailed", time) == 0:
            return False
        slack, (level, since) = _STEADY * power + _SLACK_W, self._steady
        if abs(power - level) > slack or time < since:
            self._steady = level, since = power, time
        sensor = self._sensors["relative_limit"]
        lately = sensor.values_during(time - QUARTER, time)
        # The inverter's rating is not known, but it is no less than the most that it has given.
        if power < _UNDER * highest * min(lately) / 100 - _SLACK_W:
            return False
        # A standing limit shows as steady output. Once output has passed that level, it is not in force.
        held_percent, held_power, held_at = self._held
        if percent == held_percent and 0 <= time - held_at < DAY / 2:
            return abs(power - held_power) <= 2 * slack
        if time - since >= QUARTER:
            self._held = percent, power, time
            return True
        # Until it can show, a limit that has just been set or moved is believed.
        return min(lately) < max(lately) or sensor.value_at(time - QUARTER, _SIGNAL_LASTS) is None

    def _at_export_limit(self, time: float, power: float, peak: float) -> bool:
        if self._export_limit is None:
            return False
        slack = _GRID_SLACK_W + _GRID_SLACK_SHARE * max(peak, self._export_limit)
        if (grid := self._latest("grid_power", time)) is None:  # a full battery must then tell alone
            return self._latest("battery_soc", time) is not None and power >= self._export_limit - slack
        return -slack <= -grid - self._export_limit <= _REFUTING_SLACKS * slack

    def _battery_is_full(self, time: float) -> bool:
        """With no battery, nothing takes the surplus either."""
        charge = self._latest("battery_soc", time)
        if charge is None:
            return True
        sensor = self._sensors["battery_soc"]
        lately = sensor.values_during(time - _AT_REST, time)
        rested = (
            sensor.value_at(time - _AT_REST, _SIGNAL_LASTS) is not None and max(lately) - min(lately) < 0.5
        )
        if rested and charge >= _LOWEST_CEILING:
            self._ceiling = charge
        elif charge > self._ceiling:
            self._ceiling = 100.0
        # A battery that is giving shows that the array cannot even meet the load.
        giving = charge < sensor.values_during(time - 5 * MINUTE, time)[0] - 0.5
        return charge >= min(_FULL, self._ceiling - 0.5) and not giving


def usually_limited(timeline: Timeline, day: int) -> Bools:
    """Tell for each quarter hour of the day that begins at instant `day` whether it is usually limited.

    The array runs free at such a time mostly when the sky is dark, so those readings are no fair sample.
    """
    seconds = timeline.sums(BOUNDS, day - _OF_DAYS * DAY, 15, _OF_DAYS * DAY // QUARTER)[:, SECONDS]
    return np.count_nonzero(seconds.reshape(_OF_DAYS, -1) >= MINUTE, axis=0) >= _USUAL_DAYS
