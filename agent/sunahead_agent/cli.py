"""The `sunahead-agent` command."""

import argparse
import contextlib
import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path

from sunahead_agent.errors import InputError, RunError, exit_status, is_machine_fault
from sunahead_agent.service.rate_limits import QuietLog
from sunahead_agent.settings.file import load_settings


def main(arguments: Sequence[str] | None = None) -> int:
    # Set before numpy loads: its matrices are tiny here, and each BLAS thread costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(prog="sunahead-agent", description="Forecast a solar site's next hour.")
    add_version(parser)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser("run", help="read sensors over MQTT and publish forecasts")
    run.add_argument("--model", type=Path, metavar="DIR", help="a model folder; default: the starter model")
    run.set_defaults(command=_run)
    check = commands.add_parser("check", help="show the settings, the broker and each sensor's latest value")
    check.add_argument(
        "--seconds", type=_seconds, default=10.0, metavar="N", help="how long to listen; default: 10"
    )
    check.set_defaults(command=_check)
    record = commands.add_parser("record", help="print the messages on the site's input topics as a capture")
    record.add_argument(
        "--seconds", type=_seconds, default=math.inf, metavar="N", help="how long; default: until stopped"
    )
    record.set_defaults(command=_record)
    play = commands.add_parser("play", help="run the agent on a capture, and print what it would publish")
    play.add_argument("capture", type=Path, help="what `record` wrote, gzipped or not; - for standard input")
    play.add_argument("--model", type=Path, metavar="DIR", help="a model folder; default: the starter model")
    play.add_argument(
        "--every", type=_minutes, default=1, metavar="MINUTES", help="the time between forecasts; default: 1"
    )
    play.set_defaults(command=_play)
    for command in commands.choices.values():
        add_site(command)
        add_version(command)
    options = parser.parse_args(arguments)
    handler = logging.StreamHandler()
    handler.addFilter(QuietLog())
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s", handlers=[handler])
    return exit_status(parser.prog, lambda: options.command(options))


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--site", type=Path, default=Path("site.toml"), help="the site file; default: site.toml"
    )


def add_version(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--version", action=_Version, nargs=0, default=argparse.SUPPRESS, help="show the version and exit"
    )


class _Version(argparse.Action):
    """Looks the version up only when asked, since that costs a megabyte."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata

        program = parser.prog.split()[0]
        try:
            print(program, metadata.version("sunahead"))
        except metadata.PackageNotFoundError:
            print(program, "(run from source)")
        parser.exit()


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (seconds := float(text)) <= 86_400:
            return seconds
    raise argparse.ArgumentTypeError(f"{text!r} is no time to listen. Give seconds, from above 0 to 86400.")


def _minutes(text: str) -> int:
    with contextlib.suppress(ValueError):
        if (minutes := int(text)) > 0 and 60 % minutes == 0:
            return minutes
    raise argparse.ArgumentTypeError(f"{text!r} does not divide an hour. Give minutes such as 1, 5 or 15.")


def _record(options: argparse.Namespace) -> int:
    from sunahead_agent.service.record import record

    record(load_settings(options.site), options.seconds)
    return 0


def _play(options: argparse.Namespace) -> int:
    from sunahead_agent.service.capture import capture_line, read_capture
    from sunahead_agent.service.play import play

    play(
        read_capture(options.capture),
        load_settings(options.site),
        options.model,
        lambda time, message: print(capture_line(time, message)),
        every=60 * options.every,
    )
    return 0


def _check(options: argparse.Namespace) -> int:
    from sunahead_agent.service.check import check

    return check(load_settings(options.site), options.seconds)


def _run(options: argparse.Namespace) -> int:
    try:
        from sunahead_agent.service.memory import keep_heap_small

        keep_heap_small()
        from sunahead_agent.service.loop import Service

        Service(load_settings(options.site), options.model).run()
    except (InputError, OSError) as error:
        if is_machine_fault(error):  # systemd restarts after status 1, and never after 2
            raise RunError(str(error)) from None
        raise
    return 0
