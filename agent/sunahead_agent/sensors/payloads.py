"""Decodes a payload, within limits, and finds things in it."""

import codecs
import json
import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.line_protocol import parse_lines
from sunahead_agent.settings.sensors import KeyPath

MAX_PAYLOAD_BYTES = 128 * 1024
MAX_DEPTH = 32
MAX_ROWS = 5000
"""The most objects, or lines of line protocol. Each takes far more memory than its bytes."""

# Whole numbers become floats too, which spares one with thousands of digits from failing its whole row.
_JSON = json.JSONDecoder(parse_int=float, strict=False)
_PRINTED_NAN = re.compile(r"([:,\[] ?)-?(?:nan|inf|ovf)(?=\s?[,}\]])", re.IGNORECASE)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def decode(payload: bytes) -> Any:
    """Return JSON as its values, line protocol as a list of rows, other text as it is, or a `Cause`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return Cause.TOO_LARGE
    payload = payload.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n\0")
    if not payload:
        return Cause.EMPTY
    if payload[0] in b'{["':
        if _too_deep(payload):
            return Cause.TOO_DEEP
        too_many = payload.count(b"{") > MAX_ROWS
        return Cause.TOO_LARGE if too_many else _from_json(payload.decode(errors="replace"))
    if payload.count(b"\n") >= MAX_ROWS:
        return Cause.TOO_LARGE
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        return Cause.UNREADABLE
    return (parse_lines(text) or Cause.UNREADABLE) if "=" in text else text


def keys_of(path: KeyPath | None) -> tuple[str, ...]:
    """Split a path into its keys: `a.b[0]` and `$.a.b.0` alike give a, b and 0."""
    if isinstance(path, str):
        return tuple(key for key in re.sub(r"\[(\d+)\]", r".\1", path.removeprefix("$.")).split(".") if key)
    return path or ()


def rows_of(document: Any, keys: Sequence[str] = ()) -> list[Any]:
    """Return a batch's rows, or the document as the only one. `keys` that index the batch keep it whole."""
    if isinstance(document, dict):
        if isinstance(document.get("metrics"), list) and not (keys and keys[0] == "metrics"):
            return document["metrics"]
    elif isinstance(document, list) and document and isinstance(document[0], dict):
        return [document] if keys and keys[0].isdecimal() else document
    return [document]


def find(row: Any, keys: Sequence[str]) -> Any:
    """Return what `keys` lead to, or `Cause.MISSING`."""
    found = row
    for key in keys:
        if isinstance(found, dict) and key in found:
            found = found[key]
        elif isinstance(found, list) and key.isdecimal() and int(key) < len(found):
            found = found[int(key)]
        else:
            return _find_flat(row, ".".join(keys))
    return found


def _find_flat(row: Any, key: str) -> Any:
    """Look up a key with dots in it, or a metric's field or tag by its name alone."""
    if isinstance(row, dict):
        for table in (row, row.get("fields"), row.get("tags")):
            if isinstance(table, dict) and key in table:
                return table[key]
    return Cause.MISSING


def _too_deep(payload: bytes) -> bool:
    """Count the brackets outside strings, since the JSON parser would recurse before it refused."""
    if payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH:
        return False
    outside_strings = b"".join(payload.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    steps = (1 if bracket in b"[{" else -1 for bracket in outside_strings.translate(None, _NOT_BRACKETS))
    return any(depth > MAX_DEPTH for depth in accumulate(steps))


def _from_json(text: str) -> Any:
    try:
        try:
            return _JSON.decode(text)
        except ValueError:
            # Firmware that prints its JSON writes a failed reading as a bare nan, amid sound ones.
            return _JSON.decode(_PRINTED_NAN.sub(r"\1NaN", text))
    except (ValueError, RecursionError):
        return Cause.UNREADABLE
