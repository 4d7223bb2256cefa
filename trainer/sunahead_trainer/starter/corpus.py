"""The histories that the starter learns from."""

import tomllib
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.site import Site
from sunahead_agent.variables import SOLAR
from sunahead_trainer.history.read import read_history


class History(NamedTuple):
    site: Site
    table: pd.DataFrame


def read_corpus(data: Path) -> dict[str, History]:
    """Each folder's solar columns, with no row after the split of a benchmark case on that folder."""
    cases = tomllib.loads((data / "cases.toml").read_text()).values()
    corpus = {}
    for site_file in sorted(data.glob("*/site.toml")):
        settings, name = load_settings(site_file), site_file.parent.name
        table = read_history([site_file.with_name("history.csv.gz")], settings)
        for case in cases:
            if case["folder"] == name:
                table = table[: pd.Timestamp(case["split"])]
        # Too few histories have weather to learn from; a site's own training does that.
        corpus[name] = History(settings.site, table[[column for column in table if column in SOLAR]])
    return corpus
