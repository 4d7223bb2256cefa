"""Keeps the hints that the health message shows, and logs each one as it appears."""

import logging
from collections import Counter
from collections.abc import Iterable

from sunahead_agent.service.health import HINTS
from sunahead_agent.times import HOUR

log = logging.getLogger(__name__)

_SHOWN_FOR = HOUR
_MOST_SHOWN = 20
"""Hints can name topics and keys, of which a wild sender has no end."""


class Hints:
    """A hint is shown until an hour has passed without its cause."""

    def __init__(self) -> None:
        self._last_cause: dict[str, float] = {}
        self._standing: list[str] = []

    def update(
        self, uptime: float, rejected: Counter[str], fresh: Iterable[str], standing: list[str]
    ) -> list[str]:
        """Return the hints to show at `uptime`, in seconds of a clock that never steps.

        `rejected` and `fresh` are the rejections and the hints since the last call. The `standing` ones
        are shown for just as long as they are passed.
        """
        shown = {hint: at for hint, at in self._last_cause.items() if uptime - at < _SHOWN_FOR}
        known = {*shown, *self._standing}
        for hint in (*(HINTS[cause] for cause in rejected if cause in HINTS), *fresh):
            if hint in shown or hint in HINTS.values() or len(shown) < _MOST_SHOWN:
                shown[hint] = uptime
        self._last_cause, self._standing = shown, standing
        hints = list(dict.fromkeys((*shown, *standing)))
        for hint in hints:
            if hint not in known:
                log.warning("%s", hint)
        return hints
