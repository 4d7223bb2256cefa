"""Arrays as short text for a snapshot, with every digit kept."""

import base64
import zlib
from typing import Any

import numpy as np

from sunahead_agent.arrays import Floats


def pack(values: Floats) -> list[Any]:
    """Return the array's shape, and its numbers as compressed 64-bit floats in base 64."""
    data = zlib.compress(np.asarray(values, "<f8").tobytes(), 1)
    return [list(values.shape), base64.b64encode(data).decode()]


def unpack(packed: list[Any]) -> Floats:
    """Undo `pack`. Raises ValueError or TypeError for anything else, and for a number that is not finite."""
    shape, text = packed
    try:
        values = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").reshape(shape)
    except zlib.error as error:
        raise ValueError(error) from None
    if not np.isfinite(values).all():
        raise ValueError("a saved number is not finite")
    return values.astype(float)
