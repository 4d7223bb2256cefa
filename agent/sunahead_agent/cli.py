"""The `sunahead-agent` command."""

import argparse
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from sunahead_agent.errors import exit_status
from sunahead_agent.settings.file import load_settings


def main(arguments: Sequence[str] | None = None) -> int:
    # Set before numpy loads: its matrices are tiny here, and each BLAS thread costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(prog="sunahead-agent", description="Forecast a solar site's next hour.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser("run", help="read sensors over MQTT and publish forecasts")
    run.add_argument("--site", type=Path, required=True, help="the site file")
    run.add_argument("--model", type=Path, metavar="DIR", help="a model folder; default: the starter model")
    run.set_defaults(command=_run)
    options = parser.parse_args(arguments)
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    return exit_status(parser.prog, lambda: options.command(options))


def _run(options: argparse.Namespace) -> int:
    from sunahead_agent.service.loop import Service

    Service(load_settings(options.site), options.model).run()
    return 0
