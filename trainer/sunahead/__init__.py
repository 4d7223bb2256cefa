"""Sunahead's Python API. These names are all that is public; docs/python.md has an example.

`load_settings`, `load_model` and `Forecaster` work in a plain install. `read_history`, `train` and
`backtest` need the `trainer` extra.
"""

from sunahead._files import load_model, load_settings
from sunahead._live import Forecast, Forecaster, Outlook, Period
from sunahead._offline import BacktestResult, backtest, read_history, train
from sunahead_agent.errors import InputError, RunError
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings

__all__ = [
    "BacktestResult",
    "Forecast",
    "Forecaster",
    "InputError",
    "Model",
    "Outlook",
    "Period",
    "RunError",
    "Settings",
    "backtest",
    "load_model",
    "load_settings",
    "read_history",
    "train",
]
