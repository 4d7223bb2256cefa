"""One trained model in two forms: the agent's folder, and the baseline's scikit-learn networks."""

import json
from pathlib import Path

import joblib
import numpy as np
import onnx

from sunahead_agent.settings.site import Site
from sunahead_trainer.methods.default.ensemble import from_graph
from sunahead_trainer.methods.default.network import as_regressor
from sunahead_trainer.methods.default.training_set import HOUR_SLOTS


def write_baseline(folder: Path, site: Site, path: Path) -> None:
    """Each network's experts become further outputs, so that one `predict` serves them all."""
    manifest = json.loads((folder / "manifest.json").read_bytes())
    clusters = json.loads((folder / "centroids.json").read_bytes())["targets"]["power"]["hour"]
    ensemble = from_graph(onnx.load(folder / manifest["targets"]["power"]["hour"]["graph"]))
    all_experts = ensemble.experts
    if all_experts is None:  # training kept the starter, which has none; these change nothing
        units = len(ensemble.members[0][len(ensemble.members[0]) // 2 - 1])
        all_experts = np.zeros((len(ensemble.members), units, len(clusters["names"]), HOUR_SLOTS), np.float32)
    networks = []
    for member, experts in zip(ensemble.members, all_experts, strict=True):
        wider, extra = list(member), experts.reshape(len(experts), -1)
        last = len(member) // 2 - 1
        wider[last], wider[-1] = np.hstack([member[last], extra]), np.pad(member[-1], (0, extra.shape[1]))
        networks.append(as_regressor(wider))
    parts = {"site": vars(site), "prior": manifest["clear_day"]["power"], "clusters": clusters}
    joblib.dump(parts | {"center": ensemble.center, "scale": ensemble.scale, "networks": networks}, path)
