import argparse
import json
from pathlib import Path
from typing import get_args

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import load_model
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.commands.arguments import add_history, instant
from sunahead_trainer.evaluation.holdout import advice, holdout_scores, split_for
from sunahead_trainer.history.read import read_history
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.table import METHODS
from sunahead_trainer.remote.archive import model_folder
from sunahead_trainer.remote.in_use import folder_in_use
from sunahead_trainer.remote.options import add_login, remote_settings
from sunahead_trainer.training import train


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the model folder to write")
    parser.add_argument("--method", choices=METHODS, default="default")
    parser.add_argument("--until", type=instant, metavar="TIME", help="the last row to learn from")
    parser.add_argument("--effort", choices=get_args(Effort), default="normal", help="the search budget")
    parser.add_argument(
        "--against",
        nargs="?",
        const="",
        metavar="DIR",
        help="compare with the model in use on the newest days, which are then not learned from, and say "
        "whether to push; DIR is its folder or `starter`, and without DIR the broker is asked which it is",
    )
    add_login(parser)


def run(options: argparse.Namespace) -> int:
    settings = remote_settings(options.site, options)
    in_use = _model_in_use(options, settings)
    table = read_history(options.files, settings)
    if options.until and options.until < table.index[0]:
        raise InputError(
            f"--until comes before the first row, {table.index[0]:%Y-%m-%d %H:%M}. Give a later time."
        )
    until = split_for(table, in_use, options.until) if in_use else options.until
    identity = train(table[:until], settings, options.out, options.method, options.effort)
    print(f"Wrote model {identity} to {options.out}")
    for variable, target in json.loads((options.out / "manifest.json").read_bytes())["targets"].items():
        scores = target["validation"]
        print(
            f"{variable}: the hour's RMSE on {scores['rows']} validation rows is {scores['hour_rmse']:.1f} "
            f"{VARIABLES[variable].unit}; smart persistence has {scores['persistence_hour_rmse']:.1f}"
        )
    if in_use:
        print(f"\nIt has learned from the rows up to {until:%Y-%m-%dT%H:%M:%SZ}. Against {in_use.id}:")
        print(advice(holdout_scores(table, settings.site, load_model(options.out, settings.site), in_use)))
    return 0


def _model_in_use(options: argparse.Namespace, settings: Settings) -> Model | None:
    if options.against is None:
        return None
    places = [options.site.parent, options.out.parent]
    folder = model_folder(options.against) if options.against else folder_in_use(settings, places)
    if folder.resolve() == options.out.resolve():
        raise InputError(
            f"{options.out}: holds the model in use, which may prove the better. Give another --out."
        )
    return load_model(folder, settings.site)
