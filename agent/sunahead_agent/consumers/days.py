"""Today's and tomorrow's power by the site's calendar, as dashboards and battery planners want it.

A forecast looks only ahead, but "energy today" and a day's chart begin at midnight. So each quarter hour
keeps the last forecast that was made for it.
"""

from datetime import date, datetime, time, timedelta
from typing import Any

from sunahead_agent.consumers.flags import NO_SCALE
from sunahead_agent.consumers.native import FORECAST_LIFETIME, SCHEMA
from sunahead_agent.consumers.quarters import Quarters
from sunahead_agent.forecast import MEAN, P10, P90, Forecast, Outlook
from sunahead_agent.messages import Message, json_message
from sunahead_agent.settings.site import Site
from sunahead_agent.times import DAY, HOUR, QUARTER, format_time

_SLOT = 2 * QUARTER
"""Solcast's, which Predbat and the chart cards were written for."""
_FURTHEST = 7 * DAY
"""Quarters beyond this were written under a wrong clock, and are dropped."""


class Days:
    """Keeps the day's curve, and makes the `days` message from it."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._curve: dict[int, list[int]] = {}
        """The mean, p10 and p90 in W, by the start of the quarter."""
        self._basis: tuple[int, Outlook | None] = (0, None)
        """The quarter in which the curve was last renewed, and the outlook that it followed."""

    def state(self) -> list[list[int]]:
        """Return the curve as plain data, to be stored."""
        return [[start, *watts] for start, watts in sorted(self._curve.items())]

    def restore(self, state: Any) -> None:
        """Take back a stored curve, under whatever has been forecast since the start."""
        stored = {int(start): [int(mean), int(low), int(high)] for start, mean, low, high in state}
        self._curve = stored | self._curve

    def message(self, forecast: Forecast, outlook: Outlook | None, quarters: Quarters) -> Message:
        """Take in the newest `quarters`, which were joined from the other two, and describe both days."""
        now = datetime.fromtimestamp(forecast.issued, self._site.zone)
        today, tomorrow = now.date(), now.date() + timedelta(days=1)
        document: dict[str, Any] = {
            "schema": SCHEMA,
            "site": self._site.id,
            "issued": format_time(forecast.issued),
            "expires": format_time(forecast.issued + FORECAST_LIFETIME),
            "quality": forecast.quality,
            **dict.fromkeys(("this_hour_wh", "remaining_wh", "today", "tomorrow")),
        }
        if outlook and NO_SCALE not in (*forecast.flags, *outlook.flags):
            self._renew(quarters, outlook, self._midnight(today))
            hour = self._mean(int(now.replace(minute=0, second=0).timestamp()), HOUR)
            document |= {
                "this_hour_wh": hour and hour[0],  # an hour's mean in W is its energy in Wh
                "remaining_wh": round(quarters.energy_until(self._midnight(tomorrow))),
                "today": self._day(today, outlook),
                "tomorrow": self._day(tomorrow, outlook),
            }
        return json_message(self._site.topic("days"), document, retained=True)

    def _renew(self, quarters: Quarters, outlook: Outlook, midnight: int) -> None:
        """Follow the forecast once a quarter, since Home Assistant records each new curve in full."""
        present = quarters.starts[0]
        if present == self._basis[0] and outlook is self._basis[1]:
            return
        self._basis = present, outlook
        rows = quarters.figures[:, [MEAN, P10, P90]].round().astype(int).tolist()
        curve = self._curve | dict(zip(quarters.starts, rows, strict=True))
        self._curve = {start: row for start, row in curve.items() if midnight <= start < midnight + _FURTHEST}

    def _day(self, day: date, outlook: Outlook) -> dict[str, Any]:
        first, last = self._midnight(day), self._midnight(day + timedelta(days=1))
        slots: list[dict[str, Any]] = [
            {"start": format_time(start), "mean": row[0], "p10": row[1], "p90": row[2]}
            for start in range(first, last, _SLOT)
            if (row := self._mean(start, _SLOT))
        ]
        peak = max(slots, key=lambda slot: slot["mean"], default={"mean": 0})
        # The slots' bands do not add up to the day's. The outlook has that, for a day that has not begun.
        band = outlook.tomorrow.figures if outlook.tomorrow.start == first else None
        return {
            "date": day.isoformat(),
            "energy_wh": round(sum(slot["mean"] for slot in slots) * _SLOT / HOUR),
            "p10_wh": None if band is None else round(band.item(P10)),
            "p90_wh": None if band is None else round(band.item(P90)),
            "peak_w": peak["mean"],
            "peak_time": peak["start"] if peak["mean"] else None,
            "slots": slots,
        }

    def _mean(self, start: int, seconds: int) -> list[int] | None:
        """Return a span's mean, p10 and p90, or None where it was never forecast."""
        rows = [self._curve[each] for each in range(start, start + seconds, QUARTER) if each in self._curve]
        return [round(sum(column) / len(rows)) for column in zip(*rows, strict=True)] or None

    def _midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self._site.zone).timestamp())
