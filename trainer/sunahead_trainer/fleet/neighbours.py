"""Finds a site's neighbours in a fleet's folder, and works out what each would have shared."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sunahead_agent.engine.surroundings import shared_position
from sunahead_agent.errors import InputError
from sunahead_agent.observations.neighbours import PLACE_KEPT, REACH_KM, distance_km, may_listen
from sunahead_agent.settings.file import Settings, load_settings
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.settings.site import Site
from sunahead_agent.times import MINUTE
from sunahead_trainer.evaluation.outside import SharedSkies
from sunahead_trainer.fleet.sites import SITE_FILE, find_sites, history_files
from sunahead_trainer.history.read import understand
from sunahead_trainer.parallel import run_all

log = logging.getLogger(__name__)

_USUAL = NeighbourSettings(nearest=10)
_RUN_UP = pd.Timedelta(days=60)
"""How much of a neighbour's earlier history is read, so that its clear-day curve has been learned."""


def listening(settings: Settings) -> NeighbourSettings:
    """Return whom a backtest with neighbours listens to: as the site file says, or else the ten nearest."""
    return settings.neighbours if settings.neighbours.count else _USUAL


def neighbours_skies(folder: Path, settings: Settings, times: pd.DatetimeIndex) -> list[SharedSkies]:
    """Return the skies of each site in `folder` that could be picked as a neighbour during `times`.

    A site is read only as far as a place is free for it, which is never if enough nearer ones always share.
    """
    wanted, found = listening(settings), []
    histories = _histories(_candidates(folder, settings.site, wanted))
    minutes = np.arange(times[0].timestamp(), times[-1].timestamp() + MINUTE, MINUTE)
    places = np.full(len(minutes), wanted.count)
    while len(free := np.flatnonzero(places > 0)):
        span = slice(times[0] - _RUN_UP, pd.Timestamp(minutes[free[-1]] + MINUTE, unit="s", tz="UTC"))
        jobs = [(table[span], site) for table, site in itertools.islice(histories, places[free[-1]])]
        if not jobs:
            break
        for skies in run_all(SharedSkies, jobs, "Neighbours"):
            if skies.times:
                found.append(skies)
                shared = np.append(-np.inf, skies.times)
                places -= minutes - shared[np.searchsorted(shared, minutes, side="right") - 1] <= PLACE_KEPT
    if not found:
        reach = "is named by `sites` under [neighbours]" if wanted.sites else f"lies within {REACH_KM:.0f} km"
        log.warning(
            "%s: no other site %s and has readings of this time, so there are no neighbours.", folder, reach
        )
    return found


def _histories(candidates: Sequence[tuple[Path, Settings]]) -> Iterator[tuple[pd.DataFrame, Site]]:
    """Read each one's history when it is asked for, and pass over those that cannot be read."""
    for path, theirs in candidates:
        try:
            yield understand(history_files(path), theirs).table, theirs.site
        except InputError as error:
            log.warning("The neighbour %s is left out: %s", theirs.site.id, error)


def _candidates(folder: Path, site: Site, wanted: NeighbourSettings) -> Sequence[tuple[Path, Settings]]:
    """Return the folder and settings of each site that may be listened to, nearest first."""
    found: dict[str, tuple[float, str, Path, Settings]] = {}
    for path in find_sites(folder):
        theirs = load_settings(path / SITE_FILE)
        name, distance = theirs.site.id, distance_km(site, *shared_position(theirs.site))
        if may_listen(site, wanted, name, distance):
            if name in found:
                raise InputError(f"{found[name][2]} and {path} share the site id {name!r}. Change one.")
            found[name] = distance, name, path, theirs
    if missing := [name for name in wanted.sites if name not in found and name != site.id]:
        log.warning("%s has no site with the id %s, which [neighbours] names.", folder, ", ".join(missing))
    return [(path, theirs) for _, _, path, theirs in sorted(found.values())]
