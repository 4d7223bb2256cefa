"""All of a site's consumers behind one interface."""

from collections.abc import Sequence

from sunahead_agent.consumers.days import Days
from sunahead_agent.consumers.home_assistant import discovery_message
from sunahead_agent.consumers.native import native_message
from sunahead_agent.consumers.planners import emhass_message, evcc_message
from sunahead_agent.consumers.quarters import QuarterJoiner
from sunahead_agent.consumers.telegraf import telegraf_message
from sunahead_agent.errors import InputError
from sunahead_agent.forecast import Forecast, Issue, Outlook
from sunahead_agent.messages import Message
from sunahead_agent.settings.file import Settings


class Publishers:
    """Makes the messages of every output that the site file switches on."""

    def __init__(self, settings: Settings) -> None:
        self._site, self._outputs = site, outputs = settings.site, settings.outputs
        self._planners = [
            form
            for form, wanted in ((evcc_message, outputs.evcc), (emhass_message, outputs.emhass))
            if wanted
        ]
        if self._planners and "power" not in site.targets:
            raise InputError(
                f"outputs.{'evcc' if outputs.evcc else 'emhass'} needs a forecast of power. "
                'Add "power" to site.targets, or switch that output off.'
            )
        self._open_meteo = settings.weather.provider == "open-meteo"
        self._joiner = QuarterJoiner(site)
        self.days = Days(site)
        """The one output with a past, which its owner stores over a restart."""
        self._wants_days = outputs.home_assistant or settings.page.port is not None
        self.topics = [f"{outputs.home_assistant_prefix}/status"] if outputs.home_assistant else []

    def on_connect(self) -> list[Message]:
        """Return what a broker must be told on each connection."""
        if not self._outputs.home_assistant:
            return []
        return [discovery_message(self._site, self._outputs.home_assistant_prefix, self._open_meteo)]

    def on_message(self, message: Message) -> list[Message]:
        """Home Assistant says `online` when it has started, and then wants discovery again."""
        return self.on_connect() if message.topic in self.topics and message.payload == b"online" else []

    def on_forecasts(self, forecasts: Sequence[Issue]) -> list[Message]:
        """Return the messages for `forecasts`: at most one forecast and one outlook for each target."""
        messages = [native_message(self._site, forecast) for forecast in forecasts]
        if self._outputs.telegraf:
            messages += [telegraf_message(self._site, forecast) for forecast in forecasts]
        if self._planners or self._wants_days:
            messages += self._by_quarter([forecast for forecast in forecasts if forecast.variable == "power"])
        return messages

    def _by_quarter(self, forecasts: Sequence[Issue]) -> list[Message]:
        """Return the outputs that join the forecast of power and its outlook into one curve."""
        messages = []
        for forecast in forecasts:
            if isinstance(forecast, Outlook):
                self._joiner.take_outlook(forecast)
        for forecast in forecasts:
            if isinstance(forecast, Forecast):
                quarters = self._joiner.join(forecast)
                if self._wants_days:
                    messages.append(self.days.message(forecast, self._joiner.outlook, quarters))
                messages += [form(self._site, quarters) for form in self._planners]
        return messages
