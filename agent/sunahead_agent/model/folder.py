"""Opens a model folder, and refuses one that is damaged, too new or meant for another site."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sunahead_agent.errors import InputError
from sunahead_agent.features.catalogue import parse_feature
from sunahead_agent.features.window import Window
from sunahead_agent.forecast import OUTLOOK_HOURS
from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.external_data import has_external_data
from sunahead_agent.model.model import HorizonModel, Model, Target
from sunahead_agent.model.runtime import Graph
from sunahead_agent.observations.clear_day import BINS, ClearDayPrior
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.settings.site import Site
from sunahead_agent.settings.tables import BadSetting
from sunahead_agent.times import HOUR, MINUTE, QUARTER
from sunahead_agent.variables import IN_PLANE, VARIABLES

FORMAT_VERSION = 1
STARTER = Path(__file__).parent.parent / "starter"
SELF_TEST_TOLERANCE = 2e-3
"""How far a graph's output may lie from the stored one, in clear-sky index. Rounding varies."""
_SAME_PLACE = 0.5
"""A model still fits a site whose latitude and longitude differ from its own by so many degrees."""
_NOWHERE: dict[str, Any] = {"id": "nowhere", "latitude": 0.0, "longitude": 0.0}
"""The site at which a model of no one site is tried out."""
_AGAIN = "Copy the whole folder again, or train the model again."
_UPGRADE = "Upgrade Sunahead here, or train with the version that runs here."


def load_model(folder: Path, site: Site | None) -> Model:
    """Raises InputError, naming the file at fault, unless the model is fit to forecast for `site`.

    Without a site, all of its targets are loaded.
    """
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{path}: not found. Give the folder that `sunahead train --out` wrote.")
    manifest = _parse(path, _read(path))
    try:
        return _load(folder, manifest, site)
    except KeyError as error:
        raise InputError(f"{path}: the entry {error} is missing. {_AGAIN}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, BadSetting) as error:
        raise InputError(f"{path}: an entry has the wrong form ({error}). {_AGAIN}") from None


def _load(folder: Path, manifest: Mapping[str, Any], site: Site | None) -> Model:
    path = folder / "manifest.json"
    if manifest["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {manifest['format_version']!r}, "
            f"and this Sunahead reads {FORMAT_VERSION}. {_UPGRADE}"
        )
    site = site or Site(**(manifest["site"] or _NOWHERE), targets=tuple(manifest["targets"]))
    require_fit(path, manifest, site)
    if not is_plain_name(manifest["id"]):
        raise ValueError("id")
    slot = manifest["slot_minutes"] and int(manifest["slot_minutes"]) * MINUTE
    priors = {
        name: ClearDayPrior(int(prior["day"]), [float(value) for value in prior["values"]])
        for name, prior in manifest["clear_day"].items()
    }
    if slot not in (None, QUARTER, 2 * QUARTER, HOUR):
        raise ValueError("slot_minutes")
    if not all(name in IN_PLANE and len(prior.values) == BINS for name, prior in priors.items()):
        raise ValueError("clear_day")

    files = {name: _read_checked(folder, name, digest) for name, digest in manifest["files"].items()}
    centroids = _parse(folder / "centroids.json", files["centroids.json"])
    graphs: dict[str, Graph] = {}
    targets, blank = {}, SiteState(site, 0, {})
    for variable in site.targets:
        entry = manifest["targets"][variable]
        horizons = {}
        for kind in ("hour", "outlook"):
            name = entry[kind]["graph"]
            if name not in graphs:
                graphs[name] = _open_graph(folder / name, files[name])
            horizons[kind] = _horizon(folder / name, graphs[name], centroids["targets"][variable].get(kind))
            _self_test(folder / name, horizons[kind], entry[kind]["self_test"])
            _dry_run(folder / name, horizons[kind], kind, blank, variable)
        if unknown := set(entry["inputs"]) - set(VARIABLES):
            raise InputError(f"{path}: the input {min(unknown)!r} is not known here. {_UPGRADE}")
        targets[variable] = Target(tuple(entry["inputs"]), horizons["hour"], horizons["outlook"])
    return Model(manifest["id"], slot, targets, priors, manifest)


def _parse(path: Path, data: bytes) -> dict[str, Any]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. {_AGAIN}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: not a JSON object. {_AGAIN}")
    return document


def require_fit(path: Path | str, manifest: Mapping[str, Any], site: Site) -> None:
    """Raise InputError unless the model at `path` is for this site or for any, and has its targets."""
    if (theirs := manifest["site"]) is not None:
        east = (theirs["longitude"] - site.longitude + 180) % 360 - 180
        if theirs["id"] != site.id or max(abs(theirs["latitude"] - site.latitude), abs(east)) > _SAME_PLACE:
            raise InputError(
                f"{path}: trained for site {theirs['id']!r} at {theirs['latitude']}, {theirs['longitude']}, "
                f"not for {site.id!r} at {site.latitude}, {site.longitude}. Train with this site file."
            )
    if missing := [variable for variable in site.targets if variable not in manifest["targets"]]:
        raise InputError(
            f"{path}: the model forecasts {', '.join(manifest['targets'])}, but the site's targets include "
            f"{missing[0]}. Train again with this site file, or change `targets` in it."
        )


def is_plain_name(name: str) -> bool:
    """Whether a file of this name stays in its folder."""
    return bool(re.fullmatch(r"\w[\w.-]{0,127}", name))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {_AGAIN}") from None


def _read_checked(folder: Path, name: str, digest: str) -> bytes:
    if not is_plain_name(name):
        raise ValueError(f"the file name {name!r}")
    path = folder / name
    data = _read(path)
    # Git on Windows rewrites the line ends of text files.
    plain = data.replace(b"\r\n", b"\n") if name.endswith(".json") else data
    if hashlib.sha256(plain).hexdigest() != digest:
        raise InputError(f"{path}: its hash is not the one in manifest.json: it is cut or altered. {_AGAIN}")
    return data


def _open_graph(path: Path, data: bytes) -> Graph:
    try:
        if not has_external_data(data):
            return Graph(data)
    except Exception as error:  # the runtime's exceptions share no base class
        reason = " ".join(str(error).split())[-300:]
        raise InputError(
            f"{path}: the graph is too new for this onnxruntime, or damaged ({reason}). {_UPGRADE}"
        ) from None
    raise InputError(f"{path}: the graph refers to a file outside itself. Save it with its weights inside.")


def _horizon(path: Path, graph: Graph, clusters: Mapping[str, Any] | None) -> HorizonModel:
    try:
        horizon = HorizonModel(graph, Clusters(clusters) if clusters else None)
        for name in horizon.features:
            parse_feature(name)
    except KeyError:
        raise
    except LookupError as error:
        raise InputError(f"{path}: needs the feature {error}, which this agent lacks. {_UPGRADE}") from None
    return horizon


def _self_test(path: Path, horizon: HorizonModel, pairs: Mapping[str, Any]) -> None:
    features = {name: np.array(pairs["features"][name], np.float32) for name in horizon.features}
    expected = np.array(pairs["mean"], float), np.array(pairs["quantiles"], float)
    try:
        error = horizon.run(features).distance(*expected)
    except Exception as failure:
        raise InputError(f"{path}: the self-test could not run ({failure}). {_AGAIN}") from None
    if not error <= SELF_TEST_TOLERANCE:
        raise InputError(f"{path}: the self-test failed: its output is off by {error:.3g}. {_AGAIN}")


def _dry_run(path: Path, horizon: HorizonModel, kind: str, site_state: SiteState, variable: str) -> None:
    """The self-test brings its own features; this shows that the agent's fit the graph too."""
    try:
        prediction = horizon.predict(
            Window(site_state, variable, np.array([site_state.timeline.position(0)]))
        )
        slots = prediction.mean.shape[1]
        if kind == "hour":
            prediction.cluster()
            fits = slots in (1, 2, 4) and prediction.quantiles.shape == (1, slots + 1, 3)
        else:
            fits = slots == OUTLOOK_HOURS and prediction.quantiles.shape == (1, slots, 3)
    except Exception as failure:
        raise InputError(f"{path}: does not run on this agent's features ({failure}). {_UPGRADE}") from None
    if not fits:
        raise InputError(f"{path}: its output has the wrong shape for the {kind}. {_AGAIN}")
