"""The agent less its connection: messages come in, and `send` is called with those that go out."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from sunahead_agent.consumers.native import native_message
from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Issue
from sunahead_agent.messages import Message, json_message
from sunahead_agent.model.model import Model
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.sensors.weather import Hourly
from sunahead_agent.service.clocks import Clock, MessageClock, SystemClock
from sunahead_agent.service.first_signs import FirstSigns
from sunahead_agent.service.health import health
from sunahead_agent.service.hints import Hints
from sunahead_agent.service.memory import give_back
from sunahead_agent.service.outside import OutsideSky, outside_topics
from sunahead_agent.settings.file import Settings
from sunahead_agent.store.store import Store
from sunahead_agent.times import MINUTE, format_time
from sunahead_agent.updates.control import Control

log = logging.getLogger(__name__)

_LONGEST_SILENCE = 2.5 * MINUTE
"""On the system clock, an agent that has made no forecast for this long no longer counts as forecasting."""


class Agent:
    """Joins the sensors, the engine, the store and the outputs. A failure in one stops no other."""

    def __init__(
        self,
        settings: Settings,
        model_folder: Path | None,
        send: Callable[[Message], None],
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = time.monotonic,
        every: int = MINUTE,
        synchronised: Callable[[], bool] = lambda: True,
    ) -> None:
        """Only the forecasts that are issued at a multiple of `every` seconds are published.

        `synchronised` says whether anything vouches for `wall`.
        """
        self._every = every
        self._site = settings.site
        self._send_one = send
        self._wall, self._steady = wall, steady
        self._first_signs = FirstSigns()
        self._reader = SensorReader(settings)
        self._publishers = Publishers(settings)
        self._control = Control(
            settings,
            model_folder,
            lambda start, end: self.store.minutes(start, end),
            lambda start, end, after: self._outside.archive.page(start, end, after),
        )
        self.engine = Engine(
            settings.site, self._control.startup_model(), self._on_forecast_error, settings.neighbours
        )
        self._outside: OutsideSky = OutsideSky(settings, self.engine, steady)
        path = settings.agent.state_dir / f"{settings.site.id}.sqlite"
        self.store: Store = Store(path, settings.agent.keep_days, self.engine)
        self.store.attach("sensors", self._reader)
        self.store.attach("days", self._publishers.days)
        self._clock: Clock = (
            MessageClock(self.engine, self.store, self._surviving, wall)
            if settings.agent.clock == "messages"
            else SystemClock(
                self.engine, self.store, self._surviving, self._reader.held, wall, steady, synchronised
            )
        )
        self.topics = [*self._reader.topics, *outside_topics(settings), *self._publishers.topics]
        self.control_topics = self._control.topics
        self._control_prefixes = tuple(
            topic.replace("+", "#").split("#")[0] for topic in self._control.topics
        )
        self.dropped: Counter[str] = Counter()
        """Messages that never got this far, by cause. The connection keeps it up to date."""
        self._newest: dict[tuple[str, type], Issue] = {}
        self._errors = 0
        self._started = self._forecast_at = self._second = steady()
        self._take_failed = False
        self._reported: Counter[str] = Counter()
        self._hints = Hints()
        give_back()

    @property
    def forecasting(self) -> bool:
        if isinstance(self._clock, MessageClock):  # it waits for readings, however long
            return not self._take_failed
        return self._steady() - self._forecast_at < _LONGEST_SILENCE

    def is_control(self, topic: str) -> bool:
        return topic.startswith(self._control_prefixes)

    def on_connect(self) -> None:
        """Say all again that a broker may have lost or never had."""
        self._send([self.status("online")])
        self._reader.forget_availability()
        with self._surviving("Greeting the broker"):
            self._send(self._publishers.on_connect())
            self._send(self._reader.keepalives(self._steady() - self._started, True))
        if self._newest:
            self._publish(list(self._newest.values()))
        self._report()

    def on_message(self, message: Message) -> None:
        if self.is_control(message.topic):
            with self._surviving("A command"):
                self._on_control(message)
            return
        with self._surviving("Reading a message"):
            arrived = self._clock.stamp()
            if self._outside.on_message(message, self._clock.now):
                return
            if readings := self._reader.read(message, arrived):
                self._take_failed = True
                self._first_signs.on_readings(readings, message.topic)
                for forecasts in self._clock.take(readings):
                    self._send(self._outside.shared())
                    self._announce(forecasts)
                self._send(self._outside.shared())
                self._take_failed = False
            self._send(self._publishers.on_message(message))

    def on_fetch(self, weather: Hourly | None, error: str | None) -> None:
        """Take in the weather forecast that has been fetched, if any, and why the last fetch failed."""
        self._outside.fetch_error = error
        if weather:
            with self._surviving("Taking in the weather"):
                self._outside.take_forecast(weather, self._clock.stamp())

    def tick(self) -> None:
        """Do what has fallen due. To be called at least every second."""
        with self._surviving("A forecast"):
            self._announce(self._clock.tick())
            self._send(self._outside.shared())
        if (uptime := self._steady()) - self._second >= 1:
            self._second = uptime
            with self._surviving("A keepalive"):
                self._send(self._reader.keepalives(uptime - self._started, False))
            if self._rejected() != self._reported:
                self._report()

    def stop(self) -> None:
        with self._surviving("The last save"):
            self._clock.save()
        self._report()
        self.store.close()
        self._send([self.status("offline")])

    def status(self, word: str) -> Message:
        return Message(self._site.topic("status"), word.encode(), retained=True)

    def _on_control(self, message: Message) -> None:
        before = self.engine.model, self._control.health()
        self._send(self._control.on_message(message, self.engine))
        self._save_after_a_switch(before[0])
        give_back()
        if self.engine.model is not before[0] or self._control.health() != before[1]:
            self._report()

    def _announce(self, forecasts: Sequence[Issue]) -> None:
        forecasts = [forecast for forecast in forecasts if forecast.issued % self._every == 0]
        if not forecasts:
            return
        newest = {(forecast.variable, type(forecast)): forecast for forecast in forecasts}
        self._newest |= newest
        self._publish(list(newest.values()))
        self._forecast_at = self._steady()
        self._first_signs.on_forecasts(list(newest.values()))
        with self._surviving("The model's probation"):
            model = self.engine.model
            self._send(self._control.on_forecasts(forecasts, self.engine))
            self._save_after_a_switch(model)
        self._report()

    def _save_after_a_switch(self, before: Model) -> None:
        """A save puts the old model's scores by, and brings back any that the new one had."""
        if self.engine.model is not before:
            self._clock.save()

    def _publish(self, forecasts: list[Issue]) -> None:
        messages = None
        with self._surviving("An extra output"):
            messages = self._publishers.on_forecasts(forecasts)
        self._send(messages or [native_message(self._site, forecast) for forecast in forecasts])

    def _rejected(self) -> Counter[str]:
        counts = self._reader.rejected + self._outside.rejected + self._clock.rejected
        return counts + self.engine.rejected() + self.dropped

    def _report(self) -> None:
        with self._surviving("The health message"):
            rejected, uptime = self._rejected(), self._steady()
            now = self._clock.now
            standing = [] if now is None else [*self._clock.hints(), *self.engine.hints(now)]
            hints = self._hints.update(uptime, rejected - self._reported, self._reader.new_hints(), standing)
            self._reported = rejected
            document = health(self.engine, self._clock.now, rejected) | {
                **self._outside.health(self._clock.now),
                "hints": hints,
                "sent": format_time(self._wall()),
                "errors": self._errors,
                "uptime_s": round(uptime - self._started),
                "store": self.store.health(),
                "updates": self._control.health(),
            }
            self._send([json_message(self._site.topic("health"), document, retained=True)])

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._send_one(message)

    def _on_forecast_error(self, error: Exception) -> None:
        self._errors += 1
        log.error("A forecast failed, and a fallback goes out in its place: %r", error, exc_info=error)

    @contextlib.contextmanager
    def _surviving(self, work: str) -> Iterator[None]:
        """A bug in one piece of work must not end the others."""
        try:
            yield
        except Exception:
            self._errors += 1
            log.exception("%s failed; the agent goes on.", work)
