"""The running agent: messages in, forecasts out, on one thread."""

import logging
import signal
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

from sunahead_agent.consumers.outlets import Outlets
from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.forecast import Forecast
from sunahead_agent.messages import Message
from sunahead_agent.sensors.intake import Intake
from sunahead_agent.service.broker import Broker, Connected
from sunahead_agent.service.clocks import Clock, MessageClock, SystemClock
from sunahead_agent.settings.file import Settings
from sunahead_agent.updates.control import Control

log = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings, model_folder: Path | None) -> None:
        self._control = Control(settings, model_folder, lambda start, end: iter(()))
        model = self._control.startup_model()
        self._engine = Engine(settings.site, model, lambda error: log.error("The model failed: %r", error))
        self._clock: Clock = (MessageClock if settings.agent.clock == "messages" else SystemClock)(
            self._engine
        )
        self._intake = Intake(settings)
        self._outlets = Outlets(settings)
        self._status = settings.site.topic("status")
        topics = [*self._intake.topics, *self._outlets.topics, *self._control.topics]
        self._broker = Broker(settings.mqtt, topics, will=Message(self._status, b"offline", retained=True))

    def run(self) -> None:
        """Serve until SIGTERM or SIGINT."""
        stopping = threading.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        log.info("Forecasting with model %s", self._engine.model.id)
        with self._broker:
            while not stopping.is_set():
                event = self._broker.receive(0.5)
                self._announce(self._clock.tick())
                if isinstance(event, Connected):
                    self._send([Message(self._status, b"online", retained=True), *self._outlets.on_connect()])
                elif event:
                    self._handle(event)
            self._send([Message(self._status, b"offline", retained=True)])

    def _handle(self, message: Message) -> None:
        if weather := self._intake.weather(message):
            self._engine.observer.take_weather(weather)
        self._announce(self._clock.take(self._intake.read(message, self._clock.stamp())))
        self._send(self._outlets.on_message(message))
        self._send(self._control.on_message(message, self._engine))

    def _announce(self, forecasts: Sequence[Forecast]) -> None:
        newest = {(forecast.variable, forecast.hour is None): forecast for forecast in forecasts}
        if newest:
            self._send(self._outlets.on_forecasts(list(newest.values())))
            self._send(self._control.on_forecasts(forecasts, self._engine))

    def _send(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._broker.publish(message)
