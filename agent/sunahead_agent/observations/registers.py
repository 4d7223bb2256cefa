"""Knows the values of power that come from a device's register, and not from the sun.

A Modbus device says "no value" with a sentinel, such as 65535. A small negative number that is read as
unsigned wraps round to just under 2**16 or 2**32. Either may since have been scaled by a power of ten.
"""

import math

_SCALES = (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0)
"""Watts for each count of a register."""
_SENTINELS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 9_999, 99_999, 999_999)
_WRAP_REACH = {2**16: 1_000, 2**32: 1_000_000}
"""For each width, the counts below zero that an inverter's own draw can reach."""
_SMALLEST = 600.0
"""Watts. A sentinel scaled to less than this cannot be told from output, and does little harm."""
_TOLERANCE = 1e-7
"""The relative error that float32 leaves in a value."""
_SENTINEL_WATTS = [count * scale for count in _SENTINELS for scale in _SCALES if count * scale >= _SMALLEST]


def is_sentinel(watts: float) -> bool:
    """Tell whether a value, of either sign, is exactly one of those that mean "no value"."""
    return any(math.isclose(abs(watts), sentinel, rel_tol=_TOLERANCE) for sentinel in _SENTINEL_WATTS)


def may_be_wrapped(watts: float) -> bool:
    """Tell whether a value lies just under the end of a register's range. Real output can lie there too."""
    return watts >= _SMALLEST and any(
        end - reach <= watts / scale <= end * (1 + _TOLERANCE)
        for end, reach in _WRAP_REACH.items()
        for scale in _SCALES
    )
