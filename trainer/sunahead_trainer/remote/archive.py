"""A model folder, cut into pieces for a push."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import STARTER, is_plain_name
from sunahead_agent.updates.protocol import LARGEST_MODEL, PIECE_BYTES, model_digest


class ModelArchive(NamedTuple):
    """A model's files end to end, in pieces. `sizes` gives each file's length in bytes, in their order."""

    folder: Path
    model: str
    digest: str
    sizes: dict[str, int]
    pieces: list[bytes]

    def command(self) -> dict[str, Any]:
        """Return the fields of the command that pushes this model."""
        hashes = [hashlib.sha256(piece).hexdigest() for piece in self.pieces]
        model = {"model": self.model, "digest": self.digest}
        return {"action": "push", **model, "files": self.sizes, "pieces": hashes}


def model_folder(text: str) -> Path:
    """Read a DIR argument, where `starter` stands for the starter model unless a folder has that name."""
    return STARTER if text == "starter" and not Path(text).exists() else Path(text)


def pack(folder: Path) -> ModelArchive:
    """Pack the manifest and the files that it lists. Whether they are sound, the agent judges."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{path}: not found. Give the folder that `sunahead train --out` wrote.")
    files = {path.name: path.read_bytes()}
    again = "Copy the whole folder again, or train the model again."
    try:
        manifest = json.loads(files[path.name])
        model, names = str(manifest["id"]), list(manifest["files"].keys())
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: is not a model's manifest ({error}). {again}") from None
    for name in names:
        if not is_plain_name(name):
            raise InputError(f"{path}: names the file {name!r}, which is not in its folder. {again}")
        if not (folder / name).is_file():
            raise InputError(f"{folder / name}: not found. {again}")
    size = len(files[path.name]) + sum((folder / name).stat().st_size for name in names)
    if size > LARGEST_MODEL:
        raise InputError(
            f"{folder}: the model is too large: {size / 2**20:.1f} MB, where a site takes "
            f"{LARGEST_MODEL // 2**20} MB. Train a smaller one."
        )
    files |= {name: (folder / name).read_bytes() for name in names}
    return archive_of(folder, model, model_digest(manifest), files)


def archive_of(folder: Path, model: str, digest: str, files: dict[str, bytes]) -> ModelArchive:
    data = b"".join(files.values())
    pieces = [data[first : first + PIECE_BYTES] for first in range(0, len(data), PIECE_BYTES)]
    return ModelArchive(
        folder, model, digest, {name: len(content) for name, content in files.items()}, pieces
    )
