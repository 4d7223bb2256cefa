import argparse
import logging
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sunahead_agent.errors import InputError
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.tables import BadSetting
from sunahead_trainer.commands.arguments import prepare_output
from sunahead_trainer.site_file import nearest_zone, site_text

log = logging.getLogger(__name__)


def number(text: str) -> float:
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").lower().split())


_QUESTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "id": ("a short name for the site", str),
    "latitude": ("degrees north; south is negative", number),
    "longitude": ("degrees east; west is negative", number),
    "altitude": ("metres above the sea", number),
    "timezone": ("such as Europe/Berlin", str),
    "targets": ("what to forecast: any of power, ghi, dni", _names),
    "capacity_w": ("the array's peak power in watts", number),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --latitude and --longitude, it asks."
    parser.add_argument("files", type=Path, nargs="*", metavar="FILE", help="a sample of the history")
    parser.add_argument("--sample", type=Path, action="append", default=[], metavar="FILE", help="the same")
    parser.add_argument("--out", "--site", type=Path, default=Path("site.toml"), help="default: site.toml")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    for key, (meaning, kind) in _QUESTIONS.items():
        parser.add_argument(_flag(key), type=kind, help=meaning, nargs="+" if key == "targets" else None)
    parser.add_argument("--tilt", type=number, help="degrees above the horizontal")
    parser.add_argument("--azimuth", type=number, help="degrees clockwise from north")


def run(options: argparse.Namespace) -> int:
    sample = [*options.files, *options.sample]
    prepare_output(options.out, sample)
    if options.out.exists() and not options.force:
        raise InputError(f"{options.out}: exists already. Give another --out, or --force to replace it.")
    if options.targets:
        options.targets = tuple(name for names in options.targets for name in names)
    given = {
        key: value for key in (*_QUESTIONS, "tilt", "azimuth") if (value := getattr(options, key)) is not None
    }
    folder = re.sub(r"[^\w.-]+", "-", options.out.resolve().parent.name).strip("-.")[:64]
    try:
        site = replace(Site(folder or "site", 0, 0), **given)
    except BadSetting as error:
        raise InputError(f"{_flag(error.key)} {error.problem}") from None
    asking = not {"latitude", "longitude"} <= set(given)
    for key in _QUESTIONS:
        if key == "timezone" and key not in given:
            site = replace(site, timezone=nearest_zone(site.latitude, site.longitude))
            if not asking:
                log.warning("The time zone is taken as %s, the nearest. Check it in the file.", site.timezone)
        if asking and key not in given:
            site = _ask(site, key)
    options.out.write_text(site_text(site, sample), "utf-8")
    print(f"Wrote {options.out}")
    return 0


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _ask(site: Site, key: str) -> Site:
    meaning, kind = _QUESTIONS[key]
    required = key in ("latitude", "longitude")
    default = getattr(site, key)
    shown = (
        ""
        if required
        else f" [{' '.join(default) if key == 'targets' else 'none' if default is None else default}]"
    )
    while True:
        print(f"{key} ({meaning}){shown}: ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline() if sys.stdin else ""
        if not line:
            print(file=sys.stderr)
            if required:
                raise InputError(
                    f"no {key} was given. Answer the questions, or give --latitude and --longitude."
                )
        if not line.strip() and not required:
            return site
        try:
            return replace(site, **{key: kind(line.strip())})
        except ValueError:
            print(f"{line.strip()!r} is not a number.", file=sys.stderr)
        except BadSetting as error:
            print(f"{key} {error.problem}", file=sys.stderr)
