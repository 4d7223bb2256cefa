"""`sunahead-agent check`: listens briefly, and shows what each sensor says."""

import time

from sunahead_agent.messages import Message
from sunahead_agent.sensors.intake import Intake
from sunahead_agent.service.broker import Broker
from sunahead_agent.settings.file import Settings


def check(settings: Settings, seconds: float) -> int:
    """Print the findings and return the exit status. `seconds` is the longest that it listens."""
    intake = Intake(settings)
    latest: dict[str, float] = {}
    with Broker(settings.mqtt, intake.topics) as broker:
        broker.wait_until_connected()
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if isinstance(message := broker.receive(0.1), Message):
                latest |= {reading.variable: reading.value for reading in intake.read(message, time.time())}
    for variable, value in latest.items():
        print(f"{variable}: {value:g}")
    return 0 if latest else 1
