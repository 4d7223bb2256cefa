"""The one reader of history files."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_trainer.history.parsers.merge import merge
from sunahead_trainer.history.parsers.sources import Source, read_sources
from sunahead_trainer.history.quality.unit_hints import unit_hints
from sunahead_trainer.history.summary import summary

log = logging.getLogger(__name__)
_MOST_WARNINGS = 20


class History(NamedTuple):
    table: pd.DataFrame
    sources: list[Source]


def read_history(paths: Sequence[Path], settings: Settings) -> pd.DataFrame:
    """A tidy table: float columns named as in `VARIABLES`, and a sorted, unique UTC index named `time`."""
    table, sources = understand(paths, settings)
    log.info("%s", summary(sources, table))
    return table


def understand(paths: Sequence[Path], settings: Settings, one_year: bool = True) -> History:
    """With `one_year`, the months of a typical year, which come from many years, are put in one."""
    warnings: list[str] = []
    sources = read_sources(paths, settings, one_year, warnings)
    measures = [measure for source in sources for measure in source.measures]
    table = merge(measures, settings.site, warnings)
    warnings = list(dict.fromkeys(warnings))
    for warning in warnings[:_MOST_WARNINGS]:
        log.warning("%s", warning)
    if len(warnings) > _MOST_WARNINGS:
        log.warning("There are %d more warnings.", len(warnings) - _MOST_WARNINGS)
    if not table.notna().any(axis=None):
        raise InputError(
            f"{sources[0].name}: has no values under {', '.join(repr(m.column) for m in measures[:5])}. "
            "Export it again, or name another column under [history.columns]."
        )
    for hint in unit_hints(table, measures, settings.site):
        log.warning("%s", hint)
    # For the check against the sun, whose remedy depends on how each variable's stamps were read.
    table.attrs["clocks"] = {
        measure.variable: [measure.file, *measure.clock]
        for measure in sorted(measures, key=lambda m: len(m.times))
    }
    return History(table, sources)
