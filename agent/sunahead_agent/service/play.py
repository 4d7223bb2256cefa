"""`sunahead-agent play`: runs the whole agent on a capture, and prints what it would publish."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

from sunahead_agent.messages import Message, topic_pattern
from sunahead_agent.service.agent import Agent
from sunahead_agent.service.capture import Captured
from sunahead_agent.service.inbox import Inbox
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import DAY, MINUTE

log = logging.getLogger(__name__)

_LONGEST_SILENCE = 7 * DAY
"""A longer gap in a capture is taken for a clock that was set, and is not forecast minute by minute."""


class _CaptureClock:
    """Stands in for the system's two clocks: the wall clock, which can jump, and the steady one."""

    def __init__(self, start: float) -> None:
        self.wall = start
        self.steady = 0.0

    def run_to(self, time: float) -> None:
        self.steady += time - self.wall
        self.wall = time


def play(
    capture: Iterable[Captured],
    settings: Settings,
    model_folder: Path | None,
    send: Callable[[float, Message], None],
    every: int = MINUTE,
) -> None:
    """Play a capture through a new agent, and call `send` with each message that it publishes and its time.

    The agent forecasts at each multiple of `every` seconds. Its state is kept in a temporary folder.
    """
    messages = iter(capture)
    first = next(messages)
    clock = _CaptureClock(first.time)
    with tempfile.TemporaryDirectory(prefix="sunahead-play-") as state_dir:
        agent = Agent(
            replace(settings, agent=replace(settings.agent, state_dir=Path(state_dir))),
            model_folder,
            lambda message: send(clock.wall, message),
            wall=lambda: clock.wall,
            steady=lambda: clock.steady,
            every=every,
        )
        agent.store.period = DAY  # no power cut is to be survived, and saving takes longer than forecasting
        rate = settings.agent.max_messages_per_second if settings.agent.clock == "system" else None
        inbox = Inbox(rate=rate, steady=lambda: clock.steady)
        agent.on_connect()
        heard = _drive(agent, inbox, clock, chain([first], messages), every)
        agent.stop()
    if not heard:
        log.warning("No message in the capture is on a topic that the site file reads. Check --site.")


def _drive(agent: Agent, inbox: Inbox, clock: _CaptureClock, capture: Iterable[Captured], every: int) -> bool:
    """Hand the agent its messages and issue times in order, and return whether any message was for it."""
    subscriptions = [topic_pattern(topic) for topic in agent.topics]
    heard = False
    due = _next_issue_time(clock.wall, every)
    for time, message in capture:
        if not 0 <= time - clock.wall <= _LONGEST_SILENCE:
            clock.wall, due = time, _next_issue_time(time, every)
        while due < time:
            clock.run_to(due)
            agent.tick()
            due += every
        clock.run_to(time)
        # A capture of `#` may hold commands, which were meant for the real agent.
        if not agent.is_control(message.topic) and any(s.fullmatch(message.topic) for s in subscriptions):
            heard = True
            inbox.put(message)  # which applies the limits on size and rate
            if isinstance(inbox.get(0), Message):
                agent.on_message(message)
            else:
                agent.dropped = inbox.dropped()
    if due - clock.wall < MINUTE:  # the last messages still count toward a forecast
        clock.run_to(due)
        agent.tick()
    return heard


def _next_issue_time(time: float, every: int) -> int:
    return math.ceil(time / every) * every
