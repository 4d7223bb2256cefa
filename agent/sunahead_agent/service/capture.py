"""Reads and writes captures: MQTT messages with their times, as `mosquitto_sub -F %j` prints them."""

import codecs
import contextlib
import gzip
import io
import json
import logging
import re
import sys
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, TextIO, cast

from sunahead_agent.errors import InputError
from sunahead_agent.messages import Message

log = logging.getLogger(__name__)

LONGEST_LINE = 8 * 2**20
"""Characters. The agent takes payloads of up to 1 MiB, and JSON can spell a byte with six characters."""
_END_OF_TIME = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
_GZIP_MAGIC = b"\x1f\x8b"
_Z_BEFORE_OFFSET = re.compile(r"Z(?=[+-]\d)")
"""Mosquitto 2.0.11 writes local time as `09:00:21.922764Z+0200`. The offset is true and the Z is not."""
_REMEDY = "Mend or delete that line. `sunahead-agent record` and `mosquitto_sub -F %j` write captures."


class Captured(NamedTuple):
    """A message, and the time at which it arrived or was sent, in seconds since 1970."""

    time: float
    message: Message


def capture_line(time: float, message: Message) -> str:
    """Return a message as one line. Bytes that are not UTF-8 are escaped, so that they read back the same."""
    return json.dumps(
        {
            "tst": datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f+0000"),
            "topic": message.topic,
            "retain": int(message.retained),
            "payload": message.payload.decode(errors="surrogateescape"),
        },
        separators=(",", ":"),
    )


def read_capture(path: Path) -> Iterator[Captured]:
    """Yield a capture's messages, holding one line at a time. The path `-` is standard input.

    Raises InputError at the first line that is no message. Only a last line that was cut short, as by a
    power cut during the recording, is passed over.
    """
    count = 0
    for number, line in _lines(path):
        try:
            captured = _parse(line)
        except ValueError as error:
            if count and not line.endswith(("\n", "}")):
                log.warning("%s, line %d: the last line is cut short, and is left out.", path, number)
                return
            raise InputError(f"{path}, line {number}: {error}. {_REMEDY}") from None
        count += 1
        yield captured
    if not count:
        raise InputError(f"{path}: it holds no message. Record for longer, or run `sunahead-agent check`.")


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither blank nor a comment, with its number."""
    number = 0
    with _open(path) as file:
        try:
            while line := file.readline(LONGEST_LINE):
                number += 1
                if len(line) == LONGEST_LINE:
                    limit = f"{LONGEST_LINE // 2**20} MiB"
                    raise InputError(f"{path}, line {number}: it is longer than {limit}. {_REMEDY}")
                # Captures that were joined can have a byte order mark on any line.
                if (line := line.lstrip("\ufeff\0")).strip(" \t\n\x1a\xa0") and not line.startswith("#"):
                    yield number, line
        except EOFError:
            log.warning("%s is cut short after line %d.", path, number)
        except (gzip.BadGzipFile, zlib.error, UnicodeError) as error:
            raise InputError(f"{path}: it is damaged after line {number} ({error}). Copy it again.") from None


@contextlib.contextmanager
def _open(path: Path) -> Iterator[TextIO]:
    """Open a capture that may be gzipped, or in the UTF-16 that PowerShell's `>` writes."""
    with open(sys.stdin.fileno(), "rb", closefd=False) if str(path) == "-" else path.open("rb") as stored:
        file = stored
        if file.peek(2).startswith(_GZIP_MAGIC):
            file = cast(io.BufferedReader, gzip.GzipFile(fileobj=stored))
        try:
            wide = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path}: it cannot be unpacked ({error}). Copy it again.") from None
        yield io.TextIOWrapper(file, "utf-16" if wide else "utf-8", errors="surrogateescape")


def _parse(line: str) -> Captured:
    """Read one line, or raise ValueError with what is wrong with it."""
    try:
        fields = json.loads(line.strip(), strict=False)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    for key in ("tst", "topic", "payload"):
        if key not in fields:
            raise ValueError(f'it has no "{key}"')
    if not isinstance(fields["topic"], str):
        raise ValueError('its "topic" is not text')
    retain = fields.get("retain", 0)
    if retain not in (0, 1, "0", "1"):
        raise ValueError('its "retain" is neither 0 nor 1')
    message = Message(fields["topic"], _payload(fields["payload"]), bool(int(retain)))
    return Captured(_time(fields["tst"]), message)


def _time(stamp: Any) -> float:
    """Read `tst`, which Mosquitto 1 writes as seconds since 1970 and Mosquitto 2 as ISO 8601."""
    if isinstance(stamp, str):
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(_Z_BEFORE_OFFSET.sub("", stamp.strip()))
            if moment.tzinfo:
                stamp = moment.timestamp()
    if type(stamp) not in (int, float) or not 0 <= stamp < _END_OF_TIME:
        raise ValueError('its "tst" is not a time with its offset, such as "2026-06-01T09:00:21+0000"')
    return float(stamp)


def _payload(payload: Any) -> bytes:
    """Mosquitto writes an empty payload as null, and with `%J` a JSON payload as it is, not as text."""
    if payload is None:
        return b""
    text = payload if isinstance(payload, str) else json.dumps(payload)
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="replace")
