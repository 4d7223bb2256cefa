import argparse
from pathlib import Path
from typing import get_args

import sunahead
from sunahead_agent.errors import InputError
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.commands.arguments import add_history, add_weather, instant
from sunahead_trainer.evaluation.holdout import advice, holdout_scores, split_for
from sunahead_trainer.evaluation.outside import OutsideHistory
from sunahead_trainer.history.weather_file import read_weather
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.table import METHODS
from sunahead_trainer.remote.archive import model_folder
from sunahead_trainer.remote.in_use import folder_in_use
from sunahead_trainer.remote.options import add_login, remote_settings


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
    add_weather(parser, "which both models then use under --against")
    add_login(parser)


def run(options: argparse.Namespace) -> int:
    settings = remote_settings(options.site, options)
    in_use = _model_in_use(options, settings)
    outside = OutsideHistory(read_weather(options.weather) if options.weather else ())
    table = sunahead.read_history(options.files, settings)
    until = split_for(table, in_use, options.until) if in_use else options.until
    model = sunahead.train(
        table, settings, options.out, until=until, method=options.method, effort=options.effort
    )
    print(f"Wrote model {model.id} to {options.out}")
    for variable, target in model.manifest["targets"].items():
        scores = target["validation"]
        print(
            f"{variable}: the hour's RMSE on {scores['rows']} validation rows is {scores['hour_rmse']:.1f} "
            f"{VARIABLES[variable].unit}; smart persistence has {scores['persistence_hour_rmse']:.1f}"
        )
    if in_use:
        print(f"\nIt has learned from the rows up to {until:%Y-%m-%dT%H:%M:%SZ}. Against {in_use.id}:")
        print(advice(holdout_scores(table, settings.site, model, in_use, outside)))
    elif options.weather:
        print("The weather needs no training: the agent learns on the device how far to trust it.")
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
    return sunahead.load_model(folder, settings)
