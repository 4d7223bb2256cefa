"""The fleet's folder, and work on many of its sites at once.

FOLDER/<name>/site.toml    the site file
FOLDER/<name>/history*     its history: files, or a folder of them
FOLDER/<name>/model/       written by `fleet train`, read by `fleet push`
"""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from sunahead_agent.errors import InputError, RunError
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.tables import nearest

log = logging.getLogger(__name__)

SITE_FILE, MODEL = "site.toml", "model"
_DATA_ENDINGS = (".csv", ".csv.gz", ".tsv", ".xlsx", ".parquet")


class Outcome(NamedTuple):
    """What became of one site: a word for its state, and a sentence."""

    site: str
    """The name of its folder."""
    state: str
    detail: str


def find_sites(folder: Path, only: Sequence[str] | None = None) -> list[Path]:
    """The sites' folders, by name."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Give the one that holds a folder for each site.")
    sites = sorted(path.parent for path in folder.glob(f"[!.]*/{SITE_FILE}"))
    if not sites:
        raise InputError(
            f"{folder}: holds no site. Give each a folder in it, with its {SITE_FILE} and history."
        )
    for other in sorted(folder.glob("[!.]*/history*")):
        if other.parent not in sites:
            log.warning("%s has no %s, and is left out.", other.parent, SITE_FILE)
    return named(sites, only) if only else sites


def named(sites: Sequence[Path], names: Sequence[str]) -> list[Path]:
    """Return the sites with these folder names. Raises InputError for a name that none has."""
    by_name = {site.name: site for site in sites}
    for name in names:
        if name not in by_name:
            raise InputError(f"the fleet has no site folder {name!r}. {nearest(name, by_name)}")
    return [by_name[name] for name in dict.fromkeys(names)]


def twins(sites: Sequence[Path]) -> dict[Path, str]:
    """The folders that name the same site on the same broker as another, each with a message."""
    found: dict[tuple[str, str, int], list[Path]] = {}
    for site in sites:
        with contextlib.suppress(InputError):
            settings = load_settings(site / SITE_FILE)
            found.setdefault((settings.site.id, settings.mqtt.host, settings.mqtt.port), []).append(site)
    return {
        site: f"{' and '.join(other.name for other in group)} share the site id {key[0]!r}. Change one."
        for key, group in found.items()
        if len(group) > 1
        for site in group
    }


def history_files(site: Path) -> list[Path]:
    """Those named history*, or else the data files beside the site file."""
    roots = sorted(site.glob("history*")) or sorted(
        path for path in site.glob("[!.]*") if path.name.lower().endswith(_DATA_ENDINGS)
    )
    if not roots:
        raise InputError(f"{site}: holds no history. Put it there as history.csv, or in a folder `history`.")
    return roots


def reason(error: Exception) -> str:
    """Put any failure into a sentence for the table."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return f"{type(error).__name__}: {error}"


def each(sites: Sequence[Path], work: Callable[[Path], Outcome], at_once: int) -> Iterator[Outcome]:
    """Yields outcomes as they come. One site's failure, of any kind, stops no other."""

    def guarded(site: Path) -> Outcome:
        try:
            return work(site)
        except Exception as error:
            return Outcome(site.name, "failed", reason(error))

    pool = ThreadPoolExecutor(at_once)
    try:
        for future in as_completed([pool.submit(guarded, site) for site in sites]):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
