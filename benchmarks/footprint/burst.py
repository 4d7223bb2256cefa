"""Floods a real agent on the system clock across a minute's edge."""

import json
import threading
import time
from collections.abc import Iterator

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.footprint.testbed import Row, Testbed
from benchmarks.rig import memory_of
from sunahead_agent.times import MINUTE, format_time
from sunahead_trainer.embedded_broker import HOST

_RATE, _SECONDS = 5000, 10
"""The readings sent in each second, and for how long."""
_MOST_WATTS = 500
"""A higher reading could pass for a wrapped register, and its message would then be counted twice."""


def burst(testbed: Testbed) -> Iterator[Row]:
    with testbed.agent(testbed.site_file("burst", "system")) as agent:
        edge = (time.time() + 2 + _SECONDS / 2) // MINUTE * MINUTE + MINUTE
        time.sleep(edge - _SECONDS / 2 - time.time())
        before = memory_of(agent.process)
        sender = threading.Thread(target=_flood, args=(testbed.port, testbed.site.topic("sensors")))
        sender.start()
        while json.loads(agent.client.wait_for("forecast/power"))["issued"] != format_time(edge):
            pass
        delay = time.time() - edge
        sender.join()
        time.sleep(5)
        rejected, after = agent.client.retained("health")["rejected"], memory_of(agent.process)
    read, dropped = (rejected.get(cause, 0) for cause in ("impossible", "rate"))
    counts = f"{read:,} read, {dropped:,} counted as dropped, {_RATE * _SECONDS - read - dropped:,} neither"
    yield f"A burst of {_RATE:,} readings a second for {_SECONDS} s", counts, ""
    yield "The forecast that fell due in it", f"{delay:.2f} s after the minute", ""
    yield "Growth of private memory in it", f"{after.private - before.private:+.1f} MB", ""


def _flood(port: int, topic: str) -> None:
    """Each message holds a reading and an impossible one, whose count tells how many were read."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect(HOST, port)
    client.loop_start()
    begun = time.monotonic()
    for number in range(_RATE * _SECONDS):
        if number % 100 == 0:
            time.sleep(max(begun + number / _RATE - time.monotonic(), 0))
        receipt = client.publish(topic, json.dumps({"power": number % _MOST_WATTS, "pressure": 0}))
    receipt.wait_for_publish(MINUTE)
    client.disconnect()
    client.loop_stop()
