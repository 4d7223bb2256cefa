"""Pushed models on disk, and the record that says which is in use.

    record.json    replaced whole, in one rename: this is the switch
    3-<digest>/    a model folder, complete and synced before the record names it
    incoming       the pieces of a push under way
    draft/         its files, while they are checked
    *.damaged      what was set aside

Whatever a power cut leaves that the record does not name is swept away.
"""

import contextlib
import json
import logging
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from sunahead_agent.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MODEL_FOLDER = re.compile(r"(\d+)-[0-9a-f]+")


class Entry(NamedTuple):
    """A pushed model, as the record lists it."""

    folder: str
    proven: bool = False
    """It has passed its probation, or needs none."""


def new_challenge() -> str:
    return os.urandom(16).hex()


@dataclass(frozen=True)
class Record:
    """What the agent remembers of commands and pushed models over a restart."""

    challenge: str = field(default_factory=new_challenge)
    untouched: bool = False
    """No command has ever been dealt with here."""
    models: tuple[Entry, ...] = ()
    """Oldest first; the last is in use."""
    probation: dict[str, Any] | None = None
    last_command: dict[str, Any] | None = None
    last_verdict: dict[str, Any] | None = None


class ModelStore:
    """The folder of one site's pushed models."""

    def __init__(self, folder: Path) -> None:
        """Raises InputError for a format that is too new."""
        self.folder = folder
        self.incoming, self.draft = folder / "incoming", folder / "draft"
        self._path = folder / "record.json"
        self.error: str | None = None
        """Why the record in memory is not on disk."""
        self.set_aside: list[str] = []
        self.record = self._read()

    def commit(self, **changes: Any) -> None:
        """Change the record on disk, or raise OSError and leave it as it was."""
        record = replace(self.record, **changes)
        try:
            self._write(record)
        except OSError as error:
            if self.error is None:
                log.error("%s cannot be written: %s. Pushes fail until it can.", self._path, error.strerror)
            self.error = error.strerror or str(error)
            raise
        self.record, self.error = record, None
        named = {entry.folder for entry in record.models}
        with contextlib.suppress(OSError):
            for name in set(self._model_folders()) - named:
                remove(self.folder / name)

    def note(self, **changes: Any) -> None:
        """Change the record, on disk too if the disk allows."""
        self.record = replace(self.record, **changes)
        with contextlib.suppress(OSError):
            self.commit()

    def keep_draft(self, digest: str) -> Entry:
        number = max((int(name.split("-")[0]) for name in self._model_folders()), default=0) + 1
        _sync(self.draft)
        kept = self.draft.rename(self.folder / f"{number}-{digest}")
        _sync(self.folder)
        return Entry(kept.name)

    def put_aside(self, name: str, cause: str) -> None:
        aside = self.folder / f"{name}.damaged"
        with contextlib.suppress(OSError):
            remove(aside)
            (self.folder / name).rename(aside)
        self.set_aside.append(aside.name)
        log.error("%s It is set aside as %s.", cause, aside)

    def _read(self) -> Record:
        try:
            return self._parse(json.loads(self._path.read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            self.put_aside(self._path.name, f"{self._path} is damaged ({error}).")
        # Only a checked model gets a folder, and one that is rolled back loses it.
        models = tuple(Entry(name, proven=True) for name in self._model_folders())
        return Record(untouched=not models and not self.set_aside, models=models)

    def _parse(self, document: dict[str, Any]) -> Record:
        if (version := document.pop("format_version")) > FORMAT_VERSION:
            raise InputError(
                f"{self._path}: has format version {version}, and this Sunahead reads {FORMAT_VERSION}. "
                f"Upgrade Sunahead, or move {self.folder} away to start with no pushed model."
            )
        models = tuple(Entry(**entry) for entry in document.pop("models"))
        record = Record(models=models, **document)
        if (
            not isinstance(record.challenge, str)
            or not all(_MODEL_FOLDER.fullmatch(entry.folder) for entry in models)
            or not all(isinstance(part or {}, dict) for part in (record.last_command, record.last_verdict))
        ):
            raise ValueError("an entry has the wrong form")
        return record

    def _write(self, record: Record) -> None:
        if not self.folder.is_dir():
            self.folder.mkdir(parents=True)
            for parent in self.folder.absolute().parents[:2]:
                _sync(parent)
        models = [entry._asdict() for entry in record.models]
        draft = self._path.with_suffix(".new")
        with draft.open("w") as file:
            json.dump({"format_version": FORMAT_VERSION, **vars(record), "models": models}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        _sync(self.folder)

    def _model_folders(self) -> list[str]:
        """Oldest first."""
        found = (_MODEL_FOLDER.fullmatch(path.name) for path in self.folder.glob("*-*"))
        return [match[0] for match in sorted(filter(None, found), key=lambda match: int(match[1]))]


def remove(path: Path) -> None:
    """A file, or a folder of files, if it is there."""
    if path.is_dir() and not path.is_symlink():
        for file in path.iterdir():
            file.unlink()
        path.rmdir()
    else:
        path.unlink(missing_ok=True)


def _sync(folder: Path) -> None:
    handle = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
