"""How far a target's inputs can be relied on at one moment, and why."""

from collections.abc import Sequence
from typing import NamedTuple

from sunahead_agent.arrays import Floats
from sunahead_agent.features.target import STAND_INS
from sunahead_agent.forecast import Quality
from sunahead_agent.observations import hidden_sky
from sunahead_agent.observations.available import light_sensor
from sunahead_agent.observations.screening import OUTAGES
from sunahead_agent.observations.series import SECONDS
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import HOUR, MINUTE, QUARTER, slot_for

STALE_AFTER = 10 * MINUTE
"""A reading that is overdue by more than this degrades the forecast."""
PERSISTENCE_AFTER = HOUR
"""When every measure of light is overdue by more than this, a baseline stands in for the model."""
CLIMATOLOGY_AFTER = 3 * HOUR
"""From then on, climatology has the larger share in that baseline."""
_WARM_UP = QUARTER
"""The seconds of readings from which the sky's state can be told."""
_ESTIMATE_LASTS = 30 * MINUTE
"""For so long, an estimated reading is a large part of what the model goes by."""


class Conditions(NamedTuple):
    """All that a forecast needs to know of its moment and cannot find on the timeline afterwards."""

    time: int
    quality: Quality
    flags: tuple[str, ...]
    slot: int
    """The slot's length in seconds, as the target's cadence calls for."""
    silence: float
    """The seconds for which the target's reading is overdue."""
    heard: float
    """The time of the last reading of the target, or of a sensor that can stand in for it."""
    blind: bool = False
    """The target's own readings do not show the sky, so the site's own errors neither correct nor teach."""
    sky_seen: bool = True
    """False while no sensor at all, not even a light sensor, tells the sky's cluster."""
    hidden_sky: Floats | None = None
    """While the array is held back and no light sensor helps: the chance of each state of the sky."""
    size_unknown: bool = False
    """Neither the site file, a model nor two days of output have told the array's size."""
    stopped_for: float = 0.0
    """The hours of full sun for which the array has given nothing, unless snow is known to be the cause."""


def conditions(state: SiteState, target: str, inputs: Sequence[str], time: int) -> Conditions:
    """Judge the moment `time` for a model that forecasts `target` from the sensors `inputs`."""
    flags = _silent_inputs(state, inputs, time)
    lost = bool(flags) and all(state.silence(name, time) > PERSISTENCE_AFTER for name in STAND_INS)
    flags += state.screening.flags((target, *inputs, *STAND_INS), time)
    heard = min(max(state.sensors[name].latest_time for name in STAND_INS), time)
    warming_up = not lost and _seconds_seen(state) < _WARM_UP
    if warming_up:
        flags.append("warming_up")
    if target != "power":
        flags = [flag for flag in flags if flag not in (*OUTAGES, "curtailed")]
    now = Conditions(
        time,
        "fallback" if lost else "degraded" if flags else "ok",
        tuple(flags),
        slot_for(state.sensors[target].cadence),
        state.silence(target, time),
        heard,
        blind=warming_up,
        sky_seen=not warming_up and heard > float("-inf"),
    )
    return _of_the_array(state, now) if target == "power" else now


def _silent_inputs(state: SiteState, inputs: Sequence[str], time: int) -> list[str]:
    flags = []
    for variable in inputs:
        if state.sensors[variable].latest_value is None:
            flags.append(f"missing:{variable}")
        elif state.silence(variable, time) > STALE_AFTER:
            flags.append(f"stale:{variable}")
    return flags


def _seconds_seen(state: SiteState) -> float:
    """Return for how long the best-known measure of light has been measured, in the days that are kept."""
    kept = (series for name, series in state.timeline.series.items() if name in STAND_INS)
    return max((series.totals.item(series.head, SECONDS) for series in kept), default=0)


def _of_the_array(state: SiteState, now: Conditions) -> Conditions:
    """Add what only power can suffer from: limits, estimates, odd output and an unknown size."""
    clear_day, limited = state.clear_days["power"], "curtailed" in now.flags
    doubts = state.screening.symptoms(now.time)
    if not limited and now.time - state.estimated_at < _ESTIMATE_LASTS:
        doubts.append("estimated:power")
    size_unknown = clear_day.learning and not state.site.capacity_w
    quality, flags = now.quality, [*now.flags, *doubts]
    if clear_day.unscaled:
        quality = "fallback"
        flags.append("no_scale")
    elif set(flags) & set(OUTAGES):
        # The model has never seen an array that stays dark in the sun, and would forecast its return.
        quality = "fallback"
    elif quality != "fallback":
        quality = "degraded" if flags or size_unknown else "ok"
        flags += ["learning"] * clear_day.learning
    unseen = limited and light_sensor(state.sensors, now.time) is None
    return now._replace(
        quality=quality,
        flags=tuple(flags),
        blind=now.blind or limited or bool(doubts),
        sky_seen=now.sky_seen and not unseen and not clear_day.unscaled,
        hidden_sky=hidden_sky.chances_at(state.timeline, now.time) if unseen else None,
        size_unknown=size_unknown,
        stopped_for=0.0 if "snow" in flags else state.screening.stopped_for,
    )
