"""The `[history]` table: what a history file does not say itself. Only the trainer uses it."""

from dataclasses import dataclass, field
from typing import Literal

from sunahead_agent.settings.site import require_zone
from sunahead_agent.settings.tables import BadSetting, nearest, require_range
from sunahead_agent.variables import VARIABLES

Label = Literal["end", "start", "middle"]
"""The point of its interval that a stamp marks."""
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class Column:
    """Where one variable is in a history file, and how its numbers become the standard unit."""

    column: int | tuple[int | str, ...] | str
    """A name, a number counted from 1, or several whose values are added."""
    unit: str | None = None
    counter: bool = False
    sign: int = 1
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not self.names:
            raise BadSetting("column", "is empty. Give a column's name.")
        if self.sign not in (1, -1):
            raise BadSetting("sign", f"is {self.sign}. Use -1 where production reads negative, else 1.")
        require_range("scale", self.scale, 1e-9, 1e9, "a factor")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, self.column)) if isinstance(self.column, tuple) else (str(self.column),)


@dataclass(frozen=True)
class HistorySettings:
    """How raw history files are read. What is left unset is found from each file; see docs/history.md."""

    time: int | tuple[int | str, ...] | str | None = None
    timezone: str | None = None
    label: Label | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    ignore_offsets: bool = False
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: tuple[float, ...] = ()
    on_change: bool | None = None
    ignore: tuple[str, ...] = ()
    where: dict[str, str] = field(default_factory=dict)
    sheet: str | None = None
    year: int | None = None
    tidy: bool | None = None
    sun_check: bool = True
    combine: Literal["sum"] | None = None
    """With "sum", the files and the devices in them are parts of one plant, whose power is added."""

    def __post_init__(self) -> None:
        if self.timezone is not None:
            require_zone("timezone", self.timezone)
        require_range("year", self.year, 1971, 2099, "a year")
        for variable in self.columns:
            if variable not in VARIABLES:
                raise BadSetting(f"columns.{variable}", f"is not a variable. {nearest(variable, VARIABLES)}")
        if self.encoding is not None:
            try:
                b"text".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                raise BadSetting(
                    "encoding", f'is {self.encoding!r}, which is no encoding. Use a name like "cp1251".'
                ) from None

    @property
    def time_names(self) -> tuple[str, ...]:
        if self.time is None:
            return ()
        return tuple(map(str, self.time)) if isinstance(self.time, tuple) else (str(self.time),)

    @property
    def column_names(self) -> tuple[str, ...]:
        return tuple(name for column in self.columns.values() for name in column.names)
