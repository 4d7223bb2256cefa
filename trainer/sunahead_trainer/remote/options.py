"""The arguments of every command that talks to a site."""

import argparse
import contextlib
from dataclasses import replace
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings, load_settings
from sunahead_trainer.remote.client import PATIENCE


def add_login(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--username", metavar="NAME", help="the broker's user, in place of the site file's")
    parser.add_argument("--password-file", type=Path, metavar="FILE", help="that user's password")


def add_signing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--key", type=Path, required=True, help="the private key, from `sunahead keygen`")
    parser.add_argument(
        "--timeout",
        type=_seconds,
        default=PATIENCE,
        metavar="SECONDS",
        help=f"how long a site may stay silent; default: {PATIENCE:g}",
    )
    add_login(parser)


def count(text: str) -> int:
    with contextlib.suppress(ValueError):
        if int(text) >= 1:
            return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is no count. Give a whole number from 1.")


def remote_settings(site_file: Path, options: argparse.Namespace) -> Settings:
    """Return a site's settings, with the engineer's own login where one is given."""
    settings = load_settings(site_file)
    if not options.username and not options.password_file:
        return settings
    if not (username := options.username or settings.mqtt.username):
        raise InputError("--password-file needs a user. Add --username.")
    mqtt = replace(settings.mqtt, username=username)
    if options.password_file:
        mqtt = replace(mqtt, password_file=options.password_file, password_env=None)
    return replace(settings, mqtt=mqtt)


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is no time to wait. Give seconds, above 0.")
