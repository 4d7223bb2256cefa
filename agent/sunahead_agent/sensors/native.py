"""The payloads of Sunahead's own `sensors` topic."""

import difflib
from datetime import tzinfo
from typing import Any

from sunahead_agent.observations.reading import Reading
from sunahead_agent.sensors.causes import Cause, Findings, printable
from sunahead_agent.sensors.payloads import rows_of
from sunahead_agent.sensors.values import flag, in_standard_unit, instant, quantity
from sunahead_agent.variables import VARIABLES

_KEYS = (*VARIABLES, "time")
_KEYS_LOOKED_AT = 20
"""The search for a near key is slow, and a row can have thousands."""


class NativeSensors:
    """Reads the `sensors` topic, whose rows name their variables."""

    def __init__(self, zone: tzinfo, findings: Findings) -> None:
        """`zone` is the site's, for stamps that have no offset."""
        self._zone = zone
        self._findings = findings
        self._latest = 0.0

    def read(self, document: Any, retained: bool, now: float | None) -> list[Reading]:
        """Return the readings in a decoded payload. `now` is None on the messages clock."""
        readings = []
        rows = rows_of(document)
        if rows and isinstance(rows[0], dict):
            self._hint_at_keys(rows[0])
        for row in rows:
            time = self._time(row, retained, now)
            if isinstance(time, Cause):
                self._findings.reject(time)
                continue
            self._latest = time
            names = [name for name in row if name in VARIABLES]
            if not names:
                self._findings.reject(Cause.MISSING)
            for name in names:
                value = self._value(name, row[name])
                if isinstance(value, Cause):
                    self._findings.reject(value)
                else:
                    readings.append(Reading(time, name, value))
        return readings

    def _value(self, variable: str, raw: Any) -> float | Cause:
        if variable == "curtailed":
            return flag(raw)
        sent = quantity(raw)
        return sent if isinstance(sent, Cause) else in_standard_unit(variable, *sent)

    def _hint_at_keys(self, row: dict[str, Any]) -> None:
        """Name a key that differs from one of ours by case, or any near one if the row gives nothing."""
        useless = not any(key in VARIABLES for key in row)
        unknown = [key for key in row if key not in _KEYS][:_KEYS_LOOKED_AT]
        meant = {
            key: plain for key in unknown if (plain := key.strip().lower()) in _KEYS and plain not in row
        }
        if useless:
            for key in unknown:
                if close := difflib.get_close_matches(key.lower(), VARIABLES, n=1):
                    meant.setdefault(key, close[0])
        for key, ours in meant.items():
            self._findings.hint(
                f'The key "{printable(key)}" on the `sensors` topic is not read. Did you mean "{ours}"?'
            )
        if useless and not meant:
            self._findings.hint(
                f"A row on the `sensors` topic has no variable. Use one of the keys: {', '.join(VARIABLES)}."
            )

    def _time(self, row: Any, retained: bool, now: float | None) -> float | Cause:
        if not isinstance(row, dict):
            return row if isinstance(row, Cause) else Cause.UNREADABLE
        if row.get("time") is not None:
            return instant(row["time"], self._zone, now or self._latest)
        if now is None:
            return Cause.UNSTAMPED
        return Cause.RETAINED if retained else now
