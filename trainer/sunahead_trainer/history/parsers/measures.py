"""Reads the chosen series of a sheet: each one's numbers, in their unit, at their instants in UTC."""

from dataclasses import dataclass, replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import Label
from sunahead_agent.times import DAY, HOUR, format_time
from sunahead_agent.variables import SOLAR
from sunahead_trainer.history.parsers import zones
from sunahead_trainer.history.parsers.columns import Choice, quoted, setting_text
from sunahead_trainer.history.parsers.counters import cannot_be_counter, looks_like_counter
from sunahead_trainer.history.parsers.intervals import is_irregular, usual_step
from sunahead_trainer.history.parsers.layout import Layout, Series
from sunahead_trainer.history.parsers.names import says
from sunahead_trainer.history.parsers.numbers import AmbiguousNumber, missing_codes, read_numbers
from sunahead_trainer.history.parsers.units import Unit, standard_unit, unit_named

_TYPICAL_YEAR = 2001


class Clock(NamedTuple):
    """How a file's stamps were read."""

    zone: str | None
    """None for a fixed `offset`."""
    offset: float
    stated: bool
    """Whether the stamps, or the format, gave the offset."""
    label: Label
    why: str
    """The zone and where it came from, for the summary."""


@dataclass(frozen=True)
class Measure:
    variable: str
    file: str
    column: str
    times: Floats
    """Sorted and distinct."""
    values: Floats
    """In the standard unit, times seconds for energy."""
    unit: Unit
    clock: Clock
    counter: bool
    on_change: bool
    assumed: bool
    """Whether nothing gave the unit."""
    remarks: list[str]

    @property
    def place(self) -> str:
        return f"{self.file}, column {self.column!r}"


class Measurer:
    def __init__(self, layout: Layout, settings: Settings, one_year: bool) -> None:
        self._layout, self._history, self._site = layout, settings.history, settings.site
        self._year = settings.history.year or (
            _TYPICAL_YEAR if one_year and layout.format.typical_year else None
        )
        self._placed: dict[int, Floats] = {}
        self.clock = self._clock()

    def measure(self, choice: Choice) -> Measure:
        parts = [self._one(choice, series) for series in choice.series]
        if len(parts) == 1:
            return parts[0]
        times = np.unique(np.concatenate([part.times for part in parts]))
        fill = "ffill" if parts[0].on_change else None
        values = np.sum(
            [pd.Series(part.values, part.times).reindex(times, method=fill) for part in parts], axis=0
        )
        column = " + ".join(part.column for part in parts)
        return replace(parts[0], column=column, times=times, values=values)

    def _clock(self) -> Clock:
        layout, history, site = self._layout, self._history, self._site
        known, stamps = layout.format, layout.stamps
        label = known.label or history.label or layout.time.label or "end"
        clock = stamps.clock[~np.isnan(stamps.clock)]
        if known.name == "NSRDB" and (clock % HOUR == HOUR / 2).all():
            label = "middle"
        name = history.timezone or site.timezone
        as_set = Clock(name, 0, False, label, f"{name} ({'as set' if history.timezone else 'as the site'})")
        if history.ignore_offsets:
            return as_set
        offsets = stamps.offsets[~np.isnan(stamps.offsets)]
        if len(offsets) == len(clock):
            said = " and ".join(map(zones.offset_text, np.unique(offsets)[:4]))
            return Clock(None, float(offsets.min()), True, label, f"{said} (as the stamps say)")
        if known.zone == "UTC":
            return Clock(None, 0, True, label, f"UTC (as in all {known.name} files)")
        if history.timezone:
            return as_set
        if (offset := zones.offset_in_name(layout.time_name, site.zone)) is not None:
            return Clock(None, offset, False, label, f"{zones.offset_text(offset)} (as the header says)")
        if known.zone == "standard":
            offset = zones.standard_offset(site.zone)
            return Clock(
                None, offset, False, label, f"{zones.offset_text(offset)} (the site's standard time)"
            )
        return as_set

    def instants(self, rows: Ints) -> Floats:
        """NaN for a row that cannot be placed."""
        if id(rows) in self._placed:
            return self._placed[id(rows)]
        stamps = self._layout.stamps
        clock = stamps.clock[rows]
        if self._year:
            clock = _in_year(clock, self._year)
        instants = clock - (np.nan if self._history.ignore_offsets else stamps.offsets[rows])
        local = np.isnan(instants) & ~np.isnan(clock)
        if self.clock.zone is None:
            instants[local] = clock[local] - self.clock.offset
        elif local.any():
            instants[local] = zones.to_utc(clock[local], ZoneInfo(self.clock.zone))
            if (lost := local & np.isnan(instants)).any():
                self._report_unplaced(rows[lost], ZoneInfo(self.clock.zone))
        self._placed[id(rows)] = instants
        return instants

    def _report_unplaced(self, rows: Ints, zone: ZoneInfo) -> None:
        shown = pd.Timestamp(self._layout.stamps.clock[rows[0]], unit="s")
        fixed = zones.fixed_zone_name(zones.standard_offset(zone))
        remedy = f' If the logger keeps standard time all year, set timezone = "{fixed}" under [history].'
        self._layout.warnings.append(
            f"{self._layout.place(rows[0])}: {shown:%Y-%m-%d %H:%M} cannot be placed in {zone}: daylight "
            f"saving skips that time, or repeats it and the file does not. Rows left out for that: "
            f"{len(rows)}.{remedy if fixed else ''}"
        )

    def _one(self, choice: Choice, series: Series) -> Measure:
        layout, variable, setting = self._layout, choice.variable, choice.setting
        remarks = [choice.remark] if choice.remark else []
        values, unit = self._numbers(choice, series, remarks)
        times, values = self._in_order(series, self.instants(series.rows), values)
        known = ~np.isnan(values)
        if setting:
            values = values * (setting.sign * setting.scale)
        assumed = unit is None and variable != "curtailed" and not layout.tidy and layout.format.label is None
        unit, counter = self._counter_or_not(choice, series, unit, times[known], values[known])
        if (unit.factor, unit.offset) != (1, 0):
            values = values * unit.factor + unit.offset
        on_change = self._history.on_change
        if on_change is None:
            on_change = layout.format.on_change or (not layout.tidy and is_irregular(times))
        on_change = on_change and (counter or not unit.energy)
        file, clock = layout.sheet.name, self.clock
        return Measure(
            variable, file, series.name, times, values, unit, clock, counter, on_change, assumed, remarks
        )

    def _counter_or_not(
        self, choice: Choice, series: Series, unit: Unit | None, times: Floats, values: Floats
    ) -> tuple[Unit, bool]:
        """The unit, and whether the series is a counter. Settings that the values belie are refused."""
        layout, variable, setting = self._layout, choice.variable, choice.setting
        place = f"{layout.sheet.name}, column {series.name!r}"
        rising = variable in SOLAR and looks_like_counter(times, values)
        energy = unit if unit and unit.energy else None
        usual = energy or unit_named(variable, "kWh" if variable == "power" else "Wh/m2")
        line = setting_text(variable, series.name, usual.name if usual else "", True)
        line += " under [history.columns]"
        if setting and setting.counter and cannot_be_counter(values):
            raise InputError(
                f"{place}: falls about as often as it rises, so it is no counter. "
                f"Remove `counter = true` from {variable} under [history.columns]."
            )
        if usual and not unit and rising and layout.format.on_change and (not setting or setting.counter):
            layout.warnings.append(
                f"{place}: only rises, and is read as a counter in {usual.name}, as the file gives no unit. "
                f"To settle it, set {line}."
            )
            return usual, True
        declared = any(says(label, "counter") for label in series.labels)
        counter = setting.counter if setting else bool(energy and (rising or declared))
        if counter and not energy:
            raise InputError(f"{place}: a counter needs a unit of energy, such as Wh or kWh. Set {line}.")
        if rising and not counter:
            check = "" if energy else ", with the unit that it counts"
            raise InputError(f"{place}: looks like a counter, for it keeps rising. Set {line}{check}.")
        return unit or standard_unit(variable), counter

    def _numbers(self, choice: Choice, series: Series, remarks: list[str]) -> tuple[Floats, Unit | None]:
        layout, variable, unit = self._layout, choice.variable, choice.unit
        cells = layout.cells(series.column, series.rows)

        def quote(row: int) -> str:
            return f"{layout.place(series.rows[row])}, column {series.name!r}: {cells[row].as_py()[:40]!r}"

        try:
            values, unreadable, suffixes, mark = read_numbers(
                cells,
                layout.sheet.separator,
                self._history.decimal,
                lambda: layout.decimal_mark,
                switches=variable == "curtailed",
            )
        except AmbiguousNumber as error:
            raise InputError(
                f"{quote(error.row)} is ambiguous: its mark may be decimal or may group thousands. "
                'Set decimal = "," or decimal = "." under [history].'
            ) from None
        for suffix, rows in suffixes.items():
            own = unit_named(variable, suffix)
            unit = unit or own
            if own and unit and own.energy == unit.energy:
                values[rows] = (values[rows] * own.factor + own.offset - unit.offset) / unit.factor
            else:
                values[rows], unreadable = np.nan, np.union1d(unreadable, np.flatnonzero(rows))
        if len(unreadable):
            problem = f"{quote(int(unreadable[0]))} is not a number"
            if len(unreadable) > max(len(values) / 100, min(3, len(values) / 4)):
                raise InputError(
                    f"{problem}, and {len(unreadable)} values are like it. Mend them, or name another "
                    f"column for {variable} under [history.columns]."
                )
            layout.warnings.append(f"{problem}. Values left out for that: {len(unreadable)}.")
        if mark == ",":
            remarks.append("decimal comma")
        coded = missing_codes(values, variable, self._history.missing)
        if coded.any():
            remarks.append(f"{values[coded][0]:g} taken as missing")
        return np.where(coded, np.nan, values), unit

    def _in_order(self, series: Series, times: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Sorted, with one value for each instant: the first that is not missing."""
        if (np.diff(times) > 0).all() and not np.isnan(times[0]):
            return times, values
        order = np.lexsort((np.isnan(values), times))[: (~np.isnan(times)).sum()]
        times, values = times[order], values[order]
        first = np.diff(times, prepend=-np.inf) > 0
        differs = ~np.isnan(values) & (values != values[first][np.cumsum(first) - 1])
        if differs.any():
            row = series.rows[order[differs].min()]
            problem = (
                f"{self._layout.place(row)}: {series.name!r} has a second, different value for "
                f"{format_time(times[differs][order[differs].argmin()])}"
            )
            an_hour_a_year = (HOUR / (usual_step(times[first]) or HOUR)) * (np.ptp(times) / (365 * DAY) + 1)
            if differs.sum() > max(len(times) / 20, min(an_hour_a_year, len(times) / 5)):
                raise InputError(f"{problem}, as have {differs.sum()} rows. {self._why_repeated(series)}")
            self._layout.warnings.append(f"{problem}; the first is kept. Rows like it: {differs.sum()}.")
        return times[first], values[first]

    def _why_repeated(self, series: Series) -> str:
        layout = self._layout
        for column, name in enumerate(layout.names):
            if name and column not in (series.column, *layout.time.roles.values()):
                kinds = pc.unique(layout.cells(column, series.rows))
                if 1 < len(kinds) <= min(len(series.rows) / 2, 100):
                    return (
                        "If the file holds several devices, choose one under [history], as in "
                        f"where = {{ {quoted(name)} = {quoted(kinds[0].as_py())} }}."
                    )
        return "Export the stamps in full, with date, minutes and any AM or PM, and one device to a file."


def _in_year(clock: Floats, year: int) -> Floats:
    """The same days and times in one year. NaN for a 29 February that it lacks."""
    moments = np.round((clock - 1) * 1000).astype(
        "datetime64[ms]"
    )  # midnight belongs to the day that it ends
    months = moments.astype("datetime64[M]")
    moved = np.datetime64(f"{year}-01") + months.astype(int) % 12
    placed = moved.astype("datetime64[ms]") + (moments - months)
    return np.where(placed.astype("datetime64[M]") == moved, placed.astype(np.int64) / 1000 + 1, np.nan)
