"""Reads the chosen series of a sheet: each one's numbers, in their unit, at their instants in UTC."""

from dataclasses import dataclass, replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sunahead_agent.arrays import Floats, Ints
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import Column, Label
from sunahead_agent.times import DAY, HOUR, format_time
from sunahead_agent.variables import SOLAR
from sunahead_trainer.history.advice import listed, set_column, set_where
from sunahead_trainer.history.parsers import zones
from sunahead_trainer.history.parsers.columns import Choice
from sunahead_trainer.history.parsers.counters import cannot_be_counter, looks_like_counter
from sunahead_trainer.history.parsers.devices import Devices, find_devices, first_varying_column
from sunahead_trainer.history.parsers.intervals import is_irregular, usual_step
from sunahead_trainer.history.parsers.layout import Layout, Series
from sunahead_trainer.history.parsers.names import says
from sunahead_trainer.history.parsers.numbers import AmbiguousNumber, missing_codes, read_numbers
from sunahead_trainer.history.parsers.units import Unit, standard_unit, unit_named

_TYPICAL_YEAR = 2001
"""The year in which a typical year's months are put. Like such a year, it has no 29 February."""
_LARGEST_LIKELY_W = 300_000
"""A counter with no unit that would give more than this in kWh is likelier to count Wh."""


class LooksLikeCounter(InputError):
    """A series keeps rising, but is not read as a counter. `setting` and `unit` would read it so."""

    def __init__(self, message: str, setting: Column, unit: Unit) -> None:
        super().__init__(message)
        self.setting, self.unit = setting, unit


class RepeatedRows(InputError):
    """A series has several values for each stamp, and no one column tells them apart."""


class StampConvention(NamedTuple):
    """How a file's stamps were read."""

    zone: str | None
    """None for a fixed `offset`."""
    offset: float
    stated: bool
    """Whether the stamps, or the format, gave the offset."""
    label: Label
    why: str
    """The zone and where it came from, for the summary."""


@dataclass(frozen=True, eq=False)
class Measure:
    """The values of one variable from one column and one device, and how they were read."""

    variable: str
    file: str
    column: str
    key: int | str
    """What selects the column under [history.columns]."""
    times: Floats
    """The stamps in seconds since 1970, sorted and distinct."""
    values: Floats
    """In the standard unit, or for energy in that unit times seconds."""
    unit: Unit
    clock: StampConvention
    setting: Column
    """The entry under [history.columns] that reads it in just this way, from which advice starts."""
    on_change: bool
    assumed: bool
    """Whether nothing gave the unit."""
    tidy: bool
    remarks: list[str]
    """Notes for the summary."""
    warnings: list[str]
    """What the user is told, if this measure is chosen."""
    device: str = ""
    """Whose rows these are, where the file has several devices."""
    device_column: str = ""
    """The column that names them."""
    serial: str = ""
    """The file's one device, where a column names it."""
    part: bool = False
    """Whether it is one of several in its sheet that are added."""

    @property
    def counter(self) -> bool:
        return self.setting.counter

    @property
    def name(self) -> str:
        """What tells it from the other measures of its sheet."""
        column = (
            self.column if self.key == self.column or self.column.isdigit() else f"{self.column} ({self.key})"
        )
        return f"{column} of {self.device}" if self.device else column

    @property
    def identity(self) -> str:
        """What tells its device from others across files, or nothing where the file does not say."""
        column = f"/{self.key}" if self.part and isinstance(self.setting.column, tuple) else ""
        return (self.device or self.serial) + column

    @property
    def place(self) -> str:
        return f"{self.file}, column {self.name!r}"


class Measurer:
    """Reads the series of one sheet, all by the same clock."""

    def __init__(self, layout: Layout, settings: Settings, one_year: bool) -> None:
        """With `one_year`, the months of a typical year, which come from many years, are put in one."""
        self._layout, self._history, self._site = layout, settings.history, settings.site
        self._year = self._history.year or (
            _TYPICAL_YEAR if one_year and layout.format.typical_year else None
        )
        if "day_of_year" in layout.time.roles and "year" not in layout.time.roles:
            self._year = None  # it has dated the first row, and the others may run into the next year
        # Most series share one array of rows, so what depends on the rows alone is kept by its identity.
        self._placed: dict[int, Floats] = {}
        self._devices: dict[int, Devices | None] = {}
        self._unplaced: list[Ints] = []
        self.clock = self._clock()

    def measure(self, choice: Choice) -> list[Measure]:
        """Read a series: one measure for each device that has rows in it."""
        series = choice.series
        if id(series.rows) not in self._devices:
            self._devices[id(series.rows)] = find_devices(self._layout, series.rows)
        devices = self._devices[id(series.rows)]
        if devices is None:
            return [self._one(choice, series)]
        if len(devices.rows) == 1:
            return [replace(self._one(choice, series), serial=next(iter(devices.rows)))]
        return [
            replace(
                self._one(choice, series._replace(rows=rows)), device=device, device_column=devices.column
            )
            for device, rows in devices.rows.items()
        ]

    def _clock(self) -> StampConvention:
        """Decide the zone and the label, from the stamps, the format, the settings and the header in turn."""
        layout, history, site = self._layout, self._history, self._site
        known, stamps = layout.format, layout.stamps
        label = known.label or history.label or layout.time.label or "end"
        if layout.time.has_ends:
            label = "start"
        clock = stamps.clock[~np.isnan(stamps.clock)]
        if known.name == "NSRDB" and (clock % HOUR == HOUR / 2).all():
            label = "middle"
        name = history.timezone or site.timezone
        as_set = StampConvention(
            name, 0, False, label, f"{name} ({'as set' if history.timezone else 'as the site'})"
        )
        if history.ignore_offsets:
            return as_set
        offsets = stamps.offsets[~np.isnan(stamps.offsets)]
        if len(offsets) == len(clock):
            said = " and ".join(map(zones.offset_text, np.unique(offsets)[:4]))
            return StampConvention(None, float(offsets.min()), True, label, f"{said} (as the stamps say)")
        if known.zone == "UTC":
            return StampConvention(None, 0, True, label, f"UTC (as in all {known.name} files)")
        if history.timezone:
            return as_set
        offset = zones.offset_in_name(layout.time_name, site.zone)
        if offset is None and not says(layout.time_name, "local"):
            offset = zones.offset_in_notes(layout.notes, site.zone)
        if offset is not None:
            return StampConvention(
                None, offset, False, label, f"{zones.offset_text(offset)} (as the header says)"
            )
        if known.zone == "standard":
            offset = zones.standard_offset(site.zone)
            return StampConvention(
                None, offset, False, label, f"{zones.offset_text(offset)} (the site's standard time)"
            )
        return as_set

    def _instants(self, rows: Ints) -> Floats:
        """Return each row's stamp in seconds since 1970, or NaN for a row that cannot be placed."""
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
                self._unplaced.append(rows[lost])
        self._placed[id(rows)] = instants
        return instants

    def unplaced_warning(self, sunlit: bool) -> str | None:
        """Report the rows that a change of daylight saving left without an instant.

        Portals pad the skipped hour, so such rows do not prove that the logger keeps standard time. A file
        that is `sunlit` gets no advice here, since the check against the sun can tell.
        """
        if not self._unplaced or self.clock.zone is None:
            return None
        rows, zone = np.unique(np.concatenate(self._unplaced)), ZoneInfo(self.clock.zone)
        shown = pd.Timestamp(self._layout.stamps.clock[rows[0]], unit="s")
        fixed = zones.fixed_zone_name(zones.standard_offset(zone))
        remedy = f' If the logger keeps standard time all year, set timezone = "{fixed}" under [history].'
        return (
            f"{self._layout.place(rows[0])}: {shown:%Y-%m-%d %H:%M} cannot be placed in {zone}: daylight "
            f"saving skips that time, or repeats it and the file does not. Rows left out for that: "
            f"{len(rows)}.{remedy if fixed and not sunlit else ''}"
        )

    def _one(self, choice: Choice, series: Series) -> Measure:
        layout, variable = self._layout, choice.variable
        remarks: list[str] = []
        warnings: list[str] = []
        values, unit = self._numbers(choice, series, remarks, warnings)
        times, values = self._in_order(series, self._instants(series.rows), values, warnings)
        known = ~np.isnan(values)
        setting = choice.setting or Column(series.key)
        values = values * (setting.sign * setting.scale)
        assumed = unit is None and variable != "curtailed" and not layout.tidy and layout.format.label is None
        unit, counter = self._counter_or_not(choice, unit, times[known], values[known], warnings)
        if (unit.factor, unit.offset) != (1, 0):
            values = values * unit.factor + unit.offset
        on_change = self._history.on_change
        if on_change is None:
            on_change = layout.format.on_change or (not layout.tidy and is_irregular(times))
        return Measure(
            variable=variable,
            file=layout.sheet.name,
            column=series.name,
            key=series.key,
            times=times,
            values=values,
            unit=unit,
            clock=self.clock,
            setting=replace(setting, unit=unit.name or None, counter=counter),
            on_change=on_change and (counter or not unit.energy),
            assumed=assumed and not counter,
            tidy=layout.tidy,
            remarks=remarks,
            warnings=warnings,
        )

    def _counter_or_not(
        self, choice: Choice, unit: Unit | None, times: Floats, values: Floats, warnings: list[str]
    ) -> tuple[Unit, bool]:
        """Return the unit, and whether the series is a counter. Refuse settings that the values belie."""
        variable, series, setting = choice.variable, choice.series, choice.setting
        place = f"{self._layout.sheet.name}, column {series.name!r}"
        if setting and setting.counter and cannot_be_counter(values):
            raise InputError(
                f"{place}: falls about as often as it rises, so it is no counter. "
                f"Remove `counter = true` from {variable} under [history.columns]."
            )
        if variable not in SOLAR:
            if setting and setting.counter:
                raise InputError(f"{place}: {variable} cannot be a counter. Remove `counter = true` from it.")
            return unit or standard_unit(variable), False
        rising = looks_like_counter(times, values)
        declared = any(says(label, "counter") for label in series.labels)
        energy = unit if unit and unit.energy else None
        counter = setting.counter if setting else bool(energy and (rising or declared))
        if (counter and energy) or not (counter or rising):
            return unit or standard_unit(variable), counter

        counted = energy or self._likeliest_energy(variable, times, values)
        mended = replace(setting or Column(series.key), unit=counted.name, counter=True)
        advice = set_column(variable, mended)
        if not unit and rising and self._layout.format.on_change and (counter or not setting):
            warnings.append(
                f"{place}: only rises, and is read as a counter in {counted.name}, as the file gives no "
                f"unit. To settle it, {advice}."
            )
            return counted, True
        problem = (
            "a counter needs a unit of energy" if counter else "looks like a counter, for it keeps rising"
        )
        guess = "To read it so" if energy else f"If it counts {counted.name}"
        raise LooksLikeCounter(f"{place}: {problem}. {guess}, {advice}.", mended, counted)

    def _likeliest_energy(self, variable: str, times: Floats, values: Floats) -> Unit:
        """Guess what a counter with no unit counts, from the size of the power that it would give."""
        name = "Wh/m2"
        if variable == "power":
            rates = np.diff(values) / np.diff(times)
            watts = np.quantile(rates[rates > 0], 0.9) * 1000 * HOUR if (rates > 0).any() else 0
            largest = 2 * self._site.capacity_w if self._site.capacity_w else _LARGEST_LIKELY_W
            name = "Wh" if watts > largest else "kWh"
        return unit_named(variable, name) or standard_unit(variable)

    def _numbers(
        self, choice: Choice, series: Series, remarks: list[str], warnings: list[str]
    ) -> tuple[Floats, Unit | None]:
        """Return the values, with NaN for the missing, and their unit, which the cells may give."""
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
            warnings.append(f"{problem}. Values left out for that: {len(unreadable)}.")
        if mark == ",":
            remarks.append("decimal comma")
        coded = missing_codes(values, variable, self._history.missing)
        if coded.any():
            remarks.append(f"{values[coded][0]:g} taken as missing")
        return np.where(coded, np.nan, values), unit

    def _in_order(
        self, series: Series, times: Floats, values: Floats, warnings: list[str]
    ) -> tuple[Floats, Floats]:
        """Sort the values, and keep one for each instant: the first that is not missing."""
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
                raise RepeatedRows(f"{problem}, as have {differs.sum()} rows. {self._why_repeated(series)}")
            warnings.append(f"{problem}; the first is kept. Rows like it: {differs.sum()}.")
        return times[first], values[first]

    def _why_repeated(self, series: Series) -> str:
        """Advise on repeated stamps that no one column tells apart."""
        if found := first_varying_column(self._layout, series.rows, series.column):
            name, kinds = found
            advice = set_where(self._history.where | {name: kinds[0]})
            return f"The rows differ in {name!r}, which has {listed(kinds)}. To keep the first, {advice}."
        return "Export the stamps in full, with date, minutes and any AM or PM, and one device to a file."


def _in_year(clock: Floats, year: int) -> Floats:
    """Move the same days and times into one year. A 29 February that it lacks becomes NaN."""
    # A second is taken off, since midnight belongs to the day that it ends.
    moments = np.round((clock - 1) * 1000).astype("datetime64[ms]")
    months = moments.astype("datetime64[M]")
    moved = np.datetime64(f"{year}-01") + months.astype(int) % 12
    placed = moved.astype("datetime64[ms]") + (moments - months)
    return np.where(placed.astype("datetime64[M]") == moved, placed.astype(np.int64) / 1000 + 1, np.nan)
