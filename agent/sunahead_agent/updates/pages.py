"""The stored readings in pages, each small enough for one message and quick enough to delay no forecast."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any

from sunahead_agent.times import MINUTE
from sunahead_agent.updates.protocol import PIECE_BYTES

_MOST_MINUTES = 7 * 1440
"""A page holds a week at most, so that making it never holds a forecast up for long."""
_BATCH = 120
"""The page's size is checked each time that this many runs have been compressed."""


def page(minutes: Iterator[tuple[int, dict[str, float]]]) -> dict[str, Any]:
    """`runs` is base64 of zlib of lines `[end, minutes, means]`, one for each run of equal minutes.

    `next` is where the following page starts, or None after the last.
    """
    packer, data = zlib.compressobj(), bytearray()
    runs: list[list[Any]] = []
    following = None

    def pack(mode: int) -> None:
        lines = "".join(json.dumps(run, separators=(",", ":")) + "\n" for run in runs)
        data.extend(packer.compress(lines.encode()) + packer.flush(mode))
        runs.clear()

    for count, (end, means) in enumerate(minutes):
        if len(runs) == _BATCH:
            pack(zlib.Z_SYNC_FLUSH)
        if count == _MOST_MINUTES or len(data) > PIECE_BYTES:
            following = end
            break
        if runs and runs[-1][0] == end - MINUTE and runs[-1][2] == means:
            runs[-1][:2] = end, runs[-1][1] + 1
        else:
            runs.append([end, 1, means])
    pack(zlib.Z_FINISH)
    return {"runs": base64.b64encode(data).decode(), "next": following}
