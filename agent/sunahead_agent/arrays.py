"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float32 or float64; numpy's own types for that do not survive arithmetic
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
