"""`sunahead init`: asks about a site, or takes flags, and writes its site file."""

import argparse
import logging
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sunahead_agent.errors import InputError
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.tables import BadSetting, nearest
from sunahead_trainer.commands.arguments import prepare_output
from sunahead_trainer.history.proposal import Proposal, propose_history
from sunahead_trainer.site_file import OUTPUTS, PLANNERS, Setup, nearest_zone, site_text

log = logging.getLogger(__name__)
T = TypeVar("T")

_FEWEST_WATTS = 100
"""A capacity or a limit under this is less than one module gives, so it was probably meant in kW."""
_POWER_UNITS = ("W", "kW", "MW", "Wh", "kWh")


class _WrongAnswer(argparse.ArgumentTypeError):
    """An answer or a flag's value cannot be used. The message says why."""


def _number(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        raise _WrongAnswer(f"{text!r} is not a number.") from None


def _watts(text: str) -> float:
    """Read a number of watts, or one with its unit, such as `9.8 kWp`."""
    found = re.fullmatch(r"(.*\d) ?(k|M)?[Ww]p?", text.strip().replace("K", "k"))
    return _number(found[1]) * {"k": 1e3, "M": 1e6, None: 1}[found[2]] if found else _number(text)


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").lower().split())


def _outputs(text: str) -> tuple[str, ...]:
    names = _names(re.sub(r"(?i)home.?assistant", "home_assistant", text))
    for name in names:
        if name not in OUTPUTS:
            raise _WrongAnswer(f"{name!r} is no output. {nearest(name, OUTPUTS)}")
    return names


def _yes(text: str) -> bool:
    if text.lower() not in ("y", "yes", "n", "no"):
        raise _WrongAnswer("Answer yes or no.")
    return text.lower().startswith("y")


def _power_unit(text: str) -> str:
    for unit in _POWER_UNITS:
        if unit.lower() == text.lower():
            return unit
    raise _WrongAnswer(f"Answer one of {', '.join(_POWER_UNITS)}.")


class _Key(NamedTuple):
    """A key of [site], which is a flag too."""

    meaning: str
    read: Callable[[str], Any]


_KEYS = {
    "id": _Key("a short name for the site", str),
    "latitude": _Key("degrees north; south is negative", _number),
    "longitude": _Key("degrees east; west is negative", _number),
    "altitude": _Key("metres above the sea", _number),
    "timezone": _Key("such as Europe/Berlin", str),
    "targets": _Key("what to forecast: any of power, ghi, dni", _names),
    "capacity_w": _Key("the array's peak power in watts", _watts),
    "export_limit_w": _Key("the most watts that may flow to the grid; 0 for zero export", _watts),
    "tilt": _Key("degrees above the horizontal", _number),
    "azimuth": _Key("degrees clockwise from north", _number),
}
_FIRST_QUESTIONS = ("id", "latitude", "longitude", "altitude", "timezone", "targets", "capacity_w")
"""Scripts pipe in their answers in this order, so any other question comes later and may go unanswered."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --latitude and --longitude, it asks."
    parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help="a sample of the history")
    parser.add_argument("--sample", type=Path, action="append", default=[], metavar="FILE", help="the same")
    parser.add_argument("--out", "--site", type=Path, default=Path("site.toml"), help="default: site.toml")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    for key, (meaning, read) in _KEYS.items():
        parser.add_argument(_flag(key), type=read, help=meaning, nargs="+" if key == "targets" else None)
    parser.add_argument("--battery", action="store_true", help="the site has a battery")
    parser.add_argument("--weather", action="store_true", help="fetch weather forecasts from Open-Meteo")
    parser.add_argument(
        "--publish", type=_outputs, metavar="LIST", help=f"outputs to turn on: any of {','.join(OUTPUTS)}"
    )


def run(options: argparse.Namespace) -> int:
    sample = [*options.files, *options.sample]
    prepare_output(options.out, sample)
    if options.out.exists() and not options.force:
        raise InputError(f"{options.out}: exists already. Give another --out, or --force to replace it.")
    if options.targets:
        options.targets = tuple(name for names in options.targets for name in names)
    asking = options.latitude is None or options.longitude is None
    setup = _setup(_in_watts(_site(options, asking), "capacity_w", asking), options, asking)
    proposal = propose_history(setup.site, sample) if sample else None
    if asking and proposal:
        proposal = _with_unit(proposal)
    options.out.write_text(site_text(setup, proposal), "utf-8")
    print(f"Wrote {options.out}")
    if setup.may_be_limited:
        print("Give it the topics of the sensors that show a limit: see docs/available-power.md.")
    return 0


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _site(options: argparse.Namespace, asking: bool) -> Site:
    """Make the site from the flags and, when `asking`, from the first questions."""
    given = {key: value for key in _KEYS if (value := getattr(options, key)) is not None}
    folder = re.sub(r"[^\w.-]+", "-", options.out.resolve().parent.name).strip("-.")[:64]
    try:
        site = replace(Site(folder or "site", 0, 0), **given)
    except BadSetting as error:
        raise InputError(f"{_flag(error.key)} {error.problem}") from None
    for key in _FIRST_QUESTIONS:
        if key == "timezone" and key not in given:
            site = replace(site, timezone=nearest_zone(site.latitude, site.longitude))
            if not asking:
                log.warning("The time zone is taken as %s, the nearest. Check it in the file.", site.timezone)
        if asking and key not in given:
            site = _ask_key(site, key)
    return site


def _setup(site: Site, options: argparse.Namespace, asking: bool) -> Setup:
    """Add what can limit the array, the outputs and the weather, from the flags or the later questions."""
    battery, outputs, weather = options.battery, options.publish, options.weather
    offered = [name for name in OUTPUTS if "power" in site.targets or name not in PLANNERS]
    if asking and "power" in site.targets:
        battery = battery or _ask("battery (whether the site has one: yes or no) [no]", _yes)
        if options.export_limit_w is None:
            site = _ask_key(site, "export_limit_w")
    site = _in_watts(site, "export_limit_w", asking)
    if asking and outputs is None:
        outputs = _ask(f"outputs (any of {', '.join(offered)}) [none]", _outputs)
    if asking and not weather:
        weather = _ask("weather (fetch forecasts from Open-Meteo, which learns the site's place) [no]", _yes)
    for name in outputs or ():
        if name not in offered:
            log.warning("%s needs the target power, and is left off.", name)
    return Setup(site, bool(battery), tuple(name for name in outputs or () if name in offered), bool(weather))


def _in_watts(site: Site, key: str, asking: bool) -> Site:
    """Ask, or else warn, about a number of watts that looks like one of kW."""
    watts = getattr(site, key)
    if not watts or watts >= _FEWEST_WATTS:
        return site
    doubt = f"{key} is in watts, and {watts:g} W is less than one module gives."
    meant_kw = _ask(f"{doubt} Did you mean {watts:g} kW? (yes or no)", _yes) if asking else None
    if meant_kw is None:
        log.warning("%s If you meant %g kW, set %s = %g in the file.", doubt, watts, key, watts * 1000)
    return replace(site, **{key: watts * 1000}) if meant_kw else site


def _with_unit(proposal: Proposal) -> Proposal:
    """Ask for the unit of the sample's power, where neither the file nor `capacity_w` gives it."""
    if not proposal.unit_unknown:
        return proposal
    column = " + ".join(proposal.columns["power"].names)
    unit = _ask(f"unit of {column!r} (one of {', '.join(_POWER_UNITS)}) [not sure]", _power_unit)
    return proposal.with_unit_of_power(unit) if unit else proposal


def _ask_key(site: Site, key: str) -> Site:
    meaning, read = _KEYS[key]

    def answered(text: str) -> Site:
        try:
            return replace(site, **{key: read(text)})
        except BadSetting as error:
            raise _WrongAnswer(f"{key} {error.problem}") from None

    if key not in ("latitude", "longitude"):
        default = getattr(site, key)
        shown = " ".join(default) if key == "targets" else "none" if default is None else default
        return _ask(f"{key} ({meaning}) [{shown}]", answered) or site
    if (answer := _ask(f"{key} ({meaning})", answered, required=True)) is None:
        raise InputError(f"no {key} was given. Answer the questions, or give --latitude and --longitude.")
    return answer


def _ask(question: str, read: Callable[[str], T], required: bool = False) -> T | None:
    """Ask until `read` takes the answer. Return None when the input ends, or for an empty optional answer."""
    while True:
        print(f"{question}: ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line:
            print(file=sys.stderr)
            return None
        if not line.strip() and not required:
            return None
        try:
            return read(line.strip())
        except _WrongAnswer as error:
            print(error, file=sys.stderr)
