"""One site's training, as bytes in and bytes out, so that a worker needs no shared folder."""

import logging
import os
import tempfile
import threading
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_trainer.history.read import read_history
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.training import train


class TrainingOptions(NamedTuple):
    """How every site of a fleet is to be trained."""

    method: str
    effort: Effort
    until: datetime | None


class Job(NamedTuple):
    """All that a worker needs to train one site."""

    settings: Settings
    files: dict[str, bytes]
    """The history, by path within the site's folder."""
    recipe: TrainingOptions


class Trained(NamedTuple):
    """The model folder's files by name, and the warnings that training gave."""

    files: dict[str, bytes]
    warnings: list[str]


class _Warnings(logging.Handler):
    """Keeps those of its own thread, since a worker may train several sites at once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.texts.append(record.getMessage())


def run_job(job: Job) -> Trained:
    warnings, logger = _Warnings(), logging.getLogger("sunahead_trainer")
    logger.addHandler(warnings)
    with tempfile.TemporaryDirectory(prefix="sunahead-") as scratch:
        history, model = Path(scratch, "history"), Path(scratch, "model")
        prefix = f"{history}{os.sep}"
        try:
            for name, data in job.files.items():
                (history / name).parent.mkdir(parents=True, exist_ok=True)
                (history / name).write_bytes(data)
            roots = sorted({history / Path(name).parts[0] for name in job.files})
            table = read_history(roots, job.settings)[: job.recipe.until]
            if table.empty:
                raise InputError("--until comes before the first row. Give a later time.")
            train(table, job.settings, model, job.recipe.method, job.recipe.effort)
        except InputError as error:
            raise InputError(str(error).replace(prefix, "")) from None
        finally:
            logger.removeHandler(warnings)
        files = {path.name: path.read_bytes() for path in model.iterdir()}
    return Trained(files, [text.replace(prefix, "") for text in warnings.texts])
