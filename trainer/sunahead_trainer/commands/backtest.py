import argparse
from pathlib import Path

import sunahead
from sunahead_agent.errors import InputError
from sunahead_trainer.commands.arguments import add_history, instant, prepare_output
from sunahead_trainer.evaluation.tables import write_table


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument(
        "--model", type=Path, metavar="DIR", help="a model folder; default: the starter model"
    )
    parser.add_argument(
        "--from", dest="start", type=instant, metavar="TIME", help="the first forecast to keep"
    )
    parser.add_argument("--forecasts", type=Path, metavar="CSV", help="write every forecast here")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with charts here")


def run(options: argparse.Namespace) -> int:
    settings = sunahead.load_settings(options.site)
    model = sunahead.load_model(options.model, settings)
    for output in (options.forecasts, options.report):
        prepare_output(output, [*options.files, options.site])
    if options.report and options.forecasts and options.report.resolve() == options.forecasts.resolve():
        raise InputError(
            f"{options.report}: is named by --forecasts and by --report. Give each its own file."
        )
    result = sunahead.backtest(
        sunahead.read_history(options.files, settings), settings, model, start=options.start
    )
    if options.forecasts:
        write_table(result.forecasts, options.forecasts)
    print(result)
    if options.report:
        result.write_report(options.report)
        print(f"\nWrote the report to {options.report}")
    return 0
