"""Knows the values of power that come from a device's register, and not from the sun.

A Modbus device says "no value" with a sentinel, such as 65535. A small negative number that is read as
unsigned wraps round to just under 2**16 or 2**32. Either may since have been scaled by a power of ten.
"""

from bisect import bisect_right

_SCALES = (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0)
"""Watts for each count of a register."""
_SENTINELS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 9_999, 99_999, 999_999)
_WRAP_REACH = {2**16: 1_000, 2**32: 1_000_000}
"""For each width, the counts below zero that an inverter's own draw can reach."""
_SMALLEST = 600.0
"""Watts. A sentinel scaled to less than this cannot be told from output, and does little harm."""
_TOLERANCE = 1e-7
"""The relative error that float32 leaves in a value."""


class _Ranges:
    """Ranges of watts, which may overlap. Every reading is looked up in them."""

    def __init__(self, ranges: list[tuple[float, float]]) -> None:
        self._starts = sorted(start for start, _ in ranges)
        self._ends = sorted(end * (1 + _TOLERANCE) for _, end in ranges)

    def __contains__(self, watts: float) -> bool:
        return watts >= _SMALLEST and bisect_right(self._starts, watts) > bisect_right(self._ends, watts)


_NO_VALUE = _Ranges(
    [(count * scale * (1 - _TOLERANCE), count * scale) for count in _SENTINELS for scale in _SCALES]
)
_WRAPPED = _Ranges(
    [((end - reach) * scale, end * scale) for end, reach in _WRAP_REACH.items() for scale in _SCALES]
)


def is_sentinel(watts: float) -> bool:
    """Tell whether a value, of either sign, is exactly one of those that mean "no value"."""
    return abs(watts) in _NO_VALUE


def may_be_wrapped(watts: float) -> bool:
    """Tell whether a value lies just under the end of a register's range. Real output can lie there too."""
    return watts in _WRAPPED
