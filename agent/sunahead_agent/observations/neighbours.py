"""What other sites have told of their sky, and which of them this site listens to."""

import math
from array import array
from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple

from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR, MINUTE

REACH_KM = 100.0
"""Beyond this distance, a site sees little of the weather that arrives here within the hour."""
HIGHEST_SHARED_INDEX = 1.5
PLACE_KEPT = 2 * DAY
"""A neighbour that has been silent for this long gives its place to the next nearest."""

_FRESH = 30 * MINUTE
"""The oldest that a neighbour's last sky may be, and still be used."""
_LATELY = 20 * MINUTE
_MOST_SENDERS = 64
_MOST_WAITING = 100_000
"""Skies of all senders together. Only a replay, in which one site runs ahead of another, comes near it."""
_EARTH_RADIUS_KM = 6371.0


class Sky(NamedTuple):
    """All that a site shares."""

    site: str
    time: int
    """The end of the few minutes that the index stands for, in seconds since 1970."""
    clear_sky_index: float
    latitude: float
    longitude: float


class Neighbour(NamedTuple):
    """One neighbour's sky, as it is known at an issue time."""

    site: str
    distance_km: float
    age: float
    """Seconds since its last sky."""
    latest: float
    """Its last clear-sky index."""
    lately: float
    """Its mean index in the 20 minutes before that."""
    last_hour: float
    """Its mean index in the hour that ends with the last."""

    @property
    def fresh(self) -> bool:
        return self.age <= _FRESH


def distance_km(site: Site, latitude: float, longitude: float) -> float:
    """Return the distance along the ground, by the haversine formula."""
    here, there, east = map(math.radians, (site.latitude, latitude, longitude - site.longitude))
    haversine = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1))


def may_listen(site: Site, settings: NeighbourSettings, name: str, distance: float) -> bool:
    """Tell whether the site of that `name`, `distance` km away, could be one of the neighbours."""
    return name != site.id and (name in settings.sites or (settings.nearest > 0 and distance <= REACH_KM))


class _Sender:
    """One site's skies in order of time: the last hour's, and any that are still ahead of our clock."""

    def __init__(self, place: tuple[float, float], distance: float) -> None:
        self.place = place
        self.distance = distance
        self.times, self.indices = array("d"), array("d")


class Neighbours:
    """Takes skies in any order, and shows each only from its own time on."""

    def __init__(self, site: Site, settings: NeighbourSettings) -> None:
        self._site = site
        self._settings = settings
        self._senders: dict[str, _Sender] = {}
        """Nearest first."""

    def take(self, sky: Sky) -> None:
        """Keep a sky, unless its site is of no interest or has already told of that minute."""
        sender = self._senders.get(sky.site)
        if sender is None or sender.place != (sky.latitude, sky.longitude):
            sender = self._admit(sky)
        if sender is None:
            return
        minute_end = -(-sky.time // MINUTE) * MINUTE
        place = bisect_right(sender.times, minute_end)
        if place and sender.times[place - 1] > minute_end - MINUTE:
            return
        sender.times.insert(place, sky.time)
        sender.indices.insert(place, min(max(sky.clear_sky_index, 0), HIGHEST_SHARED_INDEX))
        if len(sender.times) * len(self._senders) > _MOST_WAITING:
            del sender.times[-1], sender.indices[-1]

    def at(self, time: float) -> tuple[Neighbour, ...]:
        """Return the neighbours that are listened to at `time`, nearest first, and forget older skies."""
        found: list[Neighbour] = []
        for name, sender in list(self._senders.items()):
            times, indices = sender.times, sender.indices
            last = bisect_right(times, time) - 1
            if last < 0:
                continue
            first = bisect_right(times, times[last] - HOUR)
            if time - times[last] > PLACE_KEPT:
                first = last + 1
            elif len(found) < self._settings.count:
                before = indices[bisect_left(times, times[last] - _LATELY) : last] or indices[last : last + 1]
                hour = indices[first : last + 1]
                means = sum(before) / len(before), sum(hour) / len(hour)
                found.append(Neighbour(name, sender.distance, time - times[last], indices[last], *means))
            del times[:first], indices[:first]
            if not times:
                del self._senders[name]
        return tuple(found)

    def state(self) -> list[Any]:
        """Return the first hour's worth of the nearest senders' skies, as plain values."""
        return [
            [name, *sender.place, [int(time) for time in sender.times[:60]], sender.indices[:60].tolist()]
            for name, sender in list(self._senders.items())[: self._settings.count]
        ]

    def _admit(self, sky: Sky) -> _Sender | None:
        """Start afresh with a site that is new or has moved. If there are too many, the farthest goes."""
        self._senders.pop(sky.site, None)
        distance = distance_km(self._site, sky.latitude, sky.longitude)
        if may_listen(self._site, self._settings, sky.site, distance):
            self._senders[sky.site] = _Sender((sky.latitude, sky.longitude), distance)
            by_distance = sorted(self._senders.items(), key=lambda each: (each[1].distance, each[0]))
            self._senders = dict(by_distance[:_MOST_SENDERS])
        return self._senders.get(sky.site)


def saved_skies(state: list[Any]) -> list[Sky]:
    """Return the skies in what `Neighbours.state` gave."""
    return [
        Sky(str(name), int(time), float(index), float(latitude), float(longitude))
        for name, latitude, longitude, times, indices in state
        for time, index in zip(times, indices, strict=True)
    ]
