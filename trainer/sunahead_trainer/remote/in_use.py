"""Finds, on this computer, the folder of the model that a site is using."""

import contextlib
import json
from pathlib import Path

from sunahead_agent.errors import InputError, RunError
from sunahead_agent.model.folder import STARTER
from sunahead_agent.settings.file import Settings
from sunahead_trainer.remote.client import connect, printable


def folder_in_use(settings: Settings, places: list[Path]) -> Path:
    """The starter, or a folder directly in one of `places`."""
    with connect(settings) as client:
        model = client.health.get("model")
    if model is None:
        raise RunError(
            f"the broker does not know which model {settings.site.id} uses. Give its folder: --against DIR."
        )
    for path in (
        STARTER / "manifest.json",
        *(path for place in places for path in place.glob("*/manifest.json")),
    ):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if json.loads(path.read_bytes())["id"] == model:
                return path.parent
    raise InputError(
        f"{settings.site.id} uses model {printable(model)}, which is in no folder beside the site file "
        "or --out. Give its folder: --against DIR."
    )
