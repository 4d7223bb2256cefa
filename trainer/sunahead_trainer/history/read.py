"""The one reader of history files."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.advice import listed
from sunahead_trainer.history.parsers.measures import Measure
from sunahead_trainer.history.parsers.merge import merge
from sunahead_trainer.history.parsers.sources import Source, missing_target_advice, read_sources
from sunahead_trainer.history.quality.unit_doubts import assumed_watts, unit_doubt
from sunahead_trainer.history.summary import summary
from sunahead_trainer.history.table import seconds

log = logging.getLogger(__name__)
_MOST_WARNINGS = 20
_SAMPLE_ROWS = 100_000
"""About this many rows of a long table are enough to judge its units by."""


class History(NamedTuple):
    """A tidy table, and how it was come by."""

    table: pd.DataFrame
    sources: list[Source]
    warnings: list[str]
    """What was doubtful or left out. These have been logged."""


def read_history(paths: Sequence[Path], settings: Settings) -> pd.DataFrame:
    """Read files and folders into a tidy table, and log what was understood.

    The table has float columns named as in `VARIABLES`, and a sorted, unique UTC index named `time`.
    """
    table, sources, _ = understand(paths, settings)
    log.info("%s", summary(sources, table))
    return table


def understand(paths: Sequence[Path], settings: Settings, one_year: bool = True) -> History:
    """Read files and folders, and log the warnings. Raises InputError for what cannot be read safely.

    With `one_year`, the months of a typical year, which come from many years, are put in one.
    """
    warnings: list[str] = []
    try:
        sources = read_sources(paths, settings, one_year, warnings)
        measures = [measure for source in sources for measure in source.measures]
        table = merge(measures, settings, warnings)
        if not table.notna().any(axis=None):
            names = listed((measure.column for measure in measures), 5)
            raise InputError(
                f"{sources[0].name}: has no values under {names}. "
                "Export it again, or name another column under [history.columns]."
            )
        # These come first, since they bear on the whole result and only so many are shown.
        warnings[:0] = [
            *_missing_targets(table, sources, settings.site),
            *_unit_doubts(table, measures, settings.site),
        ]
    finally:  # a warning often explains the refusal that follows it
        warnings = list(dict.fromkeys(warnings))
        for warning in warnings[:_MOST_WARNINGS]:
            log.warning("%s", warning)
        if len(warnings) > _MOST_WARNINGS:
            log.warning("There are %d more warnings.", len(warnings) - _MOST_WARNINGS)
    # For the check against the sun, whose remedy depends on how each variable's stamps were read.
    table.attrs["clocks"] = {
        measure.variable: [measure.file, *measure.clock]
        for measure in sorted(measures, key=lambda m: len(m.times))
    }
    return History(table, sources, warnings)


def _missing_targets(table: pd.DataFrame, sources: list[Source], site: Site) -> Iterator[str]:
    for target in site.targets:
        if target not in table:
            yield f"No column was read as the target {target}. {missing_target_advice(target, sources)}"


def _unit_doubts(table: pd.DataFrame, measures: list[Measure], site: Site) -> Iterator[str]:
    """Judge each variable's size in the finished table, where a plant's parts have been added."""
    sample = table.iloc[:: len(table) // _SAMPLE_ROWS | 1]
    sample = sample.set_axis(seconds(sample.index))
    for variable in table:
        own = [measure for measure in measures if measure.variable == variable]
        measure, values = next((one for one in own if one.assumed), own[0]), sample[variable].dropna()
        if doubt := unit_doubt(measure, values, site) or assumed_watts(measure, values, site):
            yield f"{measure.place}: {doubt.finding}. {doubt.advice}"
