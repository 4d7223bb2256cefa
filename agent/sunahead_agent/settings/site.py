"""The `[site]` table."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sunahead_agent.settings.tables import BadSetting, nearest, require_range
from sunahead_agent.variables import TARGETS


def require_zone(key: str, name: str) -> None:
    """Raise BadSetting for `key` unless `name` is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise BadSetting(
            key, f'is {name!r}, which is no time zone. Use a name like "Europe/Berlin".'
        ) from None


@dataclass(frozen=True)
class Site:
    """Where the site is, what is forecast for it, and what is known of its array."""

    id: str
    latitude: float
    longitude: float
    altitude: float = 0.0
    timezone: str = "UTC"
    targets: tuple[str, ...] = ("power",)
    capacity_w: float | None = None
    """The most that the array can give, roughly. Without it the scale is learned from the readings."""
    tilt: float | None = None
    """Degrees above the horizontal."""
    azimuth: float | None = None
    """Degrees clockwise from north."""
    export_limit_w: float | None = None
    """The most that may flow to the grid, or None where there is no limit."""

    def __post_init__(self) -> None:
        # The id is one level of every topic, and part of file names.
        if not re.fullmatch(r"\w[\w.-]{0,63}", self.id):
            raise BadSetting("id", f"is {self.id!r}. Use up to 64 letters, digits, '-', '_' and '.'.")
        require_range("latitude", self.latitude, -90, 90, "degrees north")
        require_range("longitude", self.longitude, -180, 180, "degrees east")
        require_range("altitude", self.altitude, -500, 9000, "metres")
        require_range("capacity_w", self.capacity_w, 1, 1e10, "watts")
        require_range("export_limit_w", self.export_limit_w, 0, 1e10, "watts")
        require_range("tilt", self.tilt, 0, 90, "degrees above the horizontal")
        require_range("azimuth", self.azimuth, 0, 360, "degrees clockwise from north")
        require_zone("timezone", self.timezone)
        for target in self.targets:
            if target not in TARGETS:
                raise BadSetting("targets", f"cannot hold {target!r}. {nearest(target, TARGETS)}")
        if not self.targets or len(set(self.targets)) < len(self.targets):
            raise BadSetting("targets", 'must name one or more of "power", "ghi" and "dni", each once.')

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def topic(self, name: str) -> str:
        """Return one of the site's own MQTT topics."""
        return f"sunahead/{self.id}/{name}"
