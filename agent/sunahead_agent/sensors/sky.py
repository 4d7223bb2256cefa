"""The message by which sites tell each other their sky."""

import re
from typing import Any

from sunahead_agent.messages import Message, json_message
from sunahead_agent.observations.neighbours import HIGHEST_SHARED_INDEX, Sky
from sunahead_agent.sensors.causes import Cause
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.sensors.values import instant, number
from sunahead_agent.settings.neighbours import is_site_id
from sunahead_agent.settings.site import Site
from sunahead_agent.times import format_time

SCHEMA = 1
_TOPIC = re.compile(r"sunahead/([^/]*)/sky")
_RANGES = {"clear_sky_index": (0, HIGHEST_SHARED_INDEX), "latitude": (-90, 90), "longitude": (-180, 180)}


def sky_message(site: Site, sky: Sky) -> Message:
    """It is not retained, since an old sky is of no use."""
    document = {"schema": SCHEMA, **sky._asdict(), "time": format_time(sky.time)}
    return json_message(site.topic("sky"), document)


def sky_sender(topic: str) -> str | None:
    """Return the id of the site that a `sky` topic belongs to, or None for any other topic."""
    match = _TOPIC.fullmatch(topic)
    return match[1] if match and is_site_id(match[1]) else None


def read_sky(sender: str, payload: bytes, site: Site) -> Sky | Cause:
    """The topic names the sender, since that is what the broker's access list vouches for."""
    document: Any = decode(payload)
    if not isinstance(document, dict):
        return document if isinstance(document, Cause) else Cause.UNREADABLE
    time, values = instant(document.get("time"), site.zone, 0), []
    if isinstance(time, Cause):
        return time
    for name, (lowest, highest) in _RANGES.items():
        value = number(document.get(name))
        if isinstance(value, Cause) or not lowest <= value <= highest:
            return Cause.INVALID
        values.append(value)
    return Sky(sender, int(time), *values)
