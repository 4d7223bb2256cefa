"""Checks a fitted model and writes its folder."""

import hashlib
import json
import platform
import re
import shutil
import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from sunahead_agent.arrays import Floats
from sunahead_agent.errors import InputError, RunError
from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.folder import FORMAT_VERSION, load_model
from sunahead_agent.model.model import HorizonModel
from sunahead_agent.model.runtime import Graph
from sunahead_agent.settings.site import Site
from sunahead_trainer.methods.examples import Examples
from sunahead_trainer.methods.fitted import Fitted, FittedHorizon

EXPORT_TOLERANCE = 1e-3
"""In clear-sky index, between a graph and scikit-learn."""
_CHECKED_ROWS = 256
"""How many rows a graph is checked on before it is written."""
_SELF_TEST_ROWS = 3
"""How many of those go into the manifest, for the check at every loading."""
_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "scikit-learn",
    "pvlib",
    "pymoo",
    "PyWavelets",
    "onnx",
    "skl2onnx",
    "onnxruntime",
)
"""Those whose version can change a model."""


def runnable(fitted: FittedHorizon) -> HorizonModel:
    """The graph and its clusters, as the agent would load it."""
    return HorizonModel(
        Graph(fitted.graph.SerializeToString()), Clusters(fitted.clusters) if fitted.clusters else None
    )


class ModelFolder:
    """Gathers a model's targets, then writes them all or not at all."""

    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}
        self._targets: dict[str, Any] = {}
        self._clusters: dict[str, Any] = {}

    def add(
        self, variable: str, fitted: Fitted, hour: Examples, outlook: Examples, facts: Mapping[str, Any]
    ) -> None:
        """Check a target's graphs on the examples, and keep them. `facts` go into its manifest entry."""
        self._targets[variable] = {"inputs": list(fitted.inputs), **facts, "notes": fitted.notes}
        self._clusters[variable] = {}
        for kind, horizon, examples in (("hour", fitted.hour, hour), ("outlook", fitted.outlook, outlook)):
            data = horizon.graph.SerializeToString()
            shared = (name for name, other in self._files.items() if other == data)
            name = next(shared, f"{variable}-{kind}.onnx")
            self._files[name] = data
            self._targets[variable][kind] = {"graph": name, "self_test": _check(name, horizon, examples)}
            if horizon.clusters:
                self._clusters[variable][kind] = horizon.clusters

    def write(self, folder: Path, name: str, facts: Mapping[str, Any], site: Site) -> str:
        """Returns the model's id, which follows from its content. It must load for `site`."""
        files = self._files | {
            "centroids.json": _json({"format_version": FORMAT_VERSION, "targets": self._clusters})
        }
        hashes = {file: hashlib.sha256(data).hexdigest() for file, data in sorted(files.items())}
        identity = f"{name}-{hashlib.sha256(_json([hashes, facts])).hexdigest()[:10]}"
        head = {"format_version": FORMAT_VERSION, "id": identity, "sunahead": version("sunahead")}
        head["made_with"] = _made_with()
        files["manifest.json"] = _json({**head, **facts, "files": hashes, "targets": self._targets})

        require_replaceable(folder)
        folder = folder.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".new-", dir=folder) as draft:
            for file, data in files.items():
                Path(draft, file).write_bytes(data)
            load_model(Path(draft), site)
            outdated = _listed_files(folder) - files.keys()
            for file in files:  # the manifest comes last
                shutil.move(Path(draft, file), folder / file)
        for file in outdated:
            (folder / file).unlink(missing_ok=True)
        return identity


def require_replaceable(folder: Path) -> None:
    """A model may replace a model, but no other file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Give a folder for the model.")
    clashes = [*folder.glob("*.onnx"), *folder.glob("manifest.json"), *folder.glob("centroids.json")]
    if clashes and not _listed_files(folder):
        raise InputError(f"{clashes[0]}: is not part of a Sunahead model. Move it, or give another folder.")


def _made_with() -> dict[str, str]:
    """What, beside the history and Sunahead's own code, must be the same to get the same model again."""
    # Linear algebra picks its routines by the processor, and each kind rounds in its own way.
    kernels = {pool["architecture"] for pool in threadpool_info() if pool.get("architecture")}
    return {
        "python": platform.python_version(),
        **{name: version(name) for name in _LIBRARIES},
        "processor": " ".join([platform.machine(), *sorted(kernels)]),
    }


def _listed_files(folder: Path) -> set[str]:
    try:
        return {Path(name).name for name in json.loads((folder / "manifest.json").read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _check(name: str, fitted: FittedHorizon, examples: Examples) -> dict[str, Any]:
    """Hold the graph to scikit-learn's output on rows from all over; keep a few as its self-test."""
    horizon = runnable(fitted)
    sample = examples.subset(np.linspace(0, len(examples) - 1, _CHECKED_ROWS).astype(int))
    features = {feature: sample.feature(feature) for feature in horizon.features}
    prediction = horizon.run(features)
    given = features if prediction.weights is None else features | {"cluster": prediction.weights}
    expected = fitted.reference({name: given[name] for name in horizon.graph.inputs})
    error = prediction.distance(*expected)
    if not error <= EXPORT_TOLERANCE:
        raise RunError(
            f"{name} differs from scikit-learn's output by {error:.3g}, so nothing was written. "
            "Please report this, with your versions of scikit-learn, skl2onnx and onnxruntime."
        )
    rows = np.linspace(0, _CHECKED_ROWS - 1, _SELF_TEST_ROWS + 2).astype(int)[1:-1]
    return {
        "features": {feature: _shortest(values[rows]) for feature, values in features.items()},
        "mean": np.round(expected[0][rows].astype(float), 5).tolist(),
        "quantiles": np.round(expected[1][rows].astype(float), 5).tolist(),
    }


def _shortest(values: Floats) -> list[list[float]]:
    """The fewest digits that give the same float32 back."""
    return [[float(str(value)) for value in row] for row in values]


def _json(document: Any) -> bytes:
    text = json.dumps(document, indent=1, allow_nan=False)
    # Each list of numbers goes on one line.
    text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda found: "[" + " ".join(found[0][1:-1].split()) + "]", text)
    return (text + "\n").encode()
