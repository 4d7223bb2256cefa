"""A model on its way in.

The archive is the model's files end to end, with no header: their names and sizes, and the hash of each
piece, are in the signed command. So nothing unsigned is ever parsed, and there are no links, folders or
compression to abuse. Pieces go straight to disk, where a later attempt finds them.
"""

import hashlib
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sunahead_agent.model.folder import is_plain_name
from sunahead_agent.updates.model_store import remove
from sunahead_agent.updates.protocol import LARGEST_MODEL, MOST_FILES, PIECE_BYTES, Refusal


class Transfer:
    """The pieces of one push, gathered in a file. `missing` lists the numbers of those still to come."""

    def __init__(self, command: Mapping[str, Any], path: Path) -> None:
        self._path = path
        self._files: dict[str, int] = dict(command["files"])
        self._hashes: list[str] = list(command["pieces"])
        for name, length in self._files.items():
            if not is_plain_name(name):
                raise Refusal("archive", f"{name!r} is not a plain file name, and could leave the folder.")
            if type(length) is not int or length < 0:
                raise ValueError(f"the size of {name}")
        size = sum(self._files.values())
        if size > LARGEST_MODEL or len(self._files) > MOST_FILES:
            raise Refusal(
                "archive",
                f"the model is too large: {size / 2**20:.1f} MB in {len(self._files)} files, where a site "
                f"takes {LARGEST_MODEL // 2**20} MB in {MOST_FILES}. Train a smaller one.",
            )
        if len(self._hashes) != math.ceil(size / PIECE_BYTES):
            raise ValueError("the number of pieces")
        path.touch()
        os.truncate(path, size)
        with path.open("rb") as file:
            self.missing = [n for n in range(len(self._hashes)) if not self._fits(n, file.read(PIECE_BYTES))]

    def add(self, number: int, piece: bytes) -> None:
        if number not in self.missing:
            return
        if not self._fits(number, piece):
            raise Refusal(
                "piece",
                f"piece {number} was altered on its way: its hash is not the signed one. Push again; if this "
                "recurs, find out who else writes to the site's control topics.",
            )
        with self._path.open("r+b") as file:
            file.seek(number * PIECE_BYTES)
            file.write(piece)
        self.missing.remove(number)

    def unpack(self, folder: Path) -> None:
        """Cut the finished archive into the model's files, each synced to disk."""
        remove(folder)
        folder.mkdir()
        with self._path.open("rb") as archive:
            for name, size in self._files.items():
                with (folder / name).open("xb") as file:
                    for done in range(0, size, PIECE_BYTES):
                        file.write(archive.read(min(PIECE_BYTES, size - done)))
                    file.flush()
                    os.fsync(file.fileno())

    def _fits(self, number: int, piece: bytes) -> bool:
        return hashlib.sha256(piece).hexdigest() == self._hashes[number]
