"""What the broker remembers of a site, as plain values and as text. It needs no key and wakes no agent."""

import contextlib
import time
from typing import Any

from sunahead_agent.consumers.flags import explain
from sunahead_agent.times import DAY, HOUR, MINUTE, parse_time
from sunahead_trainer.remote.client import ControlClient, as_table, printable

_FROM_HEALTH = ("time", "model", "skill", "sensors", "rejected", "hints", "memory_mb", "store")
_FROM_UPDATES = (
    "source",
    "probation",
    "last_command",
    "last_verdict",
    "waiting_refused",
    "keys",
    "set_aside",
    "passed_over",
)


def site_status(client: ControlClient | None, name: str) -> dict[str, Any]:
    """Return a site's status. Every key is always there, and is None where nothing is known."""
    health, updates = (client.health, client.updates) if client else ({}, {})
    return {
        "site": name,
        "status": (client.status or "unknown") if client else "error",
        "online": bool(client and client.status == "online"),
        # An agent reports at least with each forecast. Those of the first release gave only their clock.
        "offline_since": health.get("sent", health.get("time"))
        if client and client.status == "offline"
        else None,
        "forecasts": client.forecasts if client else None,
        **{key: health.get(key) for key in _FROM_HEALTH},
        **{key: updates.get(key) for key in _FROM_UPDATES},
        "waiting": client.waiting.get("model") if client else None,
        "error": updates.get("error"),
    }


def skill_text(status: dict[str, Any]) -> str:
    parts = []
    for variable, entry in as_table(status["skill"]).items():
        skill = as_table(entry).get("skill")
        known = isinstance(skill, int | float)
        parts.append(f"{variable} {skill:.1%} (n={entry.get('hours')})" if known else f"{variable} not yet")
    return ", ".join(parts)


def probation_text(status: dict[str, Any]) -> str:
    if probation := as_table(status["probation"]):
        hours = f"{probation.get('hours')} of {probation.get('of_hours')} hours"
        return f"{hours} against {probation.get('previous')}"
    return ""


def presence_text(status: dict[str, Any]) -> str:
    """Say whether the agent is there and, if it is gone, since when."""
    since = status["offline_since"]
    with contextlib.suppress(ValueError, AttributeError, OverflowError):
        if (seconds := time.time() - parse_time(since)) >= 0:
            return f"offline since {since}, {_duration(seconds)} ago"
    return f"offline since {since}" if since else str(status["status"])


def quality_text(status: dict[str, Any]) -> str:
    return ", ".join(dict.fromkeys(str(each.get("quality")) for each in (status["forecasts"] or {}).values()))


def describe(status: dict[str, Any]) -> str:
    """Return a line for each thing that is known of the site."""
    scores = as_table(as_table(status["probation"]).get("scores"))
    comparison = "".join(
        f"; {variable} RMSE {as_table(entry).get('rmse')} against {as_table(entry).get('previous_rmse')}"
        for variable, entry in scores.items()
    )
    verdict, last = as_table(status["last_verdict"]), as_table(status["last_command"])
    outcome = str(verdict.get("outcome")).replace("_", " ")
    lines = {
        "site": f"{status['site']}, {presence_text(status)}",
        "as of": status["time"]
        and f"{status['time']}{'' if status['online'] else ': all below is from then'}",
        **_forecast_lines(status["forecasts"] or {}),
        "model": status["model"] and f"{status['model']} ({status['source']})",
        "skill": skill_text(status),
        "probation": probation_text(status) + comparison,
        "last verdict": verdict
        and f"{verdict.get('model')} {outcome} at {verdict.get('time')}: {verdict.get('reason')}",
        "last command": last and f"{last.get('action')} {last.get('state')}: {last.get('reason')}",
        "waiting push": status["waiting"],
        "it was refused": status["waiting"] and status["waiting_refused"],
        "passed over": _lines(status["passed_over"]),
        "sensors": ", ".join(
            f"{name} never heard"
            if age is None
            else f"{name} {age} s old{'' if status['online'] else ' then'}"
            for name, age in as_table(status["sensors"]).items()
        ),
        "rejected": ", ".join(f"{count} {cause}" for cause, count in as_table(status["rejected"]).items()),
        "hints": _lines(status["hints"]),
        "disk": status["error"] or as_table(status["store"]).get("error"),
        "set aside": ", ".join(_lines(status["set_aside"])),
        "trusted keys": "none" if status["keys"] == [] else ", ".join(_lines(status["keys"])),
        "memory": status["memory_mb"] and f"{status['memory_mb']} MB",
    }
    return "\n".join(
        f"{'' if number else label:<15}{printable(line)}"
        for label, text in lines.items()
        if text
        for number, line in enumerate(_lines(text) or [text])
    )


def _forecast_lines(forecasts: dict[str, dict[str, Any]]) -> dict[str, object]:
    hours, flags = [], dict[str, None]()
    for variable, forecast in forecasts.items():
        flags |= dict.fromkeys(_lines(forecast.get("flags")))
        with contextlib.suppress(KeyError, TypeError, ValueError):
            hour, sky = forecast["hour"], as_table(forecast.get("cluster")).get("name")
            hours.append(
                f"{variable} {hour['mean']:.0f} {forecast['unit']} ({hour['p10']:.0f} to {hour['p90']:.0f}) "
                f"in the hour from {hour['start']}; sky: {sky}"
            )
    return {
        "forecast": hours,
        "quality": quality_text({"forecasts": forecasts}),
        "flags": [f"{flag}: {explain(flag)}" for flag in flags],
    }


def _duration(seconds: float) -> str:
    unit, name = next(
        (pair for pair in ((DAY, "days"), (HOUR, "h")) if seconds >= 2 * pair[0]), (MINUTE, "min")
    )
    return f"{seconds / unit:.0f} {name}"


def _lines(items: object) -> list[str]:
    return list(map(str, items)) if isinstance(items, list) else []
