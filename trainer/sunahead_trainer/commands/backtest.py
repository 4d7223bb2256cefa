import argparse
import logging
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.file import load_settings
from sunahead_agent.times import parse_time
from sunahead_trainer.commands.arguments import add_history, instant, prepare_output
from sunahead_trainer.evaluation.backtest import run_backtest, write_forecasts
from sunahead_trainer.evaluation.scores import describe
from sunahead_trainer.evaluation.windows import evaluate
from sunahead_trainer.history.read import read_history

log = logging.getLogger(__name__)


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
    settings = load_settings(options.site)
    model = load_model(options.model or STARTER, settings.site)
    for output in (options.forecasts, options.report):
        prepare_output(output, [*options.files, options.site])
    if options.report and options.forecasts and options.report.resolve() == options.forecasts.resolve():
        raise InputError(
            f"{options.report}: is named by --forecasts and by --report. Give each its own file."
        )
    table = read_history(options.files, settings)
    trained_until = model.manifest["training"]["end"]
    if model.manifest["site"] and (options.start or table.index[0]).timestamp() < parse_time(trained_until):
        log.warning(
            "The model saw rows up to %s, which flatters its score. Add --from %s.", *[trained_until] * 2
        )
    backtest = run_backtest(table, settings.site, model, options.start)
    if options.forecasts:
        write_forecasts(backtest, options.forecasts)
    print(f"Model {model.id}")
    evaluations = evaluate(backtest, table)
    for variable, evaluation in evaluations.items():
        print(f"\n{describe(variable, evaluation)}")
    if options.report:
        from sunahead_trainer.report.page import Run, write_report  # plotly is slow to load

        write_report(options.report, table, settings, [Run(model.id, backtest, evaluations)])
        print(f"\nWrote the report to {options.report}")
    return 0
