"""The status of every site, and its table."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from sunahead_agent.settings.file import Settings
from sunahead_trainer.fleet.rollout import AT_ONCE
from sunahead_trainer.fleet.sites import SITE_FILE, reason
from sunahead_trainer.remote.client import as_table, connect, printable
from sunahead_trainer.remote.status import (
    presence_text,
    probation_text,
    quality_text,
    site_status,
    skill_text,
)


def statuses(sites: Sequence[Path], settings: Callable[[Path], Settings]) -> list[dict[str, Any]]:
    def look(site: Path) -> dict[str, Any]:
        try:
            with connect(settings(site / SITE_FILE)) as client:
                status = site_status(client, client.site.id)
        except Exception as error:
            status = site_status(None, site.name) | {"error": reason(error)}
        return status | {"folder": site.name}

    with ThreadPoolExecutor(AT_ONCE) as pool:
        return list(pool.map(look, sites))


def table(found: Sequence[dict[str, Any]]) -> str:
    rows = [["site", "status", "model", "skill", "notes"]]
    for status in found:
        cells = status["site"], status["status"], status["model"], skill_text(status), _notes(status)
        rows.append([printable(cell or "-") for cell in cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _notes(status: dict[str, Any]) -> str:
    verdict = as_table(status["last_verdict"])
    notes = [
        status["error"],
        status["offline_since"] and presence_text(status),
        status["online"] and quality_text(status) not in ("", "ok") and f"forecast: {quality_text(status)}",
        status["passed_over"] and "a pushed model is passed over",
        status["probation"] and f"probation: {probation_text(status)}",
        verdict.get("outcome") == "rolled_back" and f"rolled back {verdict.get('model')}",
        status["waiting"] and f"waiting: {status['waiting']}",
    ]
    return "; ".join(str(note) for note in notes if note)
