"""`sunahead backtest`: run the agent's engine over a history, and score what it would have issued."""

import argparse
import itertools
from pathlib import Path

import sunahead
from sunahead_agent.errors import InputError
from sunahead_trainer.commands.arguments import add_history, add_weather, instant, prepare_output
from sunahead_trainer.evaluation.tables import write_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument(
        "--model", type=Path, metavar="DIR", help="a model folder; default: the starter model"
    )
    parser.add_argument(
        "--from", dest="start", type=instant, metavar="TIME", help="the first forecast to keep"
    )
    add_weather(parser, "each used from the time of its issue")
    parser.add_argument(
        "--neighbours",
        type=Path,
        metavar="FOLDER",
        help="a fleet's folder, whose other sites share their sky",
    )
    parser.add_argument(
        "--every", type=int, metavar="MINUTES", help="the time between forecasts; default: one slot"
    )
    parser.add_argument("--forecasts", type=Path, metavar="CSV", help="write every forecast here")
    parser.add_argument("--outlooks", type=Path, metavar="CSV", help="write each full hour's outlook here")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with charts here")


def run(options: argparse.Namespace) -> int:
    settings = sunahead.load_settings(options.site)
    model = sunahead.load_model(options.model, settings)
    _prepare_outputs(options)
    result = sunahead.backtest(
        sunahead.read_history(options.files, settings),
        settings,
        model,
        start=options.start,
        weather=options.weather,
        neighbours=options.neighbours,
        every=options.every,
    )
    if options.forecasts:
        write_table(result.forecasts, options.forecasts)
    if options.outlooks:
        write_table(result.outlooks, options.outlooks)
    print(result)
    if options.report:
        result.write_report(options.report)
        print(f"\nWrote the report to {options.report}")
    return 0


def _prepare_outputs(options: argparse.Namespace) -> None:
    outputs = {name: path for name in ("forecasts", "outlooks", "report") if (path := getattr(options, name))}
    for path in outputs.values():
        prepare_output(path, [*options.files, options.site, *filter(None, [options.weather])])
    for (name, path), (other_name, other) in itertools.combinations(outputs.items(), 2):
        if path.resolve() == other.resolve():
            raise InputError(f"{other}: is named by --{name} and by --{other_name}. Give each its own file.")
