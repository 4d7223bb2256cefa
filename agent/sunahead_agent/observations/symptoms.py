"""Notices when the power readings, each believable alone, together do not look like an array's output.

Nothing is left out for that, since it is only a suspicion. The forecast is flagged, and a hint names the
setting that would mend it.
"""

from dataclasses import dataclass

import numpy as np

from sunahead_agent.arrays import Floats
from sunahead_agent.observations.hidden_sky import BOUNDS
from sunahead_agent.observations.series import SECONDS
from sunahead_agent.observations.timeline import LOWEST_SUN, Timeline
from sunahead_agent.times import DAY, HOUR, MINUTE, QUARTER

HINTS = {
    "looks_like_battery": "Power goes on through the night, so it seems to have a battery in it. Read the "
    "panels' own power, or add the battery's power as a second `power` table under [[sensors]], with the "
    "`sign` that makes charging positive. If there is no battery, check the clock and the site's longitude.",
    "looks_like_counter": "Power rose all day and did not fall at sunset, so it seems to be an energy "
    'counter. Set `counter = true` and `unit = "Wh"` or "kWh" for it under [[sensors]].',
    "looks_limited": "Power stays at one low level for hours on several days, as if it followed the home's "
    "load. If export is limited, set `export_limit_w` under [site], and add [[sensors]] for `grid_power` and "
    "`battery_soc`, or for `power_limit`.",
}
"""By flag."""

_NIGHT_OUTPUT = 45 * MINUTE
"""Changing output for this long in one night is more than a device's last value."""
_BATTERY_FLAGGED_FOR = 2 * DAY
"""That spans a night on which the battery was empty."""
_FEWEST_RISES, _SHORTEST_RISE = 6, 4 * HOUR
_RESET = 0.2
"""A counter that falls below this share of itself has been reset."""
_EVENING = 30.0
"""Degrees of hour angle, two hours after noon, from which a low sun is a setting one."""
_FAIR_SUN = 0.15
"""The share of full sun from which the curve is sure enough to hold a reading against."""
_NOTHING = 0.005
"""The share of the curve under which there is no output. The darkest storms leave about one percent."""
_STOPPED_AFTER = 0.5
"""Hours of full sun. An inverter that starts late and ends early on a dark day misses less than this."""
_TOO_BRIGHT, _TOO_BRIGHT_BESIDES = 2.0, 0.25
"""No sky gives this many times the curve, and this share of full sun besides."""
_LOAD_DAYS = 7
_LOAD_SUN = 15.0
"""Degrees of elevation from which an array could usually give more than a home's base load."""
_SAME_LEVEL, _NEAR_LEVEL = 1.07, 1.6
"""Quarter hours within the first of these factors are at one level; those within the second are near it."""
_LOAD_ELASTICITY = 0.05
"""A load moves by less than this many percent for each percent of light. Diffuse light moves by about 0.4."""
_LOAD_SHARES = (0.02, 0.7)
"""The shares of the highest output between which a level can be a load. Above them, it is clipping."""


@dataclass
class Symptoms:
    """What has been noticed of one site's power. The fields are stored by name."""

    night_output: float = 0.0
    """The seconds of changing output in the present night."""
    battery_seen: float = 0.0
    """When a night last had enough of it."""
    rises: int = 0
    rising_since: float = 0.0
    """How often the value has risen, and since when, without a fall in daylight."""
    counter: bool = False
    follows_load: bool = False
    nothing_seen: float = 0.0
    too_bright_seen: float = 0.0
    """When the latest reading was far under or far over the clear-day curve, or else zero."""
    missed_sun: float = 0.0
    """The hours of full sun that a clear sky would have given since the last output."""
    too_bright_for: float = 0.0
    """The seconds of readings far over the curve, since a day last passed without one."""

    @property
    def stopped_for(self) -> float:
        """The hours of full sun for which the array has stood still, or zero if clouds could explain it."""
        return self.missed_sun if self.missed_sun > _STOPPED_AFTER else 0.0

    def flags(self, time: float) -> list[str]:
        # A hybrid's AC side follows the load too, while its battery charges.
        battery_lately = 0 <= time - self.battery_seen < _LOAD_DAYS * DAY
        # What has lasted is not mended by nightfall, and the evening's outlook must not say `ok`.
        off_scale_lasts = DAY if self.too_bright_for > HOUR else HOUR
        raised = {
            "looks_like_battery": 0 <= time - self.battery_seen < _BATTERY_FLAGGED_FOR
            or (battery_lately and self.follows_load),
            "looks_like_counter": self.counter,
            "looks_limited": self.follows_load and not battery_lately,
            "zero_by_day": 0 <= time - self.nothing_seen < HOUR or self.stopped_for > 0,
            "off_scale": 0 <= time - self.too_bright_seen < off_scale_lasts,
        }
        return [flag for flag, is_raised in raised.items() if is_raised]

    def see_night_output(self, time: float, seconds: float) -> None:
        """Take in a reading of the night that is more than negligible, and differs from the one before."""
        self.night_output += seconds
        if self.night_output >= _NIGHT_OUTPUT:
            self.battery_seen = time

    def see_by_day(self, timeline: Timeline, start: float, end: float, value: float, before: float) -> None:
        """Take in the newest free reading outside the night. `before` is the one before it."""
        self.night_output = 0.0
        self._follow_rise(timeline, end, value, before)
        clear, peak = timeline.clear_mean("power", start, end), timeline.peak_on("power", end)
        if value > _NOTHING * max(clear, _FAIR_SUN * peak):
            self.nothing_seen = self.missed_sun = 0.0
        else:
            self.missed_sun += clear / peak * (end - start) / HOUR
            if clear > _FAIR_SUN * peak:
                self.nothing_seen = end
        if value > _TOO_BRIGHT * clear + _TOO_BRIGHT_BESIDES * peak:
            so_far = self.too_bright_for if end - self.too_bright_seen < DAY else 0.0
            self.too_bright_seen, self.too_bright_for = end, so_far + end - start

    def look_for_load(self, timeline: Timeline, today: int, step: float) -> None:
        """Look through the past week for one level that output keeps to, whatever the sun's height.

        A dull sky or a shaded roof gives low output too, but spread over all the levels round about.
        `step` is the sensor's resolution in watts, since a coarse one has few levels anyway.
        """
        start, count = today - _LOAD_DAYS * DAY, _LOAD_DAYS * DAY // QUARTER
        middles = timeline.position(start) + 15 * np.arange(count) + 7
        power = timeline.means("power", start, 15, count)
        free = timeline.sums(BOUNDS, start, 15, count)[:, SECONDS] < MINUTE
        chosen = np.flatnonzero((power > 0) & free & (timeline.sky.sun.elevation[middles] > _LOAD_SUN))
        self.follows_load = False
        if not len(chosen):
            return
        power, light, days = power[chosen], timeline.sky.ghi[middles[chosen]], chosen * QUARTER // DAY
        lowest, highest = np.quantile(power, 0.98) * np.array(_LOAD_SHARES)
        for level in np.quantile(power, np.linspace(0.05, 0.85, 17)):
            apart = np.maximum(power / level, level / power)
            same, near = apart < _SAME_LEVEL, apart < _NEAR_LEVEL
            if not (max(lowest, 4 * step) < level < highest and same.mean() > 0.1):
                continue
            stands_out = same.sum() > 1.5 * (near & ~same).sum()
            on_several_days = (np.bincount(days[same]) >= 2 * HOUR // QUARTER).sum() >= 2
            if stands_out and on_several_days and _ignores_the_sun(power[same], light[same]):
                self.follows_load = True

    def _follow_rise(self, timeline: Timeline, time: float, value: float, before: float) -> None:
        elevation = timeline.elevation(time)
        if value < before:
            self.counter &= value < _RESET * before
            self.rises = 0
        elif value > before:
            self.rising_since = self.rising_since if self.rises else time
            self.rises += 1
        setting = (
            elevation < LOWEST_SUN and timeline.sky.sun.hour_angle.item(timeline.position(time)) > _EVENING
        )
        if setting and self.rises >= _FEWEST_RISES and time - self.rising_since >= _SHORTEST_RISE:
            self.counter = True


def _ignores_the_sun(power: Floats, light: Floats) -> bool:
    """Tell whether output stayed put while the clear-sky light changed by a quarter or more."""
    dimmest, brightest = np.quantile(light, (0.05, 0.95))
    if dimmest > 0.75 * brightest:
        return False
    elasticity = np.polyfit(np.log(light), np.log(power), 1)[0]
    return bool(abs(elasticity) < _LOAD_ELASTICITY)
