"""Why a message or a value gave no reading, and what the owner can do about it."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

_MOST_HINTS = 16
"""Hints can name topics and keys, of which a wild sender has no end."""


class Cause(StrEnum):
    """Stands in place of a value or a time. The health message counts each; docs/sensors.md explains them."""

    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    UNREADABLE = "unreadable"
    EMPTY = "empty"
    MISSING = "missing"
    INVALID = "invalid"
    SENTINEL = "sentinel"
    WRAPPED = "wrapped"
    UNAVAILABLE = "unavailable"
    BAD_TIME = "bad_time"
    UNSTAMPED = "unstamped"
    RETAINED = "retained"
    LATE = "late"
    INCOMPLETE = "incomplete"
    TOO_MANY_DEVICES = "too_many_devices"


ABSENCE = (Cause.EMPTY, Cause.UNAVAILABLE)
"""By these a device says that it is not there."""
FAILURE = (Cause.INVALID, Cause.SENTINEL, Cause.WRAPPED)
"""By these a device that is there shows that its measurement has failed."""


@dataclass
class Findings:
    """Collects what is wrong with the messages, for the health message."""

    rejected: Counter[str] = field(default_factory=Counter)
    hints: list[str] = field(default_factory=list)
    """Sentences with a remedy, which wait here until the agent fetches them."""

    def reject(self, cause: Cause) -> None:
        self.rejected[cause.value] += 1

    def hint(self, sentence: str) -> None:
        if sentence not in self.hints and len(self.hints) < _MOST_HINTS:
            self.hints.append(sentence)


def printable(text: str, longest: int = 120) -> str:
    """Make a sender's text fit for a terminal or a log: one short line, with no control characters."""
    shown = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:longest])
    return shown + "..." if len(text) > longest else shown or "(empty)"
