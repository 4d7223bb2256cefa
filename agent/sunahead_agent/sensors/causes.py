"""Why a message or a value gave no reading. The health message counts each by its name."""

from enum import StrEnum


class Cause(StrEnum):
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    UNREADABLE = "unreadable"
    EMPTY = "empty"
    MISSING = "missing"
    INVALID = "invalid"
    UNAVAILABLE = "unavailable"
    BAD_TIME = "bad_time"
    UNSTAMPED = "unstamped"
    RETAINED = "retained"
    LATE = "late"
    INCOMPLETE = "incomplete"
    TOO_MANY_DEVICES = "too_many_devices"


ABSENCE = (Cause.EMPTY, Cause.UNAVAILABLE)
"""Those by which a device says that it is not there."""
