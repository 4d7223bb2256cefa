"""MQTT messages as plain values, so that what reads and writes them needs no broker."""

import json
import re
from typing import Any, NamedTuple

_JSON = json.JSONEncoder(allow_nan=False, separators=(",", ":"), check_circular=False)


class Message(NamedTuple):
    """One MQTT message, coming in or going out."""

    topic: str
    payload: bytes
    retained: bool = False
    """Coming in: the broker had stored it, so its age is unknown. Going out: the broker should store it."""


def json_message(topic: str, document: Any, retained: bool = False) -> Message:
    """Return a message with compact JSON. Raises ValueError for NaN, which consumers cannot parse."""
    return Message(topic, _JSON.encode(document).encode(), retained)


def topic_pattern(subscription: str) -> re.Pattern[str]:
    """Return a pattern whose `fullmatch` accepts the topics that a subscription with + or # brings."""
    levels = ("[^/]*" if level == "+" else re.escape(level) for level in subscription.split("/"))
    return re.compile(re.sub(r"(/?)\\#$", r"(?:\1.*)?", "/".join(levels)), re.DOTALL)
