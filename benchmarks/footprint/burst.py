"""Floods a real agent on the system clock across a minute's edge, then leaves it idle.

python -m benchmarks.burst [--rate 5000] [--seconds 10] [--qos 0]

It needs Mosquitto, and Linux for the agent's processor time.
"""

import argparse
import json
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.faults import Trial, find_mosquitto
from sunahead_agent.settings.site import Site
from sunahead_agent.times import MINUTE


def flood(port: int, topic: str, options: argparse.Namespace) -> None:
    """Each message holds a reading and an impossible one, whose count tells how many were read."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(0)
    client.connect("127.0.0.1", port)
    client.loop_start()
    begun = time.monotonic()
    for number in range(options.rate * options.seconds):
        if number % 100 == 0:
            time.sleep(max(begun + number / options.rate - time.monotonic(), 0))
        receipt = client.publish(topic, json.dumps({"power": number % 999, "pressure": 0}), options.qos)
    receipt.wait_for_publish(MINUTE)
    print(f"sent: {options.rate * options.seconds} in {time.monotonic() - begun:.1f} s")
    client.disconnect()
    client.loop_stop()


def processor_seconds(process: int) -> float:
    return sum(map(int, Path(f"/proc/{process}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rate", type=int, default=5000)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--qos", type=int, default=0)
    options = parser.parse_args()
    site = Site("burst", 0, 180 - time.time() % 86400 / 240)  # where it is noon
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(site, Path(folder), find_mosquitto(), clock="system")
        try:
            trial.start_broker()
            trial.start_agent()
            trial.wait_for(lambda: bool(trial.health))
            edge = (time.time() + 5 + options.seconds / 2) // MINUTE * MINUTE + MINUTE
            idle_from, used = time.time(), processor_seconds(trial.agent.pid)
            trial.wait_for(lambda: time.time() >= edge - options.seconds / 2)
            idle = (processor_seconds(trial.agent.pid) - used) / (time.time() - idle_from)
            before = trial.health["memory_mb"]
            sender = threading.Thread(target=flood, args=(trial.port, site.topic("sensors"), options))
            sender.start()
            trial.catch_up(edge)
            delay = time.time() - edge
            sender.join()
            quiet = time.time() + 5
            trial.wait_for(lambda: time.time() >= quiet)
        finally:
            trial.stop()
    read, dropped = (trial.health["rejected"].get(cause, 0) for cause in ("impossible", "rate"))
    missing = options.rate * options.seconds - read - dropped
    print(f"read, counted as dropped, unaccounted for: {read}, {dropped}, {missing}")
    print(f"the forecast came after, s: {delay:.2f}")
    print(f"memory before and at most, MB: {before}, {trial.peak_mb}")
    print(f"share of a core while idle: {idle:.2%}")
    return int(bool(missing))


if __name__ == "__main__":
    sys.exit(main())
