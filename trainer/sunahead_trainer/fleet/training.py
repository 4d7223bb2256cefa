"""Trains each site of a fleet, unless its model already follows from the same inputs."""

import contextlib
import hashlib
import logging
import tempfile
from importlib.metadata import version
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.file import load_settings
from sunahead_trainer.export import require_replaceable
from sunahead_trainer.fleet.job import Job, TrainingOptions
from sunahead_trainer.fleet.sites import MODEL, SITE_FILE, Outcome, history_files
from sunahead_trainer.fleet.workers import Workers

log = logging.getLogger(__name__)

_STAMP = ".trained-from"
"""This file, in a model's folder, holds a hash of what the model was trained from."""


def train_site(site: Path, recipe: TrainingOptions, workers: Workers, force: bool) -> Outcome:
    settings, folder = load_settings(site / SITE_FILE), site / MODEL
    require_replaceable(folder)
    paths = (path for root in history_files(site) for path in (root, *sorted(root.rglob("*"))))
    files = {path.relative_to(site).as_posix(): path.read_bytes() for path in paths if path.is_file()}
    if not files:
        raise InputError(f"{site}: its history folder is empty. Put the site's history files there.")
    job = Job(settings, files, recipe)
    inputs = _inputs_hash(job)
    outdated: set[str] = set()
    with contextlib.suppress(InputError, OSError):
        model = load_model(folder, settings.site)
        outdated = set(model.manifest["files"])
        if not force and (folder / _STAMP).read_bytes().split() == [inputs.encode(), model.id.encode()]:
            return Outcome(site.name, "skipped", f"model {model.id} is up to date")
    trained = workers.run(job)
    for warning in trained.warnings:
        log.warning("%s: %s", site.name, warning)
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".new-", dir=folder) as draft:
        for name, data in trained.files.items():
            Path(draft, name).write_bytes(data)
        model = load_model(Path(draft), settings.site)
        for name in sorted(trained.files, key=lambda name: name == "manifest.json"):
            Path(draft, name).replace(folder / name)
    for name in outdated - trained.files.keys():
        (folder / name).unlink(missing_ok=True)
    (folder / _STAMP).write_bytes(f"{inputs} {model.id}\n".encode())
    return Outcome(site.name, "trained", f"model {model.id}")


def _inputs_hash(job: Job) -> str:
    """Hash all that a model follows from. A new broker or key is no reason to train again."""
    files = {name: hashlib.sha256(data).hexdigest() for name, data in job.files.items()}
    tools = version("sunahead"), (STARTER / "manifest.json").read_bytes()
    return hashlib.sha256(
        repr((job.settings.site, job.settings.history, files, job.recipe, tools)).encode()
    ).hexdigest()
