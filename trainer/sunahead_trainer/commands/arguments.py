"""Arguments that several subcommands share."""

import argparse
from datetime import UTC, datetime
from pathlib import Path

from sunahead_agent.cli import add_site as add_site
from sunahead_agent.errors import InputError


def add_history(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="history files or folders")
    add_site(parser)


def add_weather(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--weather", type=Path, metavar="FILE", help=f"past weather forecasts, {purpose}")


def instant(text: str) -> datetime:
    """A TIME argument: ISO 8601, in UTC unless it has an offset."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time. Write it as 2024-06-01 or 2024-06-01T10:15:00Z."
        ) from None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def prepare_output(path: Path | None, inputs: list[Path]) -> None:
    """Before long work: see that `path` can be written, and is none of the files that are read."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give the name of a file to write.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is one of the files that are read. Give another name to write to.")
    path.parent.mkdir(parents=True, exist_ok=True)
