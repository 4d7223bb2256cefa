"""The `sunahead` command. Each subcommand is a module in `commands` with `configure` and `run`."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

import sunahead_agent.cli
from sunahead_agent.errors import exit_status
from sunahead_trainer.installation import require_trainer

COMMANDS = {
    "demo": "train on a real PV series and watch live forecasts",
    "init": "write a commented site file",
    "check": "show what the site's sensors say, as `sunahead-agent check` does",
    "run": "forecast live, as `sunahead-agent run` does",
    "convert": "turn history files into one tidy file",
    "train": "fit a model to a site's history",
    "backtest": "run the agent's engine over a history and score it",
    "compare": "score every method and the baselines on one split",
    "replay": "publish a history as live readings",
    "keygen": "make a key pair for signing commands",
    "push": "send a model to a site",
    "rollback": "return a site to its previous model",
    "pull": "fetch the readings that a site has stored",
    "status": "show a site's forecast, model, skill and health",
    "fleet": "train, push or show status for a folder of sites",
}
_THE_AGENTS = ("check", "run")
"""These are handed to the agent, so they work without the trainer's libraries."""


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # skl2onnx may load the runtime, here or in a worker
    return exit_status("sunahead", lambda: _run(sys.argv[1:] if arguments is None else arguments))


def _run(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] in _THE_AGENTS:
        return sunahead_agent.cli.main(arguments)
    if "--version" not in arguments[:1]:
        require_trainer()
    parser = argparse.ArgumentParser(
        prog="sunahead", description="Train, test and ship solar forecast models."
    )
    sunahead_agent.cli.add_version(parser)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if arguments and arguments[0] == name:  # the others' libraries would take seconds to load
            module = importlib.import_module(f"sunahead_trainer.commands.{name}")
            module.configure(command)
            sunahead_agent.cli.add_version(command)
            command.set_defaults(run=module.run)
    options = parser.parse_args(arguments)
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("sunahead_trainer").setLevel(logging.INFO)
    return options.run(options)
