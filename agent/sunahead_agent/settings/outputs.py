"""The `[outputs]` table: which forms of the forecast go out beside the native one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputSettings:
    pass
