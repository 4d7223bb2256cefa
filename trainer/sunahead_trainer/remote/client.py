"""A connection to one site: what the broker remembers of it, and signed commands with their answers.

Nothing that comes back is signed, so it is read with care and decides only what to send again.
"""

import contextlib
import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from sunahead_agent.errors import RunError
from sunahead_agent.messages import Message
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_agent.updates import protocol
from sunahead_trainer.remote.keys import Key

PATIENCE = 20.0
"""A site counts as silent after this many seconds without progress."""
_RETAINED_WAIT = 2.0
"""The broker gets this many seconds to hand over what it remembers."""
_ASK_AGAIN = 3.0
"""A command is sent again after this many seconds without an answer."""
_MOST_SIGNINGS = 10
"""A command is signed anew this often at most, while other commands keep coming first."""


class Refused(RunError):
    """The site answered, and declined the command."""

    def __init__(self, site: Site, action: str, answer: Mapping[str, Any]) -> None:
        super().__init__(f"{site.id} refused the {action}: {printable(answer.get('reason'))}")
        self.cause = answer.get("cause")
        self.answer = answer


class Silent(RunError):
    """No answer came from the site."""


def printable(value: object) -> str:
    """Return a site's words, made harmless to a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in str(value))[:1000]


def as_table(value: object) -> dict[str, Any]:
    """Return the value if it is a JSON object, and else an empty one."""
    return value if isinstance(value, dict) else {}


def _parse(payload: bytes) -> dict[str, Any]:
    try:
        return as_table(json.loads(payload, parse_constant=lambda _: None))
    except (ValueError, RecursionError):
        return {}


class ControlClient:
    """Sends one site signed commands, and keeps what the broker has told of it."""

    def __init__(self, settings: Settings, broker: Broker, patience: float) -> None:
        self.site = settings.site
        self._mqtt = settings.mqtt
        self._broker = broker
        self._patience = patience
        self.status: str | None = None
        """None where the broker has never heard of the site."""
        self.health: dict[str, Any] = {}
        self.forecasts: dict[str, dict[str, Any]] = {}
        """The newest for each target."""
        self.waiting: dict[str, Any] = {}
        """The command of a push that was left with the broker."""
        self._challenge = ""

    @property
    def updates(self) -> dict[str, Any]:
        return as_table(self.health.get("updates"))

    def look(self) -> None:
        """Take in the retained messages."""
        deadline = time.monotonic() + min(_RETAINED_WAIT, self._patience)
        while not (self.status and self.health) and time.monotonic() < deadline:
            self._receive(0.1)

    def send(self, message: Message, wait: bool = False) -> None:
        self._broker.publish(message, wait)

    def retained(self, topics: Sequence[str]) -> dict[str, bytes]:
        """Return what the broker holds on these topics, as a new subscriber gets it.

        A broker confirms even a message that its access list drops, so only this shows that it has one.
        Once one has come, a slow line gets as much time for each of the rest as a silent site would.
        """
        held: dict[str, bytes] = {}
        with Broker(self._mqtt, topics) as broker:
            broker.wait_until_connected()
            while len(held) < len(topics):
                message = broker.receive(self._patience if held else _RETAINED_WAIT)
                if message is None:
                    break
                if isinstance(message, Message) and message.payload and message.topic in topics:
                    held[message.topic] = message.payload
        return held

    def signed(self, key: Key, fields: Mapping[str, Any], challenge: str | None) -> tuple[str, Message]:
        """Return a command's id and its message."""
        payload = key.sign(
            {"protocol": protocol.VERSION, "site": self.site.id, "challenge": challenge, **fields}
        )
        identity = protocol.short_hash(protocol.split(payload)[1])
        return identity, Message(self.site.topic(protocol.COMMAND), payload)

    def piece(self, identity: str, number: int, data: bytes) -> Message:
        return Message(self.site.topic(f"{protocol.PIECE}/{number}"), identity.encode() + data)

    def ask(
        self,
        key: Key,
        fields: Mapping[str, Any],
        pieces: Sequence[bytes] = (),
        on_progress: Callable[[int], object] = lambda _: None,
    ) -> dict[str, Any]:
        """Send a command until it is answered. Raises Refused or Silent unless it was carried out."""
        self._challenge = self._challenge or str(self.updates.get("challenge", ""))
        for _ in range(_MOST_SIGNINGS):
            identity, command = self.signed(key, fields, self._challenge)
            answer = self._exchange(identity, command, pieces, on_progress)
            self._challenge = str(answer.get("challenge"))
            if answer.get("cause") == "replay":
                last = as_table(answer.get("last_command"))
                if last.get("command") != identity:
                    continue  # another command came first
                answer |= last  # ours was dealt with, and its answer lost
            if answer.get("state") == "done":
                return answer
            break
        raise Refused(self.site, fields["action"], answer)

    def _exchange(
        self, identity: str, command: Message, pieces: Sequence[bytes], on_progress: Callable[[int], object]
    ) -> dict[str, Any]:
        """Send a command and the pieces that the site asks for, and return its final answer."""
        sent: set[int] = set()
        left = None
        progressed, ask_at = time.monotonic(), 0.0
        while (now := time.monotonic()) < progressed + self._patience:
            if now >= ask_at:
                self.send(command)
                ask_at = now + _ASK_AGAIN
            answer = self._receive(0.1)
            if answer.get("command") != identity:
                continue
            if answer.get("state") != "receiving":
                return answer
            if answer.get("left") != left:
                left, progressed = answer.get("left"), time.monotonic()
                ask_at = progressed + _ASK_AGAIN
                on_progress(left if isinstance(left, int) else len(pieces))
            if answer.get("asked"):  # the command came after every piece, so those still missing were lost
                sent.clear()
            wanted = answer.get("send")
            for number, data in enumerate(pieces):
                if isinstance(wanted, list) and number in wanted and number not in sent:
                    self.send(self.piece(identity, number, data))
                    sent.add(number)
        raise Silent(f"no answer came from {self.site.id} in {self._patience:g} s. {self.why_silent()}")

    def why_silent(self) -> str:
        if self.status == "online":
            return (
                "The broker has it as online. Check that this user may write to its control topics, "
                "or give a longer --timeout."
            )
        if self.status:
            return "The site is offline."
        return "The broker has not heard of it. Check that the agent runs, with this id and this broker."

    def _receive(self, timeout: float) -> dict[str, Any]:
        """Return the next message if it is an answer. Any other is noted, and gives an empty one."""
        message = self._broker.receive(timeout)
        if not isinstance(message, Message):
            return {}
        name = message.topic.removeprefix(self.site.topic(""))
        if name == "status":
            self.status = printable(message.payload.decode(errors="replace")) or None
        elif name == "health":
            self.health = _parse(message.payload)
        elif name.startswith("forecast/") and message.payload:
            self.forecasts[name.removeprefix("forecast/")] = _parse(message.payload)
        elif name == protocol.COMMAND and (message.retained or not message.payload):
            self.waiting = _parse(protocol.split(message.payload)[1])
        return _parse(message.payload) if name == protocol.ANSWER else {}


@contextlib.contextmanager
def connect(settings: Settings, patience: float = PATIENCE) -> Iterator[ControlClient]:
    """Connect to a site's broker, and take in what it remembers of the site."""
    site = settings.site
    # Retained messages come in this order, so once health is in, all are.
    topics = [
        site.topic(name) for name in (protocol.ANSWER, protocol.COMMAND, "forecast/+", "status", "health")
    ]
    with Broker(settings.mqtt, topics) as broker:
        broker.wait_until_connected()
        client = ControlClient(settings, broker, patience)
        client.look()
        yield client
