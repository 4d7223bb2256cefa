"""All of a site's sensors behind one interface."""

import json
from collections import Counter

from sunahead_agent.engine.reading import DayWeather, Reading
from sunahead_agent.messages import Message
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import parse_time
from sunahead_agent.variables import VARIABLES


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._site = settings.site
        self.topics = [self._site.topic("sensors"), self._site.topic("weather")]
        self.rejected: Counter[str] = Counter()

    def read(self, message: Message, now: float | None) -> list[Reading]:
        """The readings in a message. `now` stamps those without a stamp; it is None on the messages clock."""
        if message.topic != self._site.topic("sensors"):
            return []
        try:
            document = json.loads(message.payload)
            time = parse_time(document["time"], self._site.zone) if "time" in document else now
            values = [(name, float(document[name])) for name in VARIABLES if document.get(name) is not None]
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
            self.rejected["unreadable"] += 1
            return []
        if time is None:
            self.rejected["unstamped"] += 1
            return []
        return [Reading(time, name, value) for name, value in values]

    def weather(self, message: Message) -> DayWeather | None:
        """The outside forecast in a message, if it holds one."""
        if message.topic != self._site.topic("weather"):
            return None
        try:
            document = json.loads(message.payload)
            ranges = {}
            for name in VARIABLES.keys() & document.keys():
                low, mean, high = map(float, document[name])
                ranges[name] = low, mean, high
            return DayWeather(str(document["date"]), ranges)
        except (ValueError, TypeError, AttributeError, KeyError, OverflowError, RecursionError):
            self.rejected["unreadable"] += 1
            return None

    def held(self, now: float) -> list[Reading]:
        """Readings that carry on-change values up to `now`; asked for before each forecast."""
        return []

    def keepalives(self, uptime: float, connected_anew: bool) -> list[Message]:
        """What devices must be sent by now. `uptime` is in seconds of a clock that never steps."""
        return []
