"""The `[agent]` table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sunahead_agent.settings.tables import require_range


@dataclass(frozen=True)
class AgentSettings:
    """Where the agent keeps its state, which clock it follows, and how much it takes in."""

    state_dir: Path = Path("state")
    clock: Literal["system", "messages"] = "system"
    keep_days: int = 731
    """Two years, so that retraining sees each season twice."""
    max_messages_per_second: int = 500
    assume_synchronised: bool = False
    """The machine's clock is kept right in a way that the agent cannot see."""

    def __post_init__(self) -> None:
        require_range("keep_days", self.keep_days, 10, 36_600, "days")
        require_range("max_messages_per_second", self.max_messages_per_second, 10, 100_000, "a rate")
