"""Names for the array types, and what numpy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float32 or float64; numpy's own types for that do not survive arithmetic
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def shifted(values: np.ndarray, count: int, fill: float = 0) -> np.ndarray:
    """A copy without the first `count` values, made up to its length with `fill`."""
    result = np.full_like(values, fill)
    result[: max(len(values) - count, 0)] = values[count:]
    return result
