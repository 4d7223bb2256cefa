"""Holds a column of power against the others in its sheet, which were measured at the same instants.

A portal's export has the array's output beside the feed-in, the battery and a forecast, in any language. All
of them rise with the sun. The output is the one that is never idle while another shows sunshine, is not cut
off at the house's load, and shows each passing cloud.
"""

from collections.abc import Iterable

import pandas as pd

from sunahead_agent.settings.site import Site
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.names import are_numbered, is_no_output, names_a_device
from sunahead_trainer.history.quality.plausibility import misses_the_clouds
from sunahead_trainer.history.quality.profiles import peak_of, profile, rounding_of, solar_days, sun_is_high

_SUNSHINE, _WEAK_LIGHT, _IDLE = 0.15, 0.02, 0.002
"""The shares of its peak that an array gives in good light, in weak light, and while it is idle."""
_IDLE_SHARE = 0.15
"""The share of a usual day's good light in which no array is idle. A shaded one still has the sky's light."""
_COARSE = 0.05
"""A column that moves in steps of this share of its peak is too coarse for its zeros to mean anything."""
_ABOVE_SHARE = 0.05
"""The share of rows in which a measurement lies above its forecast, as no part does above its whole."""


def outdone(measure: Measure, rivals: Iterable[Measure], site: Site) -> str | None:
    """Say how one of the `rivals` shows that the measure is not the array's output."""
    values = profile(measure)
    for rival in rivals:
        if is_no_output(rival.name) or not _are_comparable(measure, rival):
            continue
        own, other = values.abs().align(profile(rival).abs(), "inner")
        if not own.any() or not other.any():
            continue
        if not measure.counter and _idles(own, other, site):
            return f"is 0 for hours of a day while {rival.name!r} follows the sun, as a grid meter would be"
        if _is_used_part_of(own, other):
            return f"equals {rival.name!r} in weak light and then stays behind, as the house's own use would"
        if not rival.counter and _is_forecast_of(own, other):
            return f"shows none of the clouds that {rival.name!r} does, as if it were a forecast"
    return None


def _are_comparable(one: Measure, other: Measure) -> bool:
    """Tell two quantities of one plant from two of its inverters, which prove nothing about each other."""
    if one.device == other.device:
        return not are_numbered([one.column, other.column])
    inverters = names_a_device(one.device_column) or are_numbered([one.device, other.device])
    return one.key == other.key and not inverters


def _is_used_part_of(values: pd.Series, rival: pd.Series) -> bool:
    """Tell whether the values are the rival's, cut off at a level that keeps changing, as a load does."""
    lit = rival > _WEAK_LIGHT * peak_of(rival)
    shares = values[lit] / rival[lit]
    equal, behind = ((shares - 1).abs() < 0.005).mean(), shares < 0.8
    at_a_limit = values[lit][behind] > 0.95 * peak_of(values)
    return bool(equal > 0.05 and behind.mean() > 0.2 and shares.max() < 1.02 and at_a_limit.mean() < 0.5)


def _idles(values: pd.Series, rival: pd.Series, site: Site) -> bool:
    """Tell whether the values rest at 0 in good light on a usual day. Whole days of outage do not count."""
    if rounding_of(values) > _COARSE * values.max() and values.sum() > rival.sum() / 2:
        return False
    idle = values <= _IDLE * values.max()
    at_work = ~idle.groupby(solar_days(idle, site)).transform("all")
    idle = idle[at_work & (rival > _SUNSHINE * peak_of(rival)) & sun_is_high(values, site)]
    return bool(idle.groupby(solar_days(idle, site)).mean().median() > _IDLE_SHARE)


def _is_forecast_of(values: pd.Series, rival: pd.Series) -> bool:
    """On a clear day the feed-in is more ragged than the output too, but it never lies above it."""
    above = (rival > 1.05 * values)[rival > _SUNSHINE * peak_of(rival)]
    return bool(above.mean() > _ABOVE_SHARE) and misses_the_clouds(values, rival)
