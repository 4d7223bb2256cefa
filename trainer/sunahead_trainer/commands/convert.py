"""`sunahead convert`: turns history files into one tidy file, and says how it read them."""

import argparse
import logging
from pathlib import Path

from sunahead_agent.settings.file import load_settings
from sunahead_trainer.commands.arguments import add_history, prepare_output
from sunahead_trainer.history.parsers.files import list_files
from sunahead_trainer.history.quality.sun_check import sun_mismatches
from sunahead_trainer.history.read import understand
from sunahead_trainer.history.summary import summary
from sunahead_trainer.history.tidy import write_tidy

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_history(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="CSV", help="the tidy file to write; .gz compresses it"
    )


def run(options: argparse.Namespace) -> int:
    settings = load_settings(options.site)
    prepare_output(options.out, [*list_files(options.files), options.site])
    table, sources, _ = understand(options.files, settings, one_year=False)
    for mismatch in sun_mismatches(table, settings):
        log.warning("%s", mismatch.message)
    write_tidy(table, options.out)
    print(f"{summary(sources, table)}\nWrote {options.out}")
    return 0
