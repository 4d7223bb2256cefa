"""The health message: what the agent says of itself."""

import math
from collections import Counter
from typing import Any

from sunahead_agent.engine.engine import Engine, Skill
from sunahead_agent.service.memory import resident_mb
from sunahead_agent.times import format_time
from sunahead_agent.variables import VARIABLES

SCHEMA = 1
HINTS = {
    "negative": "Power is well below zero in daylight. If the meter counts production as negative, "
    "set `sign = -1` for it under [[sensors]]. If it is a hybrid inverter that charges its battery, read the "
    "panels' own power, or add the battery's as a second `power` table.",
    "impossible": "Some readings are outside what is physically possible, or are a register's code for no "
    "value, such as 65535. Check each sensor's `unit` and, for power, `capacity_w`.",
    "stuck": "A sensor has repeated one value through an hour of daylight, or since the night. "
    "Check the device, and give it an availability topic if it has one.",
    "night": "A sensor reports light in the night, which is taken as zero. If this is not a device's "
    "last value, check the clock and the site's longitude.",
    "rate": "Messages come faster than `max_messages_per_second` under [agent], and the excess is dropped. "
    "Slow the sender down, or narrow the sensors' topics.",
}
"""By cause of rejection."""


def health(engine: Engine, now: float | None, rejected: Counter[str]) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "site": engine.site.id,
        "time": None if now is None else format_time(now),
        "model": engine.model.id,
        "sensors": _ages(engine, now),
        "rejected": dict(rejected),
        "skill": _skills(engine.skill()),
        "outlook_skill": _skills(engine.outlook_skill()),
        "memory_mb": resident_mb(),
    }


def _skills(skills: dict[str, Skill]) -> dict[str, Any]:
    return {
        variable: {"skill": _rounded(skill, 4), "hours": hours} for variable, (skill, hours) in skills.items()
    }


def _ages(engine: Engine, now: float | None) -> dict[str, float | None]:
    """Seconds since each sensor's last usable reading; None for one that is needed and was never heard."""
    needed = {name for target in engine.model.targets.values() for name in target.inputs}
    ages: dict[str, float | None] = {}
    for name in VARIABLES:
        heard = engine.measured_until(name)
        if math.isfinite(heard) and now is not None:
            ages[name] = round(max(now - heard, 0), 1)
        elif name in needed:
            ages[name] = None
    return ages


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
