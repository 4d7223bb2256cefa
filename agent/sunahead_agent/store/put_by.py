"""Keeps what was learned under other settings, so that a mistake in the site file destroys nothing.

A snapshot's parts fall into sets, each of which holds on one *basis*. Every part holds for one
geometry, some for one target there, and some of those for one model. When a basis changes, the set that
no longer holds is put by, as one more part of the snapshot. When its basis returns, so does the set.
"""

import json
from typing import NamedTuple

from sunahead_agent.engine.snapshot import MODEL_PARTS, Snapshot

_TARGET_PARTS = ("limited", "lasting_correction")
"""These kinds of part belong to a target, under any model."""
_PREFIX = "put_by/"
"""Such a part is a running number, and the set as JSON text, which takes less memory than its values."""
_MOST_BYTES = 2**20
"""Beyond this the oldest sets go. A set takes up to some 200 kB, and little if its basis did not last."""


class Recalled(NamedTuple):
    """What an engine can go on from."""

    parts: Snapshot
    others: Snapshot
    """All that does not hold at present, put by."""
    geometry_returned: bool


def succeeding(earlier: Snapshot, present: Snapshot) -> Snapshot:
    """Return `present`, with all of `earlier` that it does not replace put by."""
    holding = _sets(present)
    displaced = {basis: parts for basis, parts in _sets(earlier).items() if basis not in holding}
    return present | _with_sets(earlier, displaced)


def has_returned(snapshot: Snapshot) -> bool:
    """Return whether a set that was put by holds again."""
    return any(_PREFIX + basis in snapshot for basis in _sets(snapshot))


def recall(saved: Snapshot, present: Snapshot, cold: Snapshot) -> Recalled:
    """Pick from `saved` what holds for an engine whose snapshot is `present`.

    A part that was lost to damage is taken from `cold`, the snapshot of an engine that knows nothing.
    """
    if not saved:
        return Recalled({}, {}, False)
    saved = {"geometry": present["geometry"], "model": present["model"]} | saved
    sets, blank, parts = _sets(saved), _sets(cold), Snapshot()
    returned = _PREFIX + _geometry(present) in saved
    for basis in _sets(present):
        if put_by := saved.pop(_PREFIX + basis, None):
            sets[basis] = json.loads(put_by[1])
        if basis in sets:
            parts |= blank.get(basis, {}) | sets.pop(basis)
    if "geometry" not in parts:  # the engine can still use some of another geometry's, such as the weather
        parts |= sets.pop(_geometry(saved))
    return Recalled(parts | {"model": present["model"]}, _with_sets(saved, sets), returned)


def as_unusable(snapshot: Snapshot, names: list[str]) -> Snapshot:
    """Return the snapshot with these parts put by, under a basis that never returns."""
    rest = {name: part for name, part in snapshot.items() if name not in names}
    return rest | _with_sets(rest, {"unusable": {name: snapshot[name] for name in names}})


def _sets(snapshot: Snapshot) -> dict[str, Snapshot]:
    """Sort the parts that are not put by into sets, by their basis."""
    sets: dict[str, Snapshot] = {}
    geometry = _geometry(snapshot)
    for name, part in snapshot.items():
        if not name.startswith(_PREFIX):
            kind, _, rest = name.partition("/")
            target = rest.partition("/")[0]
            basis = f"{geometry} {target}" if kind in (*MODEL_PARTS, *_TARGET_PARTS) else geometry
            if kind in MODEL_PARTS:
                basis += f" {snapshot.get('model')}"
            sets.setdefault(basis, {})[name] = part
    return sets


def _geometry(snapshot: Snapshot) -> str:
    """Return the geometry as text, in which a tilt of 30 and one of 30.0 are the same."""
    return json.dumps(json.loads(json.dumps(snapshot.get("geometry")), parse_int=float))


def _with_sets(snapshot: Snapshot, sets: dict[str, Snapshot]) -> Snapshot:
    """Return the parts that the snapshot has put by, and these sets with them, as far as there is room."""
    put_by = {name: part for name, part in snapshot.items() if name.startswith(_PREFIX)}
    number = max((number for number, _ in put_by.values()), default=0) + 1
    for basis, parts in sets.items():
        put_by.setdefault(_PREFIX + basis, [number, json.dumps(parts, separators=(",", ":"))])
    while sum(len(text) for _, text in put_by.values()) > _MOST_BYTES:
        del put_by[min(put_by, key=lambda name: put_by[name][0])]
    return put_by
