"""Notices an array that gives next to nothing in good light: under snow, or behind a tripped inverter."""

from dataclasses import dataclass

from sunahead_agent.times import DAY, MINUTE

FREEZING = 4.0
"""The air temperature in degrees C up to which snow can lie on a module."""
_UNDER_SNOW = 0.1
"""The share of the output that the light should give, below which a cold array is covered. Full shade
leaves more than this, from the rest of the sky."""
_DEAD = 0.02
"""The same share for an array that is too warm for snow."""
_CLEARED = 0.3
"""The share from which an outage is over."""
_CONFIRMED_AFTER = 30 * MINUTE
_FORGOTTEN_AFTER = 7 * DAY


@dataclass
class OutageDetector:
    """Follows how the output compares with the measured light. The fields are stored by name."""

    cause: str | None = None
    """`snow` or `no_output`, once it is confirmed."""
    since: float | None = None
    """When the output first fell short."""
    last_seen: float = 0.0

    def compare(self, start: float, end: float, share: float, cold: bool) -> None:
        """Take in a span of good light, in which the array gave `share` of what it should."""
        if share < (_UNDER_SNOW if cold else _DEAD):
            if self.since is None or (self.cause is None and start - self.last_seen > _CONFIRMED_AFTER):
                self.since = start
            self.last_seen = end
            if end - self.since >= _CONFIRMED_AFTER and self.cause != "snow":
                self.cause = "snow" if cold else "no_output"
        elif self.cause is None or share > _CLEARED:
            self.cause = self.since = None

    def compare_to_clear_sky(self, time: float, index: float) -> None:
        """Without good light to go by, only a fair output or the passing of time ends it."""
        if index > _CLEARED or time - self.last_seen > _FORGOTTEN_AFTER:
            self.cause = self.since = None
