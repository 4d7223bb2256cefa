"""Adds up the power of several inverters, and judges each of them by the others.

All of them stand under one sky. So one that has no value is estimated from its usual share of the others,
and so is one whose value stands still while that estimate moves away from it. A value may stand for two
reasons: the inverter clips, or it is off. A sum with a battery in it has no shares, since its parts follow
the house's load and not the sun.
"""

import math
from collections.abc import Mapping

from sunahead_agent.observations.reading import Basis
from sunahead_agent.sensors.causes import ABSENCE, Cause, Findings, printable
from sunahead_agent.sensors.output_record import STANDING_AFTER
from sunahead_agent.sensors.parts import Part, Whole
from sunahead_agent.sensors.shares import Shares
from sunahead_agent.times import DAY

_NEGLIGIBLE = 0.02
"""Up to this share of the highest output, a doubt does not matter: inverters wake and sleep minutes apart."""
_RESOLUTION_STEPS = 5
"""A coarse sensor can stand still while the estimate is up to this many of its steps away."""
_LEAST_SKY_TO_CLIP = 0.5
"""An inverter cannot be clipping while the others put it at less than this share of its ceiling."""
_DAYS_TO_KNOW_THE_SIZE = 3
"""After so many days an inverter's highest output caps its estimate."""
_SPIKE = 2
"""A value of more than this many times the highest so far teaches no share."""


class InverterSum:
    """Combines the parts of power."""

    def __init__(self, shares: Shares, findings: Findings) -> None:
        self._shares = shares
        self._findings = findings
        self._missed_since: dict[Part, float] = {}
        """For each part that is being estimated, since when it has been a fair part of the sum."""

    def combine(self, values: Mapping[Part, float | Cause], time: float) -> Whole | Cause:
        """Return the sum in W. It is `Basis.ESTIMATED` if more than a negligible part of it is in doubt."""
        stated = {part: value for part, value in values.items() if not isinstance(value, Cause)}
        if stated and Cause.MISSING in values.values():  # the agent has just started, and waits for it
            return Cause.INCOMPLETE
        follows_sun = not any(part.output.is_battery(time) for part in values)
        if follows_sun:
            self._find_frozen(stated, time)
        believed = {part: watts for part, watts in stated.items() if not part.output.frozen}
        missed_since, self._missed_since = self._missed_since, {}
        if not believed:
            return Cause.UNAVAILABLE
        if follows_sun:
            self._learn(believed, time)

        negligible = _NEGLIGIBLE * sum(part.output.highest for part in values)
        measured, estimated = sum(believed.values()), 0.0
        doubt = sum(watts for part, watts in believed.items() if _may_be_clipping(part, values, time))
        for part, value in values.items():
            if part in believed or self._is_asleep(part, value, time):
                continue
            if follows_sun and (estimate := self._estimate(part, believed, time)) is not None:
                estimated += estimate
                if estimate > negligible:
                    since = self._missed_since[part] = missed_since.get(part, time)
                    if part.output.frozen or time - since > STANDING_AFTER:
                        self._hint(part)
            elif part.sensor.sleeps and value in ABSENCE:
                doubt += abs(measured)  # for all that is known, it is as large as the others
            else:
                return Cause.INCOMPLETE
        if not math.isfinite(measured + estimated):
            return Cause.INVALID
        if estimated + doubt <= negligible:
            return Whole(measured)
        return Whole(measured + estimated, Basis.ESTIMATED)

    def _find_frozen(self, stated: Mapping[Part, float], time: float) -> None:
        """Mark each part whose value stands still against the evidence of the others."""
        witnesses = {part: watts for part, watts in stated.items() if not part.output.is_standing(time)}
        witnesses = witnesses or {
            part: watts for part, watts in stated.items() if part.output.at_ceiling and not part.output.frozen
        }
        for part in stated.keys() - witnesses.keys():
            output = part.output
            if _is_off(part, time):
                output.frozen = False
            elif witnesses and not output.frozen:
                estimate = self._shares.estimate(part, witnesses, time)
                output.frozen = estimate is not None and _contradicts(estimate, part)

    def _learn(self, believed: Mapping[Part, float], time: float) -> None:
        sound = {
            part: max(watts, 0) for part, watts in believed.items() if watts <= _SPIKE * part.output.highest
        }
        self._shares.learn(sound, time)

    def _is_asleep(self, part: Part, value: float | Cause, time: float) -> bool:
        """Tell whether an absent part fades out and in by itself, and has never run at this time of day."""
        fades = part.output.idle and part.output.woke_gently and part.output.highest > 0
        return part.sensor.sleeps and value in ABSENCE and fades and not self._shares.has_seen(part, time)

    def _estimate(self, part: Part, believed: Mapping[Part, float], time: float) -> float | None:
        estimate = self._shares.estimate(part, believed, time)
        if estimate is not None and part.output.days_seen >= _DAYS_TO_KNOW_THE_SIZE:
            estimate = min(estimate, part.output.highest)
            part.output.note_reached(time, estimate)
        return estimate

    def _hint(self, part: Part) -> None:
        fault = "stands at one value" if part.output.frozen else "gives no value"
        self._findings.hint(
            f"{printable(part.topic)} {fault} while the other inverters produce, so its power is estimated "
            "from theirs. Check the device and its link. If it is gone for good, take it out of [[sensors]]."
        )


def _contradicts(estimate: float, part: Part) -> bool:
    """Tell whether the estimate is too far from the part's standing value for that to be true."""
    output = part.output
    if output.at_top:
        return estimate < _LEAST_SKY_TO_CLIP * output.watts
    tolerance = max(_NEGLIGIBLE * output.highest, _RESOLUTION_STEPS * output.resolution)
    return abs(estimate - output.watts) > tolerance


def _is_off(part: Part, time: float) -> bool:
    """Tell whether a standing zero is believed, whatever the others do.

    It is once the part has gone on reporting it for a whole day. It is on the part's first day too, since
    a full battery cannot be told from an inverter until it has been seen to discharge.
    """
    output = part.output
    lasted = time - output.changed > DAY and part.is_current(time)
    return output.idle and (lasted or time - output.first_heard < DAY)


def _may_be_clipping(part: Part, parts: Mapping[Part, object], time: float) -> bool:
    """Tell whether a part of several stands at a new high. The first time, it could as well be frozen."""
    output = part.output
    return len(parts) > 1 and output.is_standing(time) and output.at_top and not output.at_ceiling
