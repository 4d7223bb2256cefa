"""Makes the starter model from a folder of histories."""

import argparse
import subprocess
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sunahead_agent.errors import InputError
from sunahead_agent.model.present_sky import SKY_FEATURE
from sunahead_agent.variables import TARGETS
from sunahead_trainer.export import ModelFolder, require_replaceable
from sunahead_trainer.methods.default.graph import as_fitted_horizon
from sunahead_trainer.methods.default.training_set import QuantileTrainingSet, columns_of, joined
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.fitted import Fitted
from sunahead_trainer.methods.sky_clusters import fit_sky_clusters
from sunahead_trainer.starter.corpus import Source, all_sources, listed_sources
from sunahead_trainer.starter.pretraining import (
    BACKWARDS,
    HOUR_FEATURES,
    OUTLOOK_FEATURES,
    Material,
    PretrainingSettings,
    corpus_material,
    forwards_only,
    pretrain,
)

STEPS = 42_000
"""For each of the hour's networks: about six passes over the shipped corpus."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folders that each have site.toml and history.csv.gz")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--corpus", type=Path, help="a list of the histories to use; default: all of them")
    parser.add_argument("--steps", type=int, default=STEPS, help="for each network")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; default: one for each core")
    options = parser.parse_args()
    try:
        require_replaceable(options.out)
        sources = (
            listed_sources(options.data, options.corpus) if options.corpus else all_sources(options.data)
        )
        checks = data_for_checks(sources)
        material = corpus_material(sources, options.jobs)
        print(make_starter(material, checks, options.out, options.steps, options.jobs))
    except InputError as error:
        parser.error(str(error))


def data_for_checks(sources: Mapping[str, Source]) -> dict[str, TrainingData]:
    """For each target, the first history that has it. The export checks the graphs on its rows."""
    found: dict[str, TrainingData] = {}
    for source in sources.values():
        site, table = source.read()
        if new := [variable for variable in TARGETS if variable in table and variable not in found]:
            site_state = observe(table, site)
            found |= {variable: TrainingData(table, site_state, variable) for variable in new}
        if len(found) == len(TARGETS):
            return found
    lacking = next(variable for variable in TARGETS if variable not in found)
    raise InputError(f"no history has {lacking}, which the export checks. Add one.")


def make_starter(
    material: Mapping[str, Material], checks: Mapping[str, TrainingData], folder: Path, steps: int, jobs: int
) -> str:
    """Train the networks and write the model folder. Returns the model's id."""
    hour_settings = PretrainingSettings(hidden=(128, 64), members=6, steps=steps, penalty=0.005)
    outlook_settings = PretrainingSettings(hidden=(24,), members=1, steps=steps // 6, penalty=0.02)
    names = sorted(material)
    hour_rows = joined([material[name].hour for name in names])
    outlook_rows = joined([material[name].outlook for name in names])
    hour = forwards_only(pretrain(hour_rows, hour_settings, jobs))
    outlook = pretrain(outlook_rows, outlook_settings, jobs)

    model = ModelFolder()
    with threadpool_limits(1):
        hour_graph = as_fitted_horizon(hour, HOUR_FEATURES, hour_rows.slots, _clusters(hour_rows))
        outlook_graph = as_fitted_horizon(outlook, OUTLOOK_FEATURES, outlook_rows.slots)
        for variable in TARGETS:
            data = checks[variable]
            model.add(variable, Fitted(hour_graph, outlook_graph, (variable,)), data.hour, data.outlook, {})
    spans = {name: material[name].record for name in names}
    training = {
        "start": min(entry["start"] for entry in spans.values()),
        "end": max(entry["end"] for entry in spans.values()),
        "commit": _commit(),
        "settings": {"hour": hour_settings._asdict(), "outlook": outlook_settings._asdict()},
        "spans": spans,
    }
    facts = {"site": None, "method": "starter", "slot_minutes": None, "training": training, "clear_day": {}}
    return model.write(folder, "starter", facts, replace(data.site, targets=TARGETS))


def _clusters(rows: QuantileTrainingSet) -> dict[str, Any]:
    """The sky clusters, from every tenth of the rows in which time runs forwards."""
    sample = rows.subset(np.flatnonzero(rows.inputs[:, BACKWARDS] == 0)[::10])
    states = sample.inputs[:, columns_of(SKY_FEATURE, HOUR_FEATURES)]
    return fit_sky_clusters(states, sample.hour_clear.astype(float))


def _commit() -> str | None:
    """The commit that this code is from, with `-dirty` if it was edited; None outside a checkout."""
    root = Path(__file__).parents[3]
    if not (root / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        return subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


if __name__ == "__main__":
    main()
