"""Finds the signs, in what a device sends, that a setting is missing or the sender is misconfigured."""

import math

from sunahead_agent.sensors.causes import Cause, Findings, printable
from sunahead_agent.sensors.device import Sample
from sunahead_agent.sensors.values import quantity
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.times import DAY, MINUTE

REGISTER_REMEDIES = {
    Cause.SENTINEL: 'a sentinel, such as 65535, by which a register says "no value". '
    "It is left out. If it means no output, have the sender publish 0 for it.",
    Cause.WRAPPED: "a wrapped register: a small negative value that was read as unsigned. "
    "It is left out. Have the sender read the register as signed.",
}
DECIMAL_REMEDY = 'Set `decimal = ","` for it, or `decimal = "."` if the comma parts thousands.'
_FAULTS_IN_A_ROW = 3
"""A true value can look like a register's fault by chance, but hardly this many times running."""
_AGE_JUMP = 10 * MINUTE
"""Records whose ages differ by more than this are not both live."""


def needs_decimal(sensor: Sensor, sample: Sample) -> bool:
    """Tell whether a value was left out only because the meaning of its comma is not set."""
    return (
        sample.value is Cause.INVALID
        and sensor.decimal is None
        and "," in str(sample.raw)
        and any(not isinstance(quantity(sample.raw, mark), Cause) for mark in ",.")
    )


class SettingHints:
    """Watches the samples of one topic."""

    def __init__(self, sensor: Sensor, topic: str, findings: Findings) -> None:
        self._sensor = sensor
        self._topic = printable(topic)
        self._findings = findings
        self._register_faults = 0
        self._age: float | None = None
        """Seconds by which the last record's own stamp was before its arrival."""
        self._age_jumped_at = -math.inf

    def watch(self, sample: Sample) -> None:
        time, value = sample.time, sample.value
        if isinstance(value, Cause) and value in REGISTER_REMEDIES:
            self._register_faults += 1
            if self._register_faults >= _FAULTS_IN_A_ROW:
                self._findings.hint(f"{self._topic} sends {REGISTER_REMEDIES[value]}")
        else:
            self._register_faults = 0
        if needs_decimal(self._sensor, sample):
            self._findings.hint(f"{self._topic} sends numbers with a comma. {DECIMAL_REMEDY}")
        if sample.unused_stamp is not None and not isinstance(time, Cause):
            self._watch_age(time, time - sample.unused_stamp)

    def _watch_age(self, now: float, age: float) -> None:
        """A wrong clock gives a steady age, and one that is set gives one jump. Old records give many."""
        if self._age is not None and abs(age - self._age) > _AGE_JUMP:
            if abs(now - self._age_jumped_at) < DAY:
                self._findings.hint(
                    f"{self._topic} sends old records among live ones, and each is placed at its arrival. "
                    "Set `time` to the path of their stamp, under [[sensors]]."
                )
            self._age_jumped_at = now
        self._age = age
