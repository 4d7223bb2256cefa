"""The benchmark's cases, and the independent scorer that judges them."""

import json
import subprocess
import sys
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sunahead_agent.settings.file import Settings, load_settings
from sunahead_trainer.history.read import read_history


@dataclass(frozen=True)
class Case:
    name: str
    folder: Path
    variable: str
    split: pd.Timestamp
    """Training may see the rows up to here; the forecasts issued from here on are scored."""
    columns: list[str] | None

    def settings(self) -> Settings:
        settings = load_settings(self.folder / "site.toml")
        return replace(settings, site=replace(settings.site, targets=(self.variable,)))

    def table(self) -> pd.DataFrame:
        table = read_history([self.folder / "history.csv.gz"], self.settings())
        return table[self.columns] if self.columns else table

    def score(self, scorer: Path, forecasts: Path) -> dict[str, Any]:
        files = (scorer, self.folder / "history.csv.gz", self.folder / "site.toml", forecasts)
        options = ["--variable", self.variable, "--split", self.split.isoformat()]
        options += ["--columns", *self.columns] if self.columns else []
        done = subprocess.run(
            [sys.executable, *map(str, files), *options], check=True, stdout=subprocess.PIPE
        )
        return json.loads(done.stdout)


def read_cases(data: Path) -> dict[str, Case]:
    return {
        name: Case(
            name, data / case["folder"], case["variable"], pd.Timestamp(case["split"]), case.get("columns")
        )
        for name, case in tomllib.loads((data / "cases.toml").read_text()).items()
    }
