"""The checksums of the state's parts. SQLite keeps none, and a flipped digit is still good JSON.

They are one more part. An earlier Sunahead deletes the parts that it does not know as it writes its own,
so it never leaves stale checksums behind.
"""

import json
import zlib
from collections.abc import Mapping

PART = "checksums"


def of(text: str) -> int:
    return zlib.crc32(text.encode())


def as_text(sums: Mapping[str, int]) -> str:
    """The list carries a checksum of its own, so that damage to it condemns no other part."""
    return json.dumps([of(json.dumps(sums)), sums], separators=(",", ":"))


def from_text(text: str) -> dict[str, int] | None:
    """Return the checksum of each part by its name, or None if the list is itself damaged."""
    try:
        own, sums = json.loads(text)
    except (ValueError, TypeError):
        return None
    return sums if own == of(json.dumps(sums)) else None
