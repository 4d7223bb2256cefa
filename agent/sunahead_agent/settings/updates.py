"""The `[updates]` table."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class UpdateSettings:
    public_keys: tuple[Path, ...] = ()
