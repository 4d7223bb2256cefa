"""Where messages wait between the network's thread and the agent's. It is bounded in bytes."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable

from sunahead_agent.messages import Message
from sunahead_agent.service.rate_limits import Allowance

LARGEST_PAYLOAD = 2**20
"""A payload of more bytes than this is dropped unread."""
_OVERHEAD = 250
"""A waiting message takes this many bytes beside its topic and payload."""
_BURST_SECONDS = 4
"""This many seconds' worth of messages may come at once, as retained ones do after a connection."""
_LONGEST_PAUSE, _PAUSE_STEP = 0.2, 0.005
"""The agent gives way to a burst for the first number of seconds at most, in steps of the second."""
_BURST_ARRIVALS, _BURST_BACKLOG = 5, 200
"""A burst is under way while more messages than the first come in a step, and more than the second wait."""


class Connected:
    """Comes out of `Broker.receive` each time that the subscriptions have been acknowledged."""


class Inbox:
    """A queue of messages that one thread fills and another empties."""

    def __init__(
        self,
        megabytes: int = 32,
        rate: float | None = None,
        spared: Callable[[str], bool] = lambda _: False,
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        """With a `rate` of messages a second, the excess is dropped, except on `spared` topics.

        What may not be dropped waits for room, which holds the broker back.
        """
        self._room = megabytes * 2**20
        self._allowance = Allowance(rate, _BURST_SECONDS * rate, steady) if rate else None
        self._spared = spared
        self._events: deque[Message | Connected] = deque()
        self._dropped: Counter[str] = Counter()
        self._changed = threading.Condition()
        self._closed = False
        self._arrivals = 0

    def dropped(self) -> Counter[str]:
        """Count the messages that were dropped, by cause."""
        with self._changed:
            return self._dropped.copy()

    def put(self, event: Message | Connected) -> None:
        with self._changed:
            if isinstance(event, Message):
                if len(event.payload) > LARGEST_PAYLOAD:
                    self._dropped["too_large"] += 1
                    return
                limited = self._allowance is not None and not self._spared(event.topic)
                if limited and not (self._room > 0 and self._allowance and self._allowance.spend()):
                    self._dropped["rate"] += 1
                    return
                while self._room <= 0 and not self._closed:
                    self._changed.wait()
            if not self._closed:
                self._room -= _size(event)
                self._events.append(event)
                self._arrivals += 1
                self._changed.notify_all()

    def get(self, timeout: float) -> Message | Connected | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._events, timeout):
                return None
            event = self._events.popleft()
            self._room += _size(event)
            self._changed.notify_all()
            return event

    def give_way(self) -> None:
        """Pause while a burst is still arriving.

        The two threads share one interpreter, and a broker drops what its subscriber is slow to read.
        """
        deadline = time.monotonic() + _LONGEST_PAUSE
        while self._in_burst() and time.monotonic() < deadline:
            self._arrivals = 0
            time.sleep(_PAUSE_STEP)

    def close(self) -> None:
        """Take no more. What is here can still be fetched."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _in_burst(self) -> bool:
        return self._arrivals > _BURST_ARRIVALS and len(self._events) > _BURST_BACKLOG


def _size(event: Message | Connected) -> int:
    return _OVERHEAD + (len(event.topic) + len(event.payload) if isinstance(event, Message) else 0)
