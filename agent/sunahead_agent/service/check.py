"""`sunahead-agent check`: listens briefly, and shows what each sensor says."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace

from sunahead_agent.consumers.publishers import Publishers
from sunahead_agent.messages import Message
from sunahead_agent.sensors.diagnosis import Diagnosis
from sunahead_agent.sensors.reader import SensorReader
from sunahead_agent.service.broker import Broker, Connected
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.variables import VARIABLES

_LINGER = 1.0
"""Seconds to go on listening once all have spoken, for those that were not named."""


def check(settings: Settings, seconds: float) -> int:
    """Print the findings and return the exit status. `seconds` is the longest that it listens."""
    Publishers(settings)  # refuses what `run` would refuse
    sensors = (*settings.sensors, *_native_sensors(settings))
    reader = SensorReader(replace(settings, sensors=sensors), lambda d, *heard: diagnoses[d].hear(*heard))
    diagnoses = {device: Diagnosis(device, settings) for device in reader.devices}
    by_sensor = list(zip(sensors, diagnoses.values(), strict=True))
    expected = [
        diagnosis
        for sensor, diagnosis in by_sensor
        if (sensor in settings.sensors if settings.sensors else sensor.variable in settings.site.targets)
    ]
    print(f"settings: ok, site {settings.site.id} forecasts {', '.join(settings.site.targets)}", flush=True)
    _listen(settings, reader, seconds, lambda: all(diagnosis.live for diagnosis in expected))

    for sensor, diagnosis in by_sensor:
        if diagnosis in expected or diagnosis.spoke:
            print(*diagnosis.lines(time.time()), sep="\n")
        elif sensor.variable in settings.site.targets:
            print(f"note: {sensor.variable} is a target, but no sensor gives it. Add one, or change targets.")
    failed = sum(not diagnosis.sound for diagnosis in expected)
    if failed:
        print(f"No value from {failed} of {len(expected)} sensors.", file=sys.stderr)
    return 1 if failed else 0


def _native_sensors(settings: Settings) -> list[Sensor]:
    """Describe the native topic as a sensor for each of its keys, so that it is explained like any other."""
    topic = settings.site.topic("sensors")
    if any(sensor.topic == topic for sensor in settings.sensors):
        return []
    named = {sensor.variable for sensor in settings.sensors}
    return [Sensor(variable, topic, variable, time="time") for variable in VARIABLES if variable not in named]


def _listen(settings: Settings, reader: SensorReader, seconds: float, all_heard: Callable[[], bool]) -> None:
    """Pass the broker's messages to the reader until `all_heard` says so or `seconds` have passed."""
    stamped = settings.agent.clock == "messages"
    with Broker(settings.mqtt, reader.topics) as broker:
        broker.wait_until_connected()
        print(f"broker: connected to {settings.mqtt.host}:{settings.mqtt.port}", flush=True)
        print(f"Listening for up to {seconds:g} s.", file=sys.stderr, flush=True)
        deadline = time.monotonic() + seconds
        event: object = Connected()
        while (uptime := time.monotonic()) < deadline:
            for keepalive in reader.keepalives(uptime, isinstance(event, Connected)):
                broker.publish(keepalive)
            if isinstance(event := broker.receive(0.1), Message):
                reader.read(event, None if stamped else time.time())
                if deadline > uptime + _LINGER and all_heard():
                    deadline = uptime + _LINGER
