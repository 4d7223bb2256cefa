"""All of a site's consumers behind one interface."""

from collections.abc import Sequence

from sunahead_agent.consumers.native import native_message
from sunahead_agent.engine.forecast import Forecast
from sunahead_agent.messages import Message
from sunahead_agent.settings.file import Settings


class Outlets:
    def __init__(self, settings: Settings) -> None:
        self._site = settings.site
        self.topics: list[str] = []

    def on_connect(self) -> list[Message]:
        return []

    def on_message(self, message: Message) -> list[Message]:
        return []

    def on_forecasts(self, forecasts: Sequence[Forecast]) -> list[Message]:
        """`forecasts` holds at most one hour and one outlook for each target."""
        return [native_message(self._site, forecast) for forecast in forecasts]
