"""The cases that the benchmarks run. cases.toml lists them, and docs/data.md describes their histories."""

import functools
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from benchmarks.scorer.scores import Score, Scorer
from sunahead_agent.settings.file import Settings, load_settings
from sunahead_trainer.history.read import read_history

LIST = Path(__file__).with_name("cases.toml")


@dataclass(frozen=True)
class Case:
    """One variable of one history, split in time."""

    name: str = field(compare=False)
    folder: Path
    """It holds a tidy `history.csv.gz` and its `site.toml`."""
    variable: str
    split: pd.Timestamp
    """Training may see the rows up to here; the forecasts issued from here on are scored."""
    columns: tuple[str, ...] | None = None
    """The only columns that a model or a reference may see. Without them, it sees all."""
    start: pd.Timestamp | None = None
    """A model is given no earlier row. This is for a history whose first part training would refuse."""

    def settings(self) -> Settings:
        settings = load_settings(self.folder / "site.toml")
        return replace(settings, site=replace(settings.site, targets=(self.variable,)))

    def table(self) -> pd.DataFrame:
        table = read_history([self.folder / "history.csv.gz"], self.settings())[self.start :]
        return table[list(self.columns)] if self.columns else table

    @functools.cached_property
    def scorer(self) -> Scorer:
        files = self.folder / "history.csv.gz", self.folder / "site.toml"
        return Scorer(*files, self.variable, self.split, self.columns)

    def score(self, forecasts: pd.DataFrame) -> Score:
        """`forecasts` is a backtest's, from the Python API or read from its CSV file."""
        return self.scorer.score(forecasts)


def read_cases(*data: Path) -> dict[str, Case]:
    """Return every listed case whose history is in one of the folders `data`."""
    cases = {}
    for name, entry in tomllib.loads(LIST.read_text()).items():
        folders = [each / entry["folder"] for each in data if (each / entry["folder"]).is_dir()]
        if folders:
            split, columns = pd.Timestamp(entry["split"]), tuple(entry.get("columns", ())) or None
            start = pd.Timestamp(entry["start"]) if "start" in entry else None
            cases[name] = Case(name, folders[0], entry["variable"], split, columns, start)
    if not cases:
        raise SystemExit(f"No case has its history in {', '.join(map(str, data))}. See docs/data.md.")
    return cases
