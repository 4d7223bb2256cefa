"""The `[updates]` table."""

from dataclasses import dataclass
from pathlib import Path

from sunahead_agent.settings.tables import require_range


@dataclass(frozen=True)
class UpdateSettings:
    """Whose signed commands the agent obeys, and how long a pushed model is on probation."""

    public_keys: tuple[Path, ...] = ()
    probation_hours: int = 72
    """Scored hours of daylight for which a pushed model is held against the previous one; 0 for none."""

    def __post_init__(self) -> None:
        require_range("probation_hours", self.probation_hours, 0, 1000, "hours of daylight")
