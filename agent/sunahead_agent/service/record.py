"""`sunahead-agent record`: writes the messages on a site's input topics as a capture."""

import signal
import sys
import threading
import time

from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.messages import Message
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.service.broker import Broker, Connected
from sunahead_agent.service.capture import capture_line
from sunahead_agent.service.outside import outside_topics
from sunahead_agent.settings.file import Settings

_IDLE_WAIT = 0.2
"""Seconds between looks at the keepalives, the deadline and the signals, while no message comes."""


def record(settings: Settings, seconds: float) -> None:
    """Print each message as it arrives, until SIGINT or SIGTERM comes or `seconds` have passed.

    The connection has no fixed client id and no last will, so a running agent is not disturbed.
    """
    reader = SensorReader(settings)
    stopping = threading.Event()
    count, topics = 0, [*reader.topics, *outside_topics(settings), *Publishers(settings).topics]
    with Broker(settings.mqtt, topics) as broker:
        broker.wait_until_connected()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        print("Recording. Press Ctrl-C to stop.", file=sys.stderr, flush=True)
        deadline = time.monotonic() + seconds
        event: object = Connected()
        while not stopping.is_set() and (uptime := time.monotonic()) < deadline:
            for keepalive in reader.keepalives(uptime, isinstance(event, Connected)):
                broker.publish(keepalive)
            if isinstance(event := broker.receive(_IDLE_WAIT), Message):
                print(capture_line(time.time(), event), flush=True)
                count += 1
    print(f"Messages recorded: {count}.", file=sys.stderr)
