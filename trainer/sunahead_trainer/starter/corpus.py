"""The histories that the starter learns from."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.site import Site
from sunahead_agent.variables import SOLAR
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.history.read import read_history
from sunahead_trainer.history.table import step_of


class History(NamedTuple):
    """A site and its tidy table, as measured or as simulated."""

    site: Site
    table: pd.DataFrame

    @property
    def step(self) -> int:
        """The usual minutes between rows."""
        return round(step_of(self.table.iloc[:, 0]) / 60)

    def only(self, *columns: str) -> "History":
        return History(self.site, self.table[list(columns)])


class Source(NamedTuple):
    """Where a history lies, and how much of it the starter may learn from."""

    folder: Path
    """It holds `history.csv.gz` and `site.toml`."""
    until: pd.Timestamp | None = None
    """No later row is used."""
    share: float = 1.0
    """Less than 1 thins out a site that shares its weather with others in the corpus."""

    def read(self) -> History:
        """The solar columns up to `until`, without the values that the checks before training leave out."""
        settings = load_settings(self.folder / "site.toml")
        table = read_history([self.folder / "history.csv.gz"], settings)[: self.until]
        table = check_history(table, settings, training=False).table
        # Too few histories have weather sensors to learn from; a site's own training does that.
        return History(settings.site, table[[column for column in table if column in SOLAR]])


def listed_sources(data: Path, listing: Path) -> dict[str, Source]:
    """The histories that a corpus file names, each with its `folder` under `data`, `until` and `share`."""
    try:
        return {
            name: Source(
                data / entry["folder"],
                pd.Timestamp(entry["until"]).tz_convert("UTC") if "until" in entry else None,
                float(entry.get("share", 1)),
            )
            for name, entry in _entries(listing, ("folder", "until", "share")).items()
        }
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{listing}: an entry has the wrong form ({error}). Write each as "
            'barn = { folder = "barn", until = 2024-01-01T00:00:00Z, share = 1 }.'
        ) from None


def all_sources(data: Path) -> dict[str, Source]:
    """Every history in `data`, each up to the earliest split that `cases.toml` gives for its folder."""
    if not (data / "cases.toml").is_file():
        raise InputError(f"{data} has no cases.toml to say what is kept back. Add one, or give --corpus.")
    cases, sources = _entries(data / "cases.toml").values(), {}
    for folder in sorted(site_file.parent for site_file in data.glob("*/site.toml")):
        splits = [pd.Timestamp(case["split"]) for case in cases if case["folder"] == folder.name]
        sources[folder.name] = Source(folder, min(splits, default=None))
    return sources


def _entries(path: Path, keys: tuple[str, ...] | None = None) -> dict[str, dict[str, Any]]:
    """A TOML file's tables. A key outside `keys` is refused: a mistyped `until` would let every row in."""
    try:
        entries = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Give a TOML file, saved as UTF-8.") from None
    for name, entry in entries.items():
        if keys and (unknown := set(entry) - set(keys)):
            raise InputError(f"{path}: {name} has the key {min(unknown)!r}. Use only {', '.join(keys)}.")
    return entries
