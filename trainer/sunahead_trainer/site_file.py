"""Writes a commented site file."""

import importlib.resources
import math
import re
import textwrap
from pathlib import Path
from typing import NamedTuple

from sunahead_agent.settings.site import Site
from sunahead_trainer.history.advice import quoted, setting_text
from sunahead_trainer.history.proposal import Proposal

_CONSUMERS = {
    "home_assistant": "entities, through MQTT discovery",
    "evcc": "its solar tariff",
    "emhass": "its PV forecast",
    "telegraf": "line protocol, for InfluxDB",
}
OUTPUTS = (*_CONSUMERS, "page")
"""What `init` can turn on beside the native topics."""
PLANNERS = ("evcc", "emhass")
"""The outputs that need the target power."""
_MOST_UNUSED = 40

_HISTORY = """\
# Only what a history file does not say itself. `sunahead convert` prints what it understood.
# [history]
# time = "Datum"                # the time column
# timezone = "Etc/GMT-1"        # of stamps without an offset; default: the site's
# label = "start"               # what a stamp marks: "end" (default) or "start" of its interval
# combine = "sum"               # the files, or the devices in them, are parts of one plant
# [history.columns]
# power = { column = "E-Total", unit = "kWh", counter = true }
"""
_INPUTS = """\
# The broker. These are the defaults.
# [mqtt]
# host = "127.0.0.1"
# port = 1883

# One for each sensor. Without any, the agent listens on {topic}.
# [[sensors]]
# variable = "power"
# topic = "tele/roof/SENSOR"
# path = "ENERGY.Power"         # into a JSON payload; leave out for a bare number
# unit = "W"
"""
_LIMITS = """\
# A full battery or an export limit holds the array back. To forecast what it could give, the agent
# needs these sensors too, beside the one for power: see docs/available-power.md.
"""
_BATTERY = """\
# [[sensors]]
# variable = "battery_soc"      # the battery's charge, in %
# topic = "inverter/battery/soc"
"""
_GRID = """\
# [[sensors]]
# variable = "grid_power"       # W at the grid meter, positive while importing
# topic = "meter/power"
"""
_NEIGHBOURS = """\
# Sites nearby on the same broker see clouds before they arrive: see docs/neighbours.md.
# [neighbours]
# share = true                  # publish this site's place and sky for them
# nearest = 10                  # use up to this many that share within 100 km
"""
_OTHER_TABLES = """\
# [agent]
# state_dir = "state"           # paths are relative to this file
# clock = "system"              # or "messages", for `sunahead replay`

# Without a key, pushed models are refused. Make one with `sunahead keygen --out fleet`.
# [updates]
# public_keys = ["fleet.pub"]
"""


class Setup(NamedTuple):
    """What the user has said about a site."""

    site: Site
    battery: bool = False
    outputs: tuple[str, ...] = ()
    weather: bool = False

    @property
    def may_be_limited(self) -> bool:
        """Whether something can hold the array back."""
        return self.battery or self.site.export_limit_w is not None


def site_text(setup: Setup, proposal: Proposal | None) -> str:
    """Spell the site file. What the user has not asked for is there as comments."""
    site = setup.site

    def optional(key: str, value: float | None, example: float, comment: str) -> str:
        return _entry(f"# {key} = {example}" if value is None else f"{key} = {value:.10g}", comment)

    lines = [
        "# One site, for both the trainer and the agent. Only [site] is required.",
        "",
        "[site]",
        _entry(f"id = {quoted(site.id)}", "its topics are under sunahead/<id>/"),
        _entry(f"latitude = {site.latitude:.10g}", "degrees; south is negative"),
        _entry(f"longitude = {site.longitude:.10g}", "degrees; west is negative"),
        _entry(f"altitude = {site.altitude:.10g}", "metres"),
        f"timezone = {quoted(site.timezone)}",
        _entry(f"targets = [{', '.join(map(quoted, site.targets))}]", "any of power, ghi, dni"),
        optional("capacity_w", site.capacity_w, 9800, "the array's peak power"),
        optional("export_limit_w", site.export_limit_w, 0, "the most that may flow to the grid"),
        optional("tilt", site.tilt, 30, "degrees above the horizontal"),
        optional("azimuth", site.azimuth, 180, "degrees clockwise from north"),
        "",
        _history_table(proposal, setup) if proposal else _HISTORY,
        _INPUTS.format(topic=site.topic("sensors")),
        *([_LIMITS + _BATTERY * setup.battery + _GRID] if setup.may_be_limited else []),
        _weather_table(setup.weather),
        _NEIGHBOURS,
        _output_tables(setup),
        _OTHER_TABLES,
    ]
    return "\n".join(lines)


def nearest_zone(latitude: float, longitude: float) -> str:
    """Return the time zone whose main city is closest. Near a border it may be the neighbour's."""

    def closeness(line: str) -> float:
        """Return the cosine of the angle to a city, whose place zone.tab writes as +DDMM+DDDMM."""
        north, east = (
            math.radians(int(sign + "1") * (int(digits[:width]) + int(digits[width : width + 2]) / 60))
            for (sign, digits), width in zip(
                re.findall(r"([+-])(\d+)", line.split("\t")[1]), (2, 3), strict=True
            )
        )
        here = math.radians(latitude)
        apart = math.radians(longitude) - east
        return math.sin(here) * math.sin(north) + math.cos(here) * math.cos(north) * math.cos(apart)

    table = importlib.resources.files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    closest = max((line for line in table.splitlines() if not line.startswith("#")), key=closeness)
    return closest.split("\t")[2]


def _weather_table(on: bool) -> str:
    lines = [
        "# A forecast improves the outlook. Its provider learns the site's place: see docs/weather.md.",
        _switched("[weather]", on),
        _switched('provider = "open-meteo"', on),
        "",
    ]
    return "\n".join(lines)


def _output_tables(setup: Setup) -> str:
    offered = [name for name in _CONSUMERS if "power" in setup.site.targets or name not in PLANNERS]
    page = "page" in setup.outputs
    lines = [
        "# The forecast in the form that other programs read: see docs/consumers.md.",
        _switched("[outputs]", bool(set(setup.outputs) & set(offered))),
        *(_entry(_switched(f"{name} = true", name in setup.outputs), _CONSUMERS[name]) for name in offered),
        "",
        "# A page that shows the forecast: see docs/page.md.",
        _switched("[page]", page),
        _switched("port = 8080", page),
        _entry('# host = "0.0.0.0"', "for the whole network; default: this machine alone"),
        "",
    ]
    return "\n".join(lines)


def _history_table(proposal: Proposal, setup: Setup) -> str:
    lines = [_comment(f"To do: {note}") for note in proposal.to_do]
    source = proposal.source
    if source is None:
        return "\n".join(
            [*(lines or ["# The sample is a tidy file, which needs no [history] table."]), "#", _HISTORY]
        )
    lines += [_comment(f"Proposed from {Path(source.name).name}. Check each line."), "[history]"]
    if " + " not in source.time and "pvlib" not in source.kind:
        lines.append(_entry(f"time = {quoted(source.time)}", "the time column"))
    if source.clock.zone:
        lines.append(_entry(f"timezone = {quoted(source.clock.zone)}", "of stamps without an offset"))
    if source.order:
        lines.append(_entry(f"date_order = {quoted(source.order)}", "day, month and year"))
    combine = _switched('combine = "sum"', proposal.adds_devices)
    lines += [
        _entry(
            f"# label = {quoted(source.clock.label)}", 'a stamp marks the "end" or "start" of its interval'
        ),
        _entry(combine, "the files, or the devices in them, are parts of one plant"),
        "",
        "[history.columns]",
    ]
    assumed = {measure.variable for measure in source.measures if measure.assumed}
    for variable, setting in proposal.columns.items():
        line = setting_text(variable, setting)
        unsure = proposal.unit_unknown if variable == "power" else variable in assumed
        lines.append(_entry(line, "the file gives no unit: check it") if unsure else line)
    for target, (setting, _) in source.suggestions.items():
        if target not in proposal.columns:
            lines.append(_entry(f"# {setting_text(target, setting)}", "it follows the sun"))
    for variable, setting in source.offers.items():
        line = setting_text(variable, setting)
        lines.append(_entry(_switched(line, setup.may_be_limited), "tells when the array is held back"))
    if source.unused:
        lines.append(_comment(f"Not used: {', '.join(source.unused[:_MOST_UNUSED])}"))
    return "\n".join([*lines, ""])


def _switched(line: str, on: bool) -> str:
    return line if on else f"# {line}"


def _entry(line: str, comment: str) -> str:
    return f"{line:<30}  # {comment}"


def _comment(text: str) -> str:
    """Wrap text as a comment. No character of a column's name can end it."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
