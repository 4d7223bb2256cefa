"""Writes a commented site file, and proposes its `[history]` table from a sample."""

import importlib.resources
import logging
import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.parsers.columns import quoted, setting_text
from sunahead_trainer.history.parsers.files import list_files
from sunahead_trainer.history.quality.sun_check import sun_mismatches
from sunahead_trainer.history.read import understand
from sunahead_trainer.history.summary import summary

log = logging.getLogger(__name__)

_HISTORY = """\
# Only what a history file does not say itself. `sunahead convert` prints what it understood.
# [history]
# time = "Datum"                # the time column
# timezone = "Etc/GMT-1"        # of stamps without an offset; default: the site's
# label = "start"               # what a stamp marks: "end" (default) or "start" of its interval
# [history.columns]
# power = { column = "E-Total", unit = "kWh", counter = true }
"""
_OTHER_TABLES = """\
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

# [agent]
# state_dir = "state"           # paths are relative to this file
# clock = "system"              # or "messages", for `sunahead replay`

# Without a key, pushed models are refused. Make one with `sunahead keygen --out fleet`.
# [updates]
# public_keys = ["fleet.pub"]
"""


def site_text(site: Site, sample: Sequence[Path]) -> str:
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
        optional("tilt", site.tilt, 30, "degrees above the horizontal"),
        optional("azimuth", site.azimuth, 180, "degrees clockwise from north"),
        "",
        _proposal(site, sample) if sample else _HISTORY,
        _OTHER_TABLES.format(topic=site.topic("sensors")),
    ]
    return "\n".join(lines)


def nearest_zone(latitude: float, longitude: float) -> str:
    """The time zone whose main city is closest. Near a border it may be the neighbour's."""

    def closeness(line: str) -> float:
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
    return max((line for line in table.splitlines() if not line.startswith("#")), key=closeness).split("\t")[
        2
    ]


def _proposal(site: Site, sample: Sequence[Path]) -> str:
    list_files(sample)  # a wrong path is the caller's mistake, and no matter for a comment
    settings = Settings(site)
    try:
        table, sources = understand(sample, settings)
    except InputError as error:
        log.warning("The sample needs more settings; the site file has a note of it. %s", error)
        return f"{_comment(f'To do: {error}')}\n#\n{_HISTORY}"
    log.info("%s", summary(sources, table))
    raw = [source for source in sources if source.measures and not source.tidy]
    lines = []
    for mismatch in sun_mismatches(table, settings):
        log.warning("%s", mismatch.message)
        lines.append(_comment(f"To do: {mismatch.message}"))
    if not raw:
        return "\n".join([*lines, "# The sample is a tidy file, which needs no [history] table.", _HISTORY])
    source, clock = raw[0], raw[0].clock
    lines += [_comment(f"Proposed from {Path(source.name).name}. Check each line."), "[history]"]
    if " + " not in source.time and "pvlib" not in source.kind:
        lines.append(_entry(f"time = {quoted(source.time)}", "the time column"))
    if clock.zone:
        lines.append(_entry(f"timezone = {quoted(clock.zone)}", "of stamps without an offset"))
    if source.order:
        lines.append(_entry(f"date_order = {quoted(source.order)}", "day, month and year"))
    lines += [
        _entry(f"# label = {quoted(clock.label)}", 'a stamp marks the "end" or "start" of its interval')
    ]
    lines += ["", "[history.columns]"]
    measures = {measure.variable: measure for one in reversed(raw) for measure in one.measures}
    for variable in table:
        if measure := measures.get(variable):
            line = setting_text(variable, measure.column, measure.unit.name, measure.counter)
            lines.append(_entry(line, "the file gives no unit: check it") if measure.assumed else line)
    for target in site.targets:
        if target not in table:
            lines.append(f"# {setting_text(target, '?')}  # To do: no column was found for this target.")
    if source.unused:
        lines.append(_comment(f"Not used: {', '.join(source.unused[:40])}"))
    return "\n".join([*lines, ""])


def _entry(line: str, comment: str) -> str:
    return f"{line:<30}  # {comment}"


def _comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
