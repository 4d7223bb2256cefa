"""What the broker remembers of a site, as plain values and as text. It needs no key and wakes no agent."""

from typing import Any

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
)


def site_status(client: ControlClient | None, name: str) -> dict[str, Any]:
    """Every key is always there, and is None where nothing is known."""
    health, updates = (client.health, client.updates) if client else ({}, {})
    return {
        "site": name,
        "status": (client.status or "unknown") if client else "error",
        "online": bool(client and client.status == "online"),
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


def describe(status: dict[str, Any]) -> str:
    scores = as_table(as_table(status["probation"]).get("scores"))
    rivalry = "".join(
        f"; {variable} RMSE {as_table(entry).get('rmse')} against {as_table(entry).get('previous_rmse')}"
        for variable, entry in scores.items()
    )
    verdict, last = as_table(status["last_verdict"]), as_table(status["last_command"])
    outcome = str(verdict.get("outcome")).replace("_", " ")
    lines = {
        "site": f"{status['site']}, {status['status']}",
        "as of": status["time"],
        "model": status["model"] and f"{status['model']} ({status['source']})",
        "skill": skill_text(status),
        "probation": probation_text(status) + rivalry,
        "last verdict": verdict
        and f"{verdict.get('model')} {outcome} at {verdict.get('time')}: {verdict.get('reason')}",
        "last command": last and f"{last.get('action')} {last.get('state')}: {last.get('reason')}",
        "waiting push": status["waiting"],
        "it was refused": status["waiting"] and status["waiting_refused"],
        "sensors": ", ".join(
            f"{name} never heard" if age is None else f"{name} {age} s old"
            for name, age in as_table(status["sensors"]).items()
        ),
        "rejected": ", ".join(f"{count} {cause}" for cause, count in as_table(status["rejected"]).items()),
        "hints": _joined(status["hints"], " "),
        "disk": status["error"] or as_table(status["store"]).get("error"),
        "set aside": _joined(status["set_aside"], ", "),
        "trusted keys": "none" if status["keys"] == [] else _joined(status["keys"], ", "),
        "memory": status["memory_mb"] and f"{status['memory_mb']} MB",
    }
    return "\n".join(f"{label:<15}{printable(text)}" for label, text in lines.items() if text)


def _joined(items: object, between: str) -> str:
    return between.join(map(str, items)) if isinstance(items, list) else ""
