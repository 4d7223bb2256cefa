"""`sunahead compare`: train several methods on one history, and rank them beside the baselines."""

import argparse
from datetime import datetime
from pathlib import Path
from typing import get_args

import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.tables import nearest
from sunahead_agent.times import format_time
from sunahead_agent.variables import VARIABLES
from sunahead_trainer.commands.arguments import add_history, add_weather, instant, prepare_output
from sunahead_trainer.comparison.leaderboard import PAPER_MEASURES, hour_rows, leaderboard
from sunahead_trainer.comparison.run import Comparison, run_comparison
from sunahead_trainer.evaluation.outside import OutsideHistory
from sunahead_trainer.evaluation.scores import rmse
from sunahead_trainer.history.read import read_history
from sunahead_trainer.history.table import require_targets
from sunahead_trainer.history.weather_file import read_weather
from sunahead_trainer.methods.fitted import Effort
from sunahead_trainer.methods.table import METHODS

_TRAINING_SHARE = 0.75
"""The share of the rows that comes before the split, unless `--split` says otherwise."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument(
        "--method",
        "--methods",
        dest="methods",
        type=_methods,
        action="extend",
        metavar="NAME,NAME",
        help=f"any of {', '.join(METHODS)}; default: all",
    )
    parser.add_argument(
        "--split",
        "--until",
        type=instant,
        metavar="TIME",
        help="train up to here and score from here; default: after three quarters of the rows",
    )
    parser.add_argument("--effort", choices=get_args(Effort), default="normal", help="the search budget")
    add_weather(parser, "which every method's backtest then uses")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with charts here")


def run(options: argparse.Namespace) -> int:
    settings = load_settings(options.site)
    prepare_output(options.report, [*options.files, options.site, *filter(None, [options.weather])])
    outside = OutsideHistory(read_weather(options.weather) if options.weather else ())
    table = read_history(options.files, settings)
    require_targets(table, settings.site)
    targets = settings.site.targets
    split = _split(table[list(targets)].dropna(how="all").index, options.split)
    comparison = run_comparison(
        table, settings, split, list(dict.fromkeys(options.methods or METHODS)), options.effort, outside
    )
    boards = {variable: leaderboard(comparison, variable) for variable in targets}
    print(f"Trained up to {format_time(split.timestamp())}, and scored from there.")
    for variable, board in boards.items():
        print(f"\n{_describe(comparison, variable, board)}")
    if options.report:
        from sunahead_trainer.report.page import Run, write_report  # plotly is slow to load

        places = {name: place for place, name in enumerate(boards[targets[0]].index)}
        ranked = sorted(comparison.results, key=lambda result: places.get(result.name, 0))
        write_report(options.report, table, settings, [Run(*result[:3]) for result in ranked], boards)
        print(f"\nWrote the report to {options.report}")
    return 0


def _methods(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in METHODS:
            raise argparse.ArgumentTypeError(f"{name!r} is not a method. {nearest(name, list(METHODS))}")
    return names


def _split(times: pd.DatetimeIndex, asked: datetime | None) -> datetime:
    if asked is None:
        return max(times[int(_TRAINING_SHARE * len(times))].floor("h"), times[0])
    if not times[0] < asked < times[-1]:
        first, last = (format_time(time.timestamp()) for time in times[[0, -1]])
        raise InputError(f"--split needs rows on both sides of it. Give a time between {first} and {last}.")
    return asked


def _describe(comparison: Comparison, variable: str, board: pd.DataFrame) -> str:
    if board.empty:
        return f"{variable}: no daylight hour after the split was measured in full. Give an earlier --split."
    first = comparison.results[0]
    evaluation = first.evaluations[variable]
    parts = [
        f"{variable} in {VARIABLES[variable].unit}: the hour's mean, over {len(hour_rows(first, variable))} "
        "daylight forecasts. Skill is over smart persistence.",
        _text(board.drop(columns=PAPER_MEASURES)),
    ]
    if (board["blend share"] != "-").any():
        parts.append("A published method is blended with damped persistence; the share is the method's own.")
    if not (outlooks := evaluation.outlooks).empty:
        error = rmse(outlooks["yesterday"], outlooks["measured"])
        parts.append(f'The outlook "same as yesterday" has an RMSE of {error:.1f}.')
    return "\n".join([*parts, "\nThe papers' measures", _text(board[PAPER_MEASURES])])


def _text(board: pd.DataFrame) -> str:
    return board.rename_axis(None).to_string(col_space={name: len(name) + 1 for name in board})
