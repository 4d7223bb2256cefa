"""Finds history files and unpacks them, within a limit on their size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from sunahead_agent.errors import InputError

MOST_BYTES = 1_000_000_000
MOST_ROWS = 20_000_000
"""With `MOST_BYTES`, the limit for one history, which keeps the reader within a few GB of memory."""
_BLOCK = 1 << 22
_DEEPEST = 3
"""How many archives may lie inside one another. A zip can be made to hold itself."""
_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".epw", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".js"}
_PACKED = {".gz", ".bz2", ".xz", ".zip"}
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


class NoHistory(InputError):
    """A file or sheet holds no history at all. Among others in a folder or workbook, it is passed over."""


class File(NamedTuple):
    """A file's bytes, unpacked, under the name that messages give it."""

    name: str
    data: bytes
    asked_for: bool
    """Whether the user named it. One that was merely found in a folder or an archive may be passed over."""


class Allowance:
    """What is left of the limits, which hold for all the files of one command together."""

    def __init__(self) -> None:
        self.bytes = MOST_BYTES
        self.rows = MOST_ROWS

    def require(self, name: str, size: int = 0, rows: int = 0) -> None:
        """Raise InputError unless this many bytes and rows are left."""
        if size > self.bytes or rows > self.rows:
            limit = f"{MOST_BYTES / 1e9:g} GB, unpacked" if size > self.bytes else f"{MOST_ROWS:,} rows"
            raise InputError(
                f"{name}: too large: the limit for one history is {limit}. "
                "Export fewer columns, fewer years or one-minute means."
            )

    def spend(self, name: str, size: int = 0, rows: int = 0) -> None:
        self.require(name, size, rows)
        self.bytes -= size
        self.rows -= rows


def list_files(paths: Sequence[Path]) -> list[Path]:
    """Return the paths, with each folder replaced by the history files in and below it."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        if not path.is_dir():
            files.append(path)
            continue
        found = [file for file in path.rglob("*") if _is_history(file.relative_to(path)) and file.is_file()]
        if not found:
            raise InputError(f"{path}: the folder has no CSV, text, Excel or Parquet file. Name the files.")
        files += sorted(found)
    return list(dict.fromkeys(files))


def open_files(paths: Sequence[Path], allowance: Allowance) -> Iterator[File]:
    """Yield the files one at a time, unpacked, so that only one archive is in memory."""
    files = list_files(paths)
    total = 0
    for path in files:
        total += path.stat().st_size
        allowance.require(str(path), total)
    for path in files:
        with path.open("rb") as stream:
            data = stream.read() if path.is_file() else _drain(stream, str(path), allowance)
        try:
            unpacked = list(_unpack(File(str(path), data, path in paths), allowance))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
            raise InputError(f"{path}: cannot be unpacked: {error}. Copy or export it again.") from None
        del data
        while unpacked:
            yield unpacked.pop(0)


def _is_history(path: Path) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return not hidden and path.suffix.lower() in _SUFFIXES | _PACKED


def _unpack(file: File, allowance: Allowance, depth: int = 0) -> Iterator[File]:
    """Yield the file, or what it holds if it is packed. `depth` counts the archives round it."""
    for magic, unpacker in _UNPACKERS.items():
        if file.data.startswith(magic):
            # Measured first and kept second, so that a file past the limit never fills the memory.
            size = 0
            with unpacker(io.BytesIO(file.data)) as stream:
                while block := stream.read(_BLOCK):
                    size += len(block)
                    allowance.require(file.name, size)
            with unpacker(io.BytesIO(file.data)) as stream:
                file = file._replace(data=stream.read(size))
    if file.data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(file.data))
        if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # which a workbook has
            members = [member for member in archive.infolist() if _is_history(Path(member.filename))]
            if depth >= _DEEPEST:
                raise InputError(
                    f"{file.name}: is a zip inside {depth} others. Unpack it, and give its files."
                )
            allowance.require(file.name, sum(member.file_size for member in members))
            for member in members:
                allowance.require(file.name, member.file_size)
                with archive.open(member) as stream:
                    inner = File(f"{file.name}/{member.filename}", stream.read(member.file_size), False)
                yield from _unpack(inner, allowance, depth + 1)
            allowance.spend(file.name, len(file.data) if depth else 0)
            return
    allowance.spend(file.name, len(file.data))
    yield file


def _drain(stream: IO[bytes], name: str, allowance: Allowance) -> bytes:
    """Read all of a pipe, whose size is not known beforehand."""
    data = io.BytesIO()
    while block := stream.read(_BLOCK):
        data.write(block)
        allowance.require(name, data.tell())
    return data.getvalue()
