"""Two ways to tell that the machine's clock may be wrong: asking the system, and watching the light."""

import contextlib
import ctypes
import sys
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sunahead_agent.observations.reading import Reading
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.reference import FULL_SUN
from sunahead_agent.sky.sun import sun_position
from sunahead_agent.times import DAY, HOUR, MINUTE

_UNSYNCHRONISED_ERROR = 16_000_000
"""Linux gives this as the clock's largest error, in microseconds, unless NTP has lately set it."""
_HOSTS_CLOCKS = ("kvm-clock", "hyperv", "xen")
"""A virtual machine that has one of these clock sources was given its host's time."""
_RTC_AGREES = MINUTE

_NIGHT, _LOW_SUN = -6, 8
"""Below the first elevation, in degrees, there is no light. Up to the second, it is dawn or dusk."""
_BRIGHT, _FAINT = 0.02, 0.002
"""These shares of full output count as light: the first in the night, and the second at dawn or dusk."""
_LEAST_WATTS = 50
"""Less power than this may be a meter's noise, however small the array seems to be."""
_CHANGES = 3
"""Light in the night must take this many values, since a sleeping device may repeat its last."""


class Synchronisation:
    """Asks the system whether anything vouches for its clock. Once something has, that holds."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root
        self._vouched = False

    def __call__(self) -> bool:
        self._vouched = self._vouched or _kept_by_ntp() or self._was_set()
        return self._vouched

    def _was_set(self) -> bool:
        if self._text("run/systemd/timesync/synchronized") is not None:
            return True
        sources = self._text("sys/devices/system/clocksource/clocksource0/available_clocksource") or ""
        # A real-time clock with no battery begins in 1970, so it agrees only once it has been set.
        rtc = self._text("sys/class/rtc/rtc0/since_epoch") or ""
        rtc_agrees = rtc.isdecimal() and abs(int(rtc) - time.time()) < _RTC_AGREES
        return rtc_agrees or any(source in sources for source in _HOSTS_CLOCKS)

    def _text(self, name: str) -> str | None:
        with contextlib.suppress(OSError):
            return (self._root / name).read_text().strip()
        return None


def _kept_by_ntp() -> bool:
    """Ask the kernel, as `timedatectl` does. A system that cannot be asked gets the benefit of the doubt."""
    if sys.platform != "linux":
        return True
    library = ctypes.CDLL(None)
    # On a 32-bit system, only glibc's wide form of the call works after 2038.
    wide = getattr(library, "___adjtimex64", None)
    timex = (ctypes.c_int64 * 64)() if wide else (ctypes.c_long * 64)()
    failed = (wide or library.adjtimex)(timex) < 0
    _modes, _offset, _frequency, largest_error = timex[:4]
    return failed or largest_error < _UNSYNCHRONISED_ERROR


class LightCheck:
    """Notices that the site's day is shifted against the clock's.

    A slow clock shows light before dawn and none at dusk, and a fast one the reverse. A battery or a lamp
    also gives readings in the night, but leaves the other end of the day as it is.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._full = {"power": site.capacity_w or 0.0, "ghi": FULL_SUN, "poa_global": FULL_SUN}
        self._looked_at: dict[str, float] = {}
        # Each of these pairs is for the morning and the evening.
        self._in_the_night: list[deque[Reading]] = [deque(maxlen=_CHANGES), deque(maxlen=_CHANGES)]
        self._at_low_sun = [-np.inf, -np.inf]

    def take(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            if reading.variable in self._full:
                gap = reading.time - self._looked_at.get(reading.variable, -np.inf)
                if gap >= MINUTE:  # which spares the processor, where readings come each second
                    self._looked_at[reading.variable] = reading.time
                    self._look_at(reading, min(gap, HOUR))

    def disagrees(self, now: float) -> bool:
        """Return whether the last day had light in one half of the night, and none at the other twilight."""
        return any(
            len(night) == _CHANGES and now - night[0].time < DAY <= now - other_twilight
            for night, other_twilight in zip(self._in_the_night, reversed(self._at_low_sun), strict=True)
        )

    def _look_at(self, reading: Reading, span: float) -> None:
        """The reading may be the mean of the `span` seconds before it."""
        is_power = reading.variable == "power"
        if is_power and not self._site.capacity_w:
            self._full["power"] = max(self._full["power"], reading.value)
        full = self._full[reading.variable]
        if reading.value <= _FAINT * full:
            return
        sun = sun_position(reading.time - np.array([span, 0.0]), self._site.latitude, self._site.longitude)
        half, elevation = int(sun.hour_angle[-1] > 0), sun.elevation.max()
        if elevation < _NIGHT:
            night = self._in_the_night[half]
            is_new = all(reading.value != earlier.value for earlier in night)
            if is_new and reading.value > max(_BRIGHT * full, _LEAST_WATTS if is_power else 0):
                night.append(reading)
        elif sun.elevation.min() < _LOW_SUN:
            self._at_low_sun[half] = reading.time
