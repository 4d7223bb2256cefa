"""Joins the agent to the broker, the signals and systemd."""

import contextlib
import logging
import signal
import time
from pathlib import Path

from sunahead_agent.messages import Message
from sunahead_agent.service.agent import Agent
from sunahead_agent.service.broker import Broker
from sunahead_agent.service.clock_checks import Synchronisation
from sunahead_agent.service.inbox import Connected, Inbox
from sunahead_agent.service.systemd import Systemd
from sunahead_agent.settings.file import Settings

log = logging.getLogger(__name__)

_IDLE_WAIT = 0.5
"""With no message, the loop wakes after this many seconds to see what has fallen due."""
_LIVE_INBOX_MB = 4
"""On the system clock a backlog is of no use, so little memory is given to it."""
_LAST_MESSAGES = 5.0
"""On stopping, the messages that have already arrived get this many seconds."""


class Service:
    """The running agent: one loop that hands it each message and lets it forecast on time."""

    def __init__(self, settings: Settings, model_folder: Path | None) -> None:
        self._stopping = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        synchronised = (lambda: True) if settings.agent.assume_synchronised else Synchronisation()
        self._agent = agent = Agent(settings, model_folder, self._send, synchronised=synchronised)
        self._page = None
        if settings.page.port is not None:
            from sunahead_agent.page.page import Page  # only here, so that it costs no memory when off

            self._page = Page(settings, agent.store.minutes)
        self._fetcher = None
        if settings.weather.provider:
            from sunahead_agent.service.weather_fetcher import WeatherFetcher  # likewise

            self._fetcher = WeatherFetcher(settings.site, settings.weather)
        self._replaying = settings.agent.clock == "messages"
        rate = settings.agent.max_messages_per_second
        self._inbox = Inbox() if self._replaying else Inbox(_LIVE_INBOX_MB, rate, agent.is_control)
        self._broker: Broker = Broker(
            settings.mqtt,
            [*agent.topics, *agent.control_topics],
            will=agent.status("offline"),
            agent_id=settings.mqtt.client_id or f"sunahead-{settings.site.id}",
            inbox=self._inbox,
        )

    def run(self) -> None:
        """Serve until SIGTERM or SIGINT."""
        agent, systemd = self._agent, Systemd()
        log.info("Forecasting with model %s", agent.engine.model.id)
        agent.tick()
        # Ready with or without the broker, which may well start later.
        systemd.notify("READY=1")
        with self._broker, self._page or contextlib.nullcontext(), self._fetcher or contextlib.nullcontext():
            while not self._stopping:
                if self._replaying:
                    self._inbox.give_way()
                self._handle(self._broker.receive(_IDLE_WAIT))
                agent.dropped = self._inbox.dropped()
                if self._fetcher:
                    agent.on_fetch(self._fetcher.collect(), self._fetcher.error)
                agent.tick()
                if self._page:
                    self._page.renew()
                if agent.forecasting and self._broker.keeps_trying:
                    systemd.feed_watchdog()
            systemd.notify("STOPPING=1")
            self._inbox.close()
            deadline = time.monotonic() + _LAST_MESSAGES
            while time.monotonic() < deadline and (event := self._broker.receive(0)):
                self._handle(event)
            agent.stop()

    def _send(self, message: Message) -> None:
        self._broker.publish(message)
        if self._page:
            self._page.take(message)

    def _handle(self, event: Message | Connected | None) -> None:
        if isinstance(event, Connected):
            self._agent.on_connect()
        elif event:
            self._agent.on_message(event)

    def _on_signal(self, *_: object) -> None:
        self._stopping = True
