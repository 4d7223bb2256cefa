"""Reads what surrounds a stamp's clock time: the date, AM or PM, and the zone."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, get_args

from sunahead_agent.errors import InputError
from sunahead_agent.settings.history import DateOrder

_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mei|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
"""How each month's name starts in English, German, French, Spanish, Italian, Dutch and Portuguese."""
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(\d\d?)(?::?(\d\d))?(?![\d./-])(?:\s*[(\[].*)?")
_FILLERS = re.compile(
    r"t|at|um|de|of|uhr|h|st|nd|rd|th|dst|std|winterzeit|[年月日년월일]|(mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*"
)
"""Words in a stamp that add nothing, such as the day of the week. The zone knows when it is `DST`."""


class AmbiguousDates(InputError):
    """The dates read both day first and month first. Another file of the same history may settle it."""


class DateText(NamedTuple):
    """What a stamp says apart from its clock time, before the order of day and month is known."""

    numbers: tuple[str, ...]
    """The date's three numbers, as written."""
    orders: tuple[DateOrder, ...]
    """Those that its spelling allows."""
    dotted: bool
    """Whether dots part the numbers, which nearly always means that the day comes first."""
    afternoon: bool | None
    """True for PM, False for AM, and None on a 24-hour clock."""
    offset: int | None
    """Seconds ahead of UTC."""
    abbreviation: str | None

    def day(self, order: DateOrder) -> int | None:
        """Return the days since 1970 when read in this order, or None where there is no such date."""
        if len(self.orders) == 1:
            order = self.orders[0]
        elif order not in self.orders:
            return None
        year, month, day = (int(self.numbers[order.index(part)]) for part in "ymd")
        if year < 100:
            year += 1900 if year >= 70 else 2000
        try:
            return datetime.date(year, month, day).toordinal() - _EPOCH if 1900 <= year <= 2200 else None
        except ValueError:
            return None


@functools.lru_cache(4096)
def read_date_text(before: str, after: str) -> DateText | None:
    """Read the text before and after a clock time. Return None if it is no date."""
    before, after = (unicodedata.normalize("NFKD", text[:80]).lower() for text in (before, after))
    offset = None
    if found := _OFFSET.search(after):
        hours, minutes = int(found[2]), int(found[3] or 0)
        if hours <= 14 and minutes < 60 and not re.search(r"\d$", after[: found.start()]):
            offset = int(found[1] + "1") * (hours * 3600 + minutes * 60)
            after = after[: found.start()] + after[found.end() :]
    text = "".join(c for c in f"{before} {after}" if not unicodedata.combining(c))
    text = unicodedata.normalize("NFC", re.sub(r"\b([ap])\. ?m\b", r"\1m", text))
    numbers = re.findall(r"[0-9]+", text)
    month = afternoon = abbreviation = None
    for word in re.findall(r"[^\W\d_]+", text):
        named = [number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, word)]
        if named and len(numbers) == 2:
            month = str(named[0])
        elif word in ("am", "pm", "a", "p", "上午", "下午", "오전", "오후"):
            afternoon = word in ("pm", "p", "下午", "오후")
        elif re.fullmatch(r"z|utc|me[sz]z?|[a-z]{2,3}t", word) and word not in ("sat", "out", "dst"):
            abbreviation = word.upper()
        elif not _FILLERS.fullmatch(word):
            return None
    orders: tuple[DateOrder, ...]
    if month:
        numbers, orders = [numbers[0], month, numbers[1]], ("ymd",) if len(numbers[0]) == 4 else ("dmy",)
    elif len(numbers) == 1 and len(packed := numbers[0]) == 8:
        numbers, orders = [packed[:4], packed[4:6], packed[6:]], ("ymd",)
    elif len(numbers) != 3 or len(numbers[1]) > 2 or {len(numbers[0]), len(numbers[2])} - {1, 2, 4}:
        return None
    elif len(numbers[0]) == 4:
        orders = ("ymd",)
    else:
        orders = ("dmy", "mdy") if len(numbers[2]) == 4 else get_args(DateOrder)
    dotted = re.search(r"\d\. ?\d+\. ?\d", text) is not None
    date = DateText(tuple(numbers), orders, dotted, afternoon, offset, abbreviation)
    return date if any(date.day(order) is not None for order in orders) else None


def choose_order(
    dates: Sequence[DateText], hint: DateOrder | None, place: str
) -> tuple[DateOrder | None, str]:
    """Return the order of day, month and year, and the evidence for it.

    The order is None where no date leaves a doubt. Raises AmbiguousDates where nothing settles it.
    """
    doubtful = list({date.numbers: date for date in dates if len(date.orders) > 1}.values())
    if not doubtful:
        return None, ""
    readings = {order: [date.day(order) for date in doubtful] for order in get_args(DateOrder)}
    fewest = min(days.count(None) for days in readings.values())
    readings = {order: days for order, days in readings.items() if days.count(None) == fewest}
    if len(readings) == 1:
        return next(iter(readings)), "no other order fits"
    if len({tuple(days) for days in readings.values()}) == 1:
        return None, ""

    def days_in_a_row(order: DateOrder) -> int:
        days = {day for day in readings[order] if day is not None}
        return sum(day + 1 in days for day in days)

    most = max(map(days_in_a_row, readings))
    best = [order for order in readings if days_in_a_row(order) == most]
    if len(best) == 1:
        return best[0], "only so do the days follow each other"
    if hint in best:
        return hint, "as the header says"
    if "dmy" in best and all(date.dotted for date in doubtful):
        return "dmy", "as is usual with dots"
    choices = " or ".join(f'date_order = "{order}"' for order in best)
    raise AmbiguousDates(
        f"{place}: the date {'/'.join(doubtful[0].numbers)} is ambiguous: it reads day first or month "
        f"first. Set {choices} under [history]."
    )


def order_in_header(labels: Sequence[str]) -> DateOrder | None:
    """Find the order in a heading such as `Date (MM/DD/YYYY)` or `TT.MM.JJJJ`."""
    text = " ".join(labels).lower()
    patterns: dict[DateOrder, str] = {
        "ymd": r"(yy|jj)\Wmm\W(dd|tt)",
        "dmy": r"(dd|tt)\Wmm\W(yy|jj)",
        "mdy": r"mm\Wdd\Wyy",
    }
    return next((order for order, pattern in patterns.items() if re.search(pattern, text)), None)
