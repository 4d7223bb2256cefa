"""Reads the site file."""

import codecs
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.agent import AgentSettings
from sunahead_agent.settings.history import HistorySettings
from sunahead_agent.settings.mqtt import MqttSettings
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.settings.outputs import OutputSettings
from sunahead_agent.settings.page import PageSettings
from sunahead_agent.settings.sensors import Sensor
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.tables import BadSetting, read_table
from sunahead_agent.settings.updates import UpdateSettings
from sunahead_agent.settings.weather import WeatherSettings


@dataclass(frozen=True)
class Settings:
    """A whole site file, with a field for each of its tables."""

    site: Site
    history: HistorySettings = field(default_factory=HistorySettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    sensors: tuple[Sensor, ...] = ()
    outputs: OutputSettings = field(default_factory=OutputSettings)
    agent: AgentSettings = field(default_factory=AgentSettings)
    updates: UpdateSettings = field(default_factory=UpdateSettings)
    weather: WeatherSettings = field(default_factory=WeatherSettings)
    neighbours: NeighbourSettings = field(default_factory=NeighbourSettings)
    page: PageSettings = field(default_factory=PageSettings)


def load_settings(path: Path) -> Settings:
    """Read and check a site file. Raises InputError with the line, the key and the remedy."""
    text = _read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Mend that line: text goes in straight quotes, "
            "and numbers take a decimal point."
        ) from None
    if isinstance(agent := document.setdefault("agent", {}), dict):
        agent.setdefault("state_dir", str(AgentSettings.state_dir))  # so that it too is beside the file
    try:
        return read_table(Settings, document, path.absolute().parent)
    except BadSetting as error:
        line = _line_of(error.key, text)
        place = f"{path}, line {line}" if line else str(path)
        raise InputError(f"{place}: {error.key} {error.problem}") from None


def _read_text(path: Path) -> str:
    """Read the file as editors save it: UTF-8 or UTF-16, with any line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the site file: {error.strerror}. Check the path, "
            "or write one with `sunahead init`."
        ) from None
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None


def _line_of(key: str, text: str) -> int | None:
    """Return the line of a dotted key such as `sensors[2].unit`, or of as much of it as the file has."""
    lines = text.split("\n")
    found, start = None, 0
    for name, item in re.findall(r"([^.\[\]]+)(?:\[(\d+)\])?", key):
        pattern = re.compile(rf"^[^#]*(?<![\w-]){re.escape(name)}\"?\s*[=.\]]")
        matches = [number for number in range(start, len(lines)) if pattern.match(lines[number])]
        if not matches:
            break
        repeated = item and lines[matches[0]].lstrip().startswith("[[")
        start = matches[min(int(item), len(matches)) - 1] if repeated else matches[0]
        found = start + 1
    return found
