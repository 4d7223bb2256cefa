"""Pushed models on disk, and the record that says which is in use.

    record.json    replaced whole, in one rename: this is the switch
    3-<digest>/    a model folder, complete and synced before the record names it
    incoming       the pieces of a push under way
    draft/         its files, while they are checked
    *.damaged      what was set aside: a model with a wrong hash, or a record that makes no sense

A model folder that the record does not name is swept away. So the record is never replaced unless it has
been read.
"""

import contextlib
import errno
import hashlib
import json
import logging
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from sunahead_agent.disk import exists, is_flipped_version, sync_folder
from sunahead_agent.errors import InputError
from sunahead_agent.updates.protocol import model_digest

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MODEL_FOLDER = re.compile(r"\d+-[0-9a-f]+")
_DAMAGED = ".damaged"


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
    """Oldest first. The last one that can be used is in use."""
    probation: dict[str, Any] | None = None
    """The state of the newest model's probation."""
    last_command: dict[str, Any] | None = None
    last_verdict: dict[str, Any] | None = None


class ModelStore:
    """The folder of one site's pushed models."""

    def __init__(self, folder: Path) -> None:
        """Raises InputError for a format that is too new."""
        self.folder = folder
        self.incoming, self.draft = folder / "incoming", folder / "draft"
        self.record = Record()
        self.error: str | None = None
        """Why the record in memory is not the one on disk."""
        self.set_aside: list[str] = []
        self._path = folder / "record.json"
        self._read = False
        self._known: bytes | None = None
        """The record's file as it was last read or written, or None if there was none."""
        self.read_if_changed()

    def read_if_changed(self) -> bool:
        """Take the record from the disk, unless it is the known one or unreadable. Return whether it was."""
        try:
            data = self._file_contents()
            if self._read and data == self._known:
                return False
            names = self._names()
            record = self._parse(data, names)
            whole = self._with_the_wrongly_set_aside(record, names)
            self._known = self._file_contents()
        except OSError as error:
            self._fail(error, "read")
            return False
        self.record, self._read, self.error = whole, True, None
        if whole != record:
            self.note()
            for entry in whole.models:
                with contextlib.suppress(OSError, InputError):
                    self.checked_folder(entry.folder)  # which gives it its name back
        return True

    def commit(self, **changes: Any) -> None:
        """Change the record on disk, or raise OSError and leave it as it was."""
        record = replace(self.record, **changes)
        try:
            if self._file_contents() != self._known or not self._read:
                raise OSError(errno.EAGAIN, "the record on the disk has not been read yet")
            self._write(record)
        except OSError as error:
            self._fail(error, "written")
            raise
        self.record, self.error = record, None
        named = {entry.folder for entry in record.models}
        with contextlib.suppress(OSError):
            for name in self._names():
                if name not in named and not name.endswith(_DAMAGED):
                    remove(self.folder / name)

    def note(self, **changes: Any) -> None:
        """Change the record, on disk too if the disk allows."""
        self.record = replace(self.record, **changes)
        with contextlib.suppress(OSError):
            self.commit()

    def keep_draft(self, digest: str) -> Entry:
        """Give the draft a model's folder, which the record has yet to name."""
        number = max(map(_number, self._names()), default=0) + 1
        sync_folder(self.draft)
        kept = self.draft.rename(self.folder / f"{number}-{digest}")
        sync_folder(self.folder)
        return Entry(kept.name)

    def checked_folder(self, name: str) -> Path:
        """Return the folder of a model whose hashes hold. Raises OSError where they cannot be checked.

        A model with a wrong hash is set aside, and raises InputError. One that was set aside is taken back
        if its hashes hold.
        """
        usual, aside = self.folder / name, self.folder / (name + _DAMAGED)
        folder = usual if exists(usual) else aside
        if file := _altered_file(folder):
            if folder == usual:
                self._put_aside(usual, f"{usual / file} does not have its hash.")
            raise InputError(f"its file {file} is damaged. Push it again.")
        # Until the record on disk names it, a folder under its usual name could be swept away.
        if folder == aside and not self.error:
            with contextlib.suppress(OSError):
                folder = aside.rename(usual)
        return folder

    def _file_contents(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except FileNotFoundError:
            return None

    def _names(self) -> list[str]:
        """List the model folders, set aside or not, oldest first. `glob` would hide a failure to read."""
        names = [path.name for path in self.folder.iterdir()] if exists(self.folder) else []
        return sorted((name for name in names if _MODEL_FOLDER.fullmatch(_usual_name(name))), key=_number)

    def _parse(self, data: bytes | None, names: list[str]) -> Record:
        if data is not None:
            try:
                return self._checked_record(json.loads(data), names)
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                self._put_aside(self._path, f"{self._path} is damaged ({error}).")
        # Only a checked model gets a folder, and one that is rolled back loses it.
        models = tuple(Entry(name, proven=True) for name in names if not name.endswith(_DAMAGED))
        return Record(untouched=not names and not self.set_aside, models=models)

    def _checked_record(self, document: dict[str, Any], names: list[str]) -> Record:
        version = document.pop("format_version")
        if is_flipped_version(version, FORMAT_VERSION):
            raise ValueError("its format version")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self._path}: has format version {version}, and this Sunahead reads {FORMAT_VERSION}. "
                f"Upgrade Sunahead, or move {self.folder} away to start with no pushed model."
            )
        models = tuple(Entry(**entry) for entry in document.pop("models"))
        record = Record(models=models, **document)
        tables = record.last_command, record.last_verdict
        if not isinstance(record.challenge, str) or not all(isinstance(each or {}, dict) for each in tables):
            raise ValueError("an entry has the wrong form")
        # One wrong letter in a name would else have the true folder swept away.
        if absent := {entry.folder for entry in models} - set(map(_usual_name, names)):
            raise ValueError(f"it names the model {min(absent)}, which is not there")
        return record

    def _with_the_wrongly_set_aside(self, record: Record, names: list[str]) -> Record:
        """Put back the sound models that the first release set aside, and struck from the record.

        It did so with any model that would not load. It then numbered new ones from 1 again, so a model's
        place is found by when its files were written.
        """
        models = list(record.models)
        for name in (name for name in names if name.endswith(_DAMAGED)):
            entry, twins = (
                Entry(_usual_name(name), proven=True),
                [m for m in models if _digest(m.folder) == _digest(name)],
            )
            if entry.folder not in names and entry.folder in (twin.folder for twin in twins):
                continue  # the record names this very folder
            with contextlib.suppress(OSError):  # it is looked at again at the next start
                if _altered_file(self.folder / name):
                    continue
                if twins:  # it was pushed again, and must not return when that copy is rolled back
                    with contextlib.suppress(OSError, InputError):
                        self.checked_folder(twins[0].folder)
                        remove(self.folder / name)
                    continue
                older = [other for other in models if self._age(other.folder) <= self._age(entry.folder)]
                models.insert(models.index(older[-1]) + 1 if older else 0, entry)
                log.info(
                    "The model %s was set aside, but its hashes hold, so it is taken back.", entry.folder
                )
        if len(models) == len(record.models):
            return record
        # A probation begins again, since another model may now stand behind the newest.
        goes_on = record.probation and record.models[-1:] == tuple(models[-1:])
        return replace(record, models=tuple(models), probation={"depth": 1} if goes_on else None)

    def _age(self, name: str) -> tuple[int, int]:
        """Return a key by which models sort in the order of their pushes."""
        folder = self.folder / (name if exists(self.folder / name) else name + _DAMAGED)
        return int((folder / "manifest.json").stat().st_mtime), _number(name)

    def _put_aside(self, path: Path, cause: str) -> None:
        aside = path.with_name(path.name + _DAMAGED)
        with contextlib.suppress(OSError):
            remove(aside)
            path.rename(aside)
        if aside.name not in self.set_aside:
            self.set_aside.append(aside.name)
            log.error("%s It is set aside as %s.", cause, aside)

    def _write(self, record: Record) -> None:
        if not exists(self.folder):
            self.folder.mkdir(parents=True)
            for parent in self.folder.absolute().parents[:2]:
                sync_folder(parent)
        models = [entry._asdict() for entry in record.models]
        data = json.dumps({"format_version": FORMAT_VERSION, **vars(record), "models": models}).encode()
        draft = self._path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        self._known = data
        sync_folder(self.folder)

    def _fail(self, error: OSError, what: str) -> None:
        if self.error is None:
            log.error("%s cannot be %s: %s. Pushes fail until it can.", self._path, what, error.strerror)
        self.error = error.strerror or str(error)


def remove(path: Path) -> None:
    """Delete a file, or a folder of files, if it is there."""
    if path.is_dir() and not path.is_symlink():
        for file in path.iterdir():
            file.unlink()
        path.rmdir()
    else:
        path.unlink(missing_ok=True)


def _altered_file(folder: Path) -> str | None:
    """Return the name of a file whose hash is wrong, if any. The manifest's is in the folder's name."""
    try:
        manifest = json.loads((folder / "manifest.json").read_bytes())
    except ValueError:
        return "manifest.json"
    if model_digest(manifest) != _digest(folder.name):
        return "manifest.json"
    for name, listed in manifest["files"].items():
        data = (folder / name).read_bytes()
        # The loader allows for the line ends that Git on Windows gives to text.
        if listed not in (hashlib.sha256(form).hexdigest() for form in (data, data.replace(b"\r\n", b"\n"))):
            return name
    return None


def _usual_name(name: str) -> str:
    return name.removesuffix(_DAMAGED)


def _number(name: str) -> int:
    return int(name.partition("-")[0])


def _digest(name: str) -> str:
    return _usual_name(name).partition("-")[2]
