"""Pushes to a fleet: canaries first, and then all the rest at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_trainer.desk.commands import leave, push
from sunahead_trainer.desk.keys import Key
from sunahead_trainer.desk.link import Link, Refused, Silent, as_table, connect, printable
from sunahead_trainer.desk.parcel import Parcel, pack
from sunahead_trainer.fleet.sites import MODEL, SITE_FILE, Outcome, each

IN_USE = ("pushed", "skipped")
AT_ONCE = 32


@dataclass(frozen=True)
class Rollout:
    key: Key
    settings: Callable[[Path], Settings]
    patience: float
    shared: Parcel | None
    """One model for every site, in place of each one's own."""
    leave: bool
    force: bool
    faults: Mapping[Path, str]
    """Sites that must not be pushed to, with the reason."""

    def run(self, sites: Sequence[Path], canaries: int, chosen: Sequence[Path] = ()) -> Iterator[Outcome]:
        """The `chosen` must all take their model. Without any, the first `canaries` that answer must."""
        rest = [*chosen, *(site for site in sites if site not in chosen)]
        absent: list[Path] = []
        needed = len(chosen) or canaries
        while needed and rest:
            batch, rest = {site.name: site for site in rest[:needed]}, rest[needed:]
            stop = None
            for outcome in each(list(batch.values()), lambda site: self._push(site, False), AT_ONCE):
                if outcome.state in IN_USE:
                    needed -= 1
                elif chosen or outcome.state == "refused":
                    stop = outcome.site
                elif outcome.state == "silent" and self.leave:
                    absent.append(batch[outcome.site])
                    continue
                yield outcome._replace(detail=f"(canary) {outcome.detail}")
            if stop:
                for site in (*absent, *rest):
                    yield Outcome(
                        site.name, "held", f"not pushed, as the canary {stop} did not take its model"
                    )
                return
        yield from each([*absent, *rest], lambda site: self._push(site, self.leave), AT_ONCE)

    def _push(self, site: Path, may_leave: bool) -> Outcome:
        if site in self.faults:
            raise InputError(self.faults[site])
        settings, parcel = self.settings(site / SITE_FILE), self.shared or pack(site / MODEL)
        with connect(settings, self.patience) as link:
            return Outcome(site.name, *self._deliver(link, parcel, may_leave))

    def _deliver(self, link: Link, parcel: Parcel, may_leave: bool) -> tuple[str, str]:
        verdict = as_table(link.updates.get("last_verdict"))
        if not self.force:
            if link.updates.get("digest") == parcel.digest and link.updates.get("source") == "pushed":
                return "skipped", f"model {parcel.model} was already in use"
            if verdict.get("digest") == parcel.digest and verdict.get("outcome") == "rolled_back":
                cause = printable(verdict.get("reason"))
                return (
                    "refused",
                    f"the site rolled model {parcel.model} back: {cause}. --force sends it again.",
                )
        silence = link.why_silent()
        # A fleet does not wait for each site that the broker knows to be offline.
        if link.status == "online" or not (link.status or self.leave):
            try:
                return "pushed", push(link, self.key, parcel)
            except Refused as refusal:
                return "refused", printable(refusal.answer.get("reason"))
            except Silent as error:
                silence = str(error)
        return ("waiting", leave(link, self.key, parcel)) if may_leave else ("silent", silence)
