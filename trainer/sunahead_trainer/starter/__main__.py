"""Makes the starter model from a folder of histories."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from sunahead_agent.variables import TARGETS
from sunahead_trainer.export import ModelFolder
from sunahead_trainer.methods.default.graph import as_fitted_horizon
from sunahead_trainer.methods.default.training_set import HOUR_FEATURES, OUTLOOK_FEATURES
from sunahead_trainer.methods.examples import TrainingData, observe
from sunahead_trainer.methods.fitted import Fitted
from sunahead_trainer.methods.sky_clusters import fit_sky_clusters
from sunahead_trainer.starter.corpus import read_corpus
from sunahead_trainer.starter.pretraining import corpus_training_sets, forwards_only, pretrain
from sunahead_trainer.training import span


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="cases.toml, and folders with site.toml and history.csv.gz")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=30_000, help="for each network")
    options = parser.parse_args()

    if not (options.data / "cases.toml").is_file():
        parser.error(f"{options.data} has no cases.toml to say what is kept back. Add one, if only empty.")
    corpus = read_corpus(options.data)
    for variable in TARGETS:
        if not any(variable in history.table for history in corpus.values()):
            parser.error(f"no history in {options.data} has {variable}, which the export checks. Add one.")
    hour_training_set, outlook_training_set = corpus_training_sets(corpus)
    hour = forwards_only(
        pretrain(hour_training_set, (128, 64), members=6, steps=options.steps, penalty=0.005)
    )
    outlook = pretrain(outlook_training_set, (24,), members=1, steps=options.steps // 6, penalty=0.02)
    sample = hour_training_set.subset(np.flatnonzero(hour_training_set.inputs[:, -1] == 0)[::10])
    clusters = fit_sky_clusters(sample.inputs[:, -3:-1], sample.clear[:, -1].astype(np.float64))

    model = ModelFolder()
    for variable in TARGETS:
        site, table = next(history for history in corpus.values() if variable in history.table)
        data = TrainingData(table, observe(table, site), variable)
        fitted = Fitted(
            as_fitted_horizon(hour, HOUR_FEATURES, hour_training_set.slots, clusters),
            as_fitted_horizon(outlook, OUTLOOK_FEATURES, outlook_training_set.slots),
            inputs=(variable,),
        )
        model.add(variable, fitted, data.hour, data.outlook, {})
    spans = {name: span(history.table) for name, history in corpus.items()}
    training = {
        "start": min(entry["start"] for entry in spans.values()),
        "end": max(entry["end"] for entry in spans.values()),
        "spans": spans,
    }
    facts = {"site": None, "method": "starter", "slot_minutes": None, "training": training, "clear_day": {}}
    print(model.write(options.out, "starter", facts, replace(site, targets=("power", "ghi", "dni"))))


if __name__ == "__main__":
    main()
