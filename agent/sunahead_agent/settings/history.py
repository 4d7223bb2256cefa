"""The `[history]` table: what a history file does not say itself. Only the trainer uses it."""

from dataclasses import dataclass, field
from typing import Literal

from sunahead_agent.settings.site import require_zone


@dataclass(frozen=True)
class Column:
    column: str
    unit: str | None = None
    counter: bool = False


@dataclass(frozen=True)
class HistorySettings:
    time: str | None = None
    timezone: str | None = None
    label: Literal["end", "start"] | None = None
    columns: dict[str, Column] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.timezone is not None:
            require_zone("timezone", self.timezone)
