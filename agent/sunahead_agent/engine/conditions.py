"""How far a target's inputs can be relied on at one moment, and why."""

from collections.abc import Sequence
from typing import NamedTuple

from sunahead_agent.features.target import STAND_INS
from sunahead_agent.forecast import Quality
from sunahead_agent.observations.screening import OUTAGES
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import HOUR, MINUTE, slot_for

STALE_AFTER = 10 * MINUTE
PERSISTENCE_AFTER = HOUR
CLIMATOLOGY_AFTER = 3 * HOUR


class Conditions(NamedTuple):
    """All that a forecast needs to know of its moment and cannot find on the timeline afterwards."""

    time: int
    quality: Quality
    flags: tuple[str, ...]
    slot: int
    """Seconds, as the target's cadence calls for."""
    silence: float
    """Seconds for which the target's reading is overdue."""
    heard: float
    """The last reading of the target or of a sensor that can stand in for it."""
    blind: bool = False
    """The latest readings do not show the sky, so the site's own errors neither correct nor teach."""
    sky_seen: bool = True
    """False until there is a reading to tell the sky's cluster from."""


def conditions(site_state: SiteState, target: str, inputs: Sequence[str], time: int) -> Conditions:
    sensors, flags = site_state.sensors, []
    for variable in inputs:
        if sensors[variable].latest_time >= time:
            continue
        if sensors[variable].latest_value is None:
            flags.append(f"missing:{variable}")
        elif site_state.silence(variable, time) > STALE_AFTER:
            flags.append(f"stale:{variable}")
    lost = bool(flags) and all(site_state.silence(name, time) > PERSISTENCE_AFTER for name in STAND_INS)
    flags += site_state.screening.flags((target, *inputs, *STAND_INS), time)
    if target != "power":
        flags = [flag for flag in flags if flag not in (*OUTAGES, "curtailed")]
    quality: Quality = "degraded" if flags else "ok"
    # The model has never seen an array that stays dark in the sun, and would forecast its return.
    if lost or (flags and any(flag in OUTAGES for flag in flags)):
        quality = "fallback"
    elif target == "power" and site_state.clear_days[target].learning:
        flags.append("learning")
    heard = min(max([sensors[name].latest_time for name in STAND_INS]), time)
    slot = slot_for(sensors[target].cadence)
    return Conditions(time, quality, tuple(flags), slot, site_state.silence(target, time), heard)
