"""What a message costs: eight sensors at 1 Hz, read alone and by the whole agent less its connection."""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from sunahead_agent.messages import Message
from sunahead_agent.sensors.intake import Intake
from sunahead_agent.service.agent import Agent
from sunahead_agent.settings.agent import AgentSettings
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.settings.site import Site
from sunahead_agent.times import HOUR, parse_time

SITE = Site("bench", 48.14, 11.58)
START = parse_time("2026-06-01T10:00:00Z")
LEVELS = {
    "power": 4000, "ghi": 700, "dni": 600, "dhi": 150,
    "temp_air": 20, "relative_humidity": 50, "wind_speed": 3, "pressure": 950,
}  # fmt: skip
FORMS = {
    "bare number": (None, False, "{}"),
    "JSON": ("ENERGY.Power", False, '{{"Time":"2026-06-01T12:05:00","ENERGY":{{"Total":5.1,"Power":{}}}}}'),
    "JSON, on change": ("value", True, '{{"value":{}}}'),
    "line protocol": ("fields.value", False, "pv,site=a,host=pi value={},count=7i 1780308000000000000"),
}

Traffic = list[tuple[float, Message]]


def traffic(template: str) -> Traffic:
    return [
        (START + second + number / 8, Message(name, template.format(level + second % 7).encode()))
        for second in range(HOUR)
        for number, (name, level) in enumerate(LEVELS.items())
    ]


def microseconds(work: Callable[[Message, float], object], messages: Traffic) -> float:
    """CPU time for each message."""
    begun = time.process_time()
    for now, message in messages:
        work(message, now)
    return 1e6 * (time.process_time() - begun) / len(messages)


def whole_agent(settings: Settings, messages: Traffic) -> float:
    clock = [START]
    agent = Agent(settings, None, lambda _: None, lambda: clock[0], lambda: clock[0])

    def work(message: Message, now: float) -> None:
        clock[0] = now
        agent.on_message(message)
        agent.tick()

    cost = microseconds(work, messages)
    agent.stop()
    if any(agent.engine.observer.sensors[name].latest_time < START + HOUR - 5 for name in LEVELS):
        raise SystemExit("The agent did not take the readings in.")
    return cost


def main() -> None:
    baseline = microseconds(lambda message, _: json.loads(message.payload), traffic(FORMS["JSON"][2]))
    print(f"json.loads of the JSON payload: {baseline:.1f} us\n")
    print("| Payload | Intake, us | Against json.loads | Whole agent, us | Of a core at 8 a second |")
    print("|---|---|---|---|---|")
    for form, (path, on_change, template) in FORMS.items():
        sensors = tuple(Sensor(name, name, path, on_change=on_change) for name in LEVELS)
        messages = traffic(template)
        with tempfile.TemporaryDirectory() as folder:
            settings = Settings(SITE, sensors=sensors, agent=AgentSettings(state_dir=Path(folder)))
            alone, whole = microseconds(Intake(settings).read, messages), whole_agent(settings, messages)
        print(f"| {form} | {alone:.0f} | {alone / baseline:.1f} | {whole:.0f} | {8e-6 * whole:.2%} |")


if __name__ == "__main__":
    main()
