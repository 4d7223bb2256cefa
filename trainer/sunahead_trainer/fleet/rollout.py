"""Pushes to a fleet: canaries first, and then all the rest at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_trainer.fleet.sites import MODEL, SITE_FILE, Outcome, each
from sunahead_trainer.remote.archive import ModelArchive, pack
from sunahead_trainer.remote.client import ControlClient, Refused, Silent, as_table, connect, printable
from sunahead_trainer.remote.commands import leave, push
from sunahead_trainer.remote.keys import Key

IN_USE = ("pushed", "skipped")
"""In these states a site has the model that was meant for it."""
AT_ONCE = 32
"""This many sites are served side by side, each on a connection of its own."""


@dataclass(frozen=True)
class Rollout:
    """One push to many sites."""

    key: Key
    settings: Callable[[Path], Settings]
    patience: float
    shared: ModelArchive | None
    """One model for every site, in place of each one's own."""
    leave: bool
    force: bool
    faults: Mapping[Path, str]
    """Sites that must not be pushed to, with the reason."""

    def run(self, sites: Sequence[Path], canaries: int, chosen: Sequence[Path] = ()) -> Iterator[Outcome]:
        """The `chosen` must all take their model. Without any, the first `canaries` that are online must."""
        rest = [*chosen, *(site for site in sites if site not in chosen)]
        absent: list[Path] = []
        needed = len(chosen) or canaries
        while needed and rest:
            batch, rest = {site.name: site for site in rest[:needed]}, rest[needed:]
            stop = None
            for outcome in each(list(batch.values()), lambda site: self._push(site, canary=True), AT_ONCE):
                if outcome.state in IN_USE:
                    needed -= 1
                elif chosen or outcome.state in ("refused", "silent"):  # the model may be what silenced it
                    stop = outcome.site
                elif outcome.state == "offline":
                    absent.append(batch[outcome.site])
                    continue
                yield outcome._replace(detail=f"(canary) {outcome.detail}")
            if stop:
                detail = f"the canary {stop} did not take its model. Mend that, or choose another --canary."
                yield from (Outcome(site.name, "held", detail) for site in (*absent, *rest))
                return
        yield from each([*absent, *rest], lambda site: self._push(site, canary=False), AT_ONCE)

    def _push(self, site: Path, canary: bool) -> Outcome:
        if site in self.faults:
            raise InputError(self.faults[site])
        settings, archive = self.settings(site / SITE_FILE), self.shared or pack(site / MODEL)
        with connect(settings, self.patience) as client:
            return Outcome(
                site.name, *(self._settled(client, archive) or self._deliver(client, archive, canary))
            )

    def _settled(self, client: ControlClient, archive: ModelArchive) -> tuple[str, str] | None:
        """The outcome, where the site has had this model before."""
        if self.force:
            return None
        if client.updates.get("digest") == archive.digest and client.updates.get("source") == "pushed":
            return "skipped", f"model {archive.model} was already in use"
        verdict = as_table(client.updates.get("last_verdict"))
        if verdict.get("digest") == archive.digest and verdict.get("outcome") == "rolled_back":
            cause = printable(verdict.get("reason"))
            return "refused", f"the site rolled model {archive.model} back: {cause}. --force sends it again."
        return None

    def _deliver(self, client: ControlClient, archive: ModelArchive, canary: bool) -> tuple[str, str]:
        # Of a site with no status, the broker may only be slow to tell; but no one waits for it as a canary.
        if client.status == "online" or not (client.status or canary or self.leave):
            try:
                return "pushed", push(client, self.key, archive)
            except Refused as refusal:
                return "refused", printable(refusal.answer.get("reason"))
            except Silent as silence:
                if canary or not self.leave:
                    return "silent", str(silence)
        if self.leave and not canary:
            return "waiting", leave(client, self.key, archive)
        return "offline", client.why_silent()
