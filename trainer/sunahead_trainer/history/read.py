"""The one reader of history files."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.variables import VARIABLES


def read_history(paths: Sequence[Path], settings: Settings) -> pd.DataFrame:
    """A tidy table: float columns named as in `VARIABLES`, and a sorted, unique UTC index named `time`."""
    tables = []
    for path in paths:
        try:
            table = pd.read_csv(path)
            table.index = pd.DatetimeIndex(pd.to_datetime(table["time"], utc=True, format="ISO8601"))
            tables.append(table[[name for name in VARIABLES if name in table]].astype(float))
        except (KeyError, ValueError) as error:
            raise InputError(f"{path}: not a tidy file ({error}). Give a CSV with `time` in UTC.") from None
    return pd.concat(tables).groupby(level=0).first()
