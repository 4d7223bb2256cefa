"""All that arrives on the control topics, behind one interface."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sunahead_agent.engine.engine import Engine
from sunahead_agent.engine.forecast import Forecast
from sunahead_agent.messages import Message
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings

StoredMinutes = Callable[[int, int], Iterator[tuple[int, dict[str, float]]]]
"""Yields the end of each stored minute from `start` to `end`, both included, with its means; oldest first."""


class Control:
    def __init__(self, settings: Settings, model_folder: Path | None, minutes: StoredMinutes) -> None:
        self._settings = settings
        self._model_folder = model_folder
        self.topics: list[str] = []

    def startup_model(self) -> Model:
        return load_model(self._model_folder or STARTER, self._settings.site)

    def on_message(self, message: Message, engine: Engine) -> list[Message]:
        return []

    def on_forecasts(self, forecasts: Sequence[Forecast], engine: Engine) -> list[Message]:
        """Hears every forecast and outlook as soon as it is issued."""
        return []

    def health(self) -> dict[str, Any]:
        """What the health message holds under `updates`."""
        return {}
