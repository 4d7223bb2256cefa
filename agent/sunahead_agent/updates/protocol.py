"""The control protocol, which `sunahead` and the agent share. docs/retraining.md describes it.

A command is signed over its whole text, which names the site and the agent's current *challenge*: a random
word that the agent replaces whenever it has dealt with a command. So a command works once, at one site,
and no clock takes part.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from sunahead_agent.messages import Message
from sunahead_agent.settings.site import Site

VERSION = 1
COMMAND, PIECE, ANSWER = "control/command", "control/piece", "control/answer"
SIGNED_PREFIX = b"sunahead command\n"
"""Signed before the text, so that a signature made for another purpose is none here."""
PIECE_BYTES = 64 * 1024
"""A model travels in pieces of this size, which is under the 128 kB that hosted brokers allow a message."""
LARGEST_MODEL = 32 * 2**20
"""A larger model, in bytes, is refused, since loading it could exhaust a small controller's memory."""
MOST_FILES = 64
ID_LENGTH = 32
"""A command's id has this many hexadecimal digits, and every piece begins with it."""


class Refusal(Exception):
    """The agent declines a command. `cause` is one word, for programs; `reason` names the remedy too."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(cause, reason)
        self.cause = cause
        self.reason = reason


def split(payload: bytes) -> tuple[bytes, bytes]:
    """Return a command's signature, in base64, and its text. The signature is empty if there is none."""
    signature, newline, text = payload.partition(b"\n")
    return (signature, text) if newline else (b"", payload)


def short_hash(data: bytes) -> str:
    """Return the start of the data's SHA-256. That of a command's text is the command's id."""
    return hashlib.sha256(data).hexdigest()[:ID_LENGTH]


def model_digest(manifest: Mapping[str, Any]) -> str:
    """Return a hash of the manifest. It tells two models apart even if an edit has left them one id."""
    return short_hash(json.dumps(manifest, sort_keys=True).encode())


def withdrawal(site: Site, pieces: int) -> list[Message]:
    """Return the empty retained messages that take a waiting push off the broker."""
    topics = [COMMAND, *(f"{PIECE}/{number}" for number in range(pieces))]
    return [Message(site.topic(topic), b"", retained=True) for topic in topics]
