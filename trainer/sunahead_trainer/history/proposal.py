"""Proposes a `[history]` table from a sample of the history."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import Column
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.parsers.files import list_files
from sunahead_trainer.history.parsers.sources import Source
from sunahead_trainer.history.quality.profiles import profile
from sunahead_trainer.history.quality.sun_check import sun_mismatches
from sunahead_trainer.history.quality.unit_doubts import assumed_watts
from sunahead_trainer.history.read import understand
from sunahead_trainer.history.summary import summary

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Proposal:
    """What a sample says about how histories like it are read."""

    to_do: list[str]
    """What the user must still look at."""
    source: Source | None = None
    """The first raw sheet, or None where the sample is tidy or could not be read."""
    columns: dict[str, Column] = field(default_factory=dict)
    """The variables that all the raw sheets which have them spell alike."""
    unit_unknown: bool = False
    """Whether nothing gave the unit of power. Its setting then has none, so that the warning stays."""
    adds_devices: bool = False
    """Whether the rows of several devices were added."""

    def with_unit_of_power(self, unit: str) -> "Proposal":
        """Return the proposal as the user's word on the unit settles it."""
        return replace(
            self,
            to_do=[note for note in self.to_do if "power = {" not in note],
            columns=self.columns | {"power": replace(self.columns["power"], unit=unit)},
            unit_unknown=False,
        )


def propose_history(site: Site, sample: Sequence[Path]) -> Proposal:
    """Read the sample with no settings, and log what was understood. What is in the way becomes a to-do."""
    list_files(sample)  # a wrong path is the caller's mistake, and no matter for a comment
    settings = Settings(site)
    try:
        table, sources, warnings = understand(sample, settings)
    except InputError as error:
        log.warning("The sample needs more settings; the site file has a note of it. %s", error)
        return Proposal([str(error)])
    log.info("%s", summary(sources, table))
    to_do = [warning for warning in warnings if " under [" in warning]
    for mismatch in sun_mismatches(table, settings):
        log.warning("%s", mismatch.message)
        to_do.append(mismatch.message)
    raw = [source for source in sources if source.measures and not source.tidy]
    measures = [measure for source in raw for measure in source.measures]
    columns = {}
    for variable in table:
        # A variable that is named is read from that column alone, so files that differ are left to be found.
        spellings = {measure.setting for measure in measures if measure.variable == variable}
        if len(spellings) == 1:
            columns[variable] = spellings.pop()
    power = [measure for measure in measures if measure.variable == "power"]
    unit_unknown = "power" in columns and any(assumed_watts(one, profile(one), site) for one in power)
    if unit_unknown:
        columns["power"] = replace(columns["power"], unit=None)
    adds_devices = any(measure.part and measure.device for measure in power)
    return Proposal(to_do, raw[0] if raw else None, columns, unit_unknown, adds_devices)
