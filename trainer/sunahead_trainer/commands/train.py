import argparse
import json
from pathlib import Path
from typing import get_args

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import load_settings
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.commands.arguments import add_history, instant
from sunahead_trainer.history.read import read_history
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.table import METHODS
from sunahead_trainer.training import train


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the model folder to write")
    parser.add_argument("--method", choices=METHODS, default="default")
    parser.add_argument("--until", type=instant, metavar="TIME", help="the last row to learn from")
    parser.add_argument("--effort", choices=get_args(Effort), default="normal", help="the search budget")


def run(options: argparse.Namespace) -> int:
    settings = load_settings(options.site)
    table = read_history(options.files, settings)
    if options.until:
        if options.until < table.index[0]:
            raise InputError(
                f"--until comes before the first row, {table.index[0]:%Y-%m-%d %H:%M}. Give a later time."
            )
        table = table[: options.until]
    identity = train(table, settings, options.out, options.method, options.effort)
    print(f"Wrote model {identity} to {options.out}")
    for variable, target in json.loads((options.out / "manifest.json").read_bytes())["targets"].items():
        scores = target["validation"]
        print(
            f"{variable}: the hour's RMSE on {scores['rows']} validation rows is {scores['hour_rmse']:.1f} "
            f"{VARIABLES[variable].unit}; smart persistence has {scores['persistence_hour_rmse']:.1f}"
        )
    return 0
