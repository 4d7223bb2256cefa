"""The `[neighbours]` table: whether this site shares its sky, and whose it listens to."""

import re
from dataclasses import dataclass

from sunahead_agent.settings.tables import BadSetting, require_range

MOST_NEIGHBOURS = 20
"""Each adds weights to be learned, and more than about ten add no skill."""


@dataclass(frozen=True)
class NeighbourSettings:
    """Sharing and listening are independent, and both are off unless set."""

    share: bool = False
    nearest: int = 0
    """Listen to up to this many of the sites that share within 100 km."""
    sites: tuple[str, ...] = ()
    """Or listen to the sites with these ids, however far away they are."""

    def __post_init__(self) -> None:
        require_range("nearest", self.nearest, 0, MOST_NEIGHBOURS, "a number of sites")
        if self.nearest and self.sites:
            raise BadSetting("sites", "cannot be set beside `nearest`. Keep one of the two.")
        if len(self.sites) > MOST_NEIGHBOURS:
            raise BadSetting("sites", f"names {len(self.sites)} sites. Keep the {MOST_NEIGHBOURS} nearest.")
        for name in self.sites:
            if not is_site_id(name):
                raise BadSetting("sites", f"cannot hold {name!r}. Give each neighbour's `id` under [site].")

    @property
    def count(self) -> int:
        """The most neighbours that are used at one time."""
        return self.nearest or len(self.sites)

    @property
    def topics(self) -> list[str]:
        """The subscriptions that bring the neighbours' skies."""
        return [f"sunahead/{name}/sky" for name in (["+"] if self.nearest else dict.fromkeys(self.sites))]


def is_site_id(name: str) -> bool:
    return re.fullmatch(r"\w[\w.-]{0,63}", name) is not None
