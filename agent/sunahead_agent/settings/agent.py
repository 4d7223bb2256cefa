"""The `[agent]` table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class AgentSettings:
    state_dir: Path = Path("state")
    clock: Literal["system", "messages"] = "system"
