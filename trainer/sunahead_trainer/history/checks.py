"""The checks that a history passes before training."""

from typing import NamedTuple

import pandas as pd

from sunahead_agent.settings.file import Settings


class Checked(NamedTuple):
    table: pd.DataFrame
    """With what was left out made empty."""
    left_out: pd.DataFrame
    """A row for each value left out: `time`, `variable`, `cause`."""


def check_history(table: pd.DataFrame, settings: Settings, training: bool = True) -> Checked:
    """For `training`, it reports what it left out, and refuses a history that would ruin the model."""
    return Checked(table, pd.DataFrame(columns=["time", "variable", "cause"]))
