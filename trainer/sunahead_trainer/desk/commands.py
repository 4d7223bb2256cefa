"""The commands that change a site's model. Each returns a sentence that says what was done."""

from collections.abc import Callable
from typing import Any

from sunahead_agent.errors import RunError
from sunahead_agent.model.folder import load_model
from sunahead_agent.updates.protocol import withdrawal
from sunahead_trainer.desk.keys import Key
from sunahead_trainer.desk.link import Link, Refused, printable
from sunahead_trainer.desk.parcel import Parcel


def push(link: Link, key: Key, parcel: Parcel, on_progress: Callable[[int], object] = lambda _: None) -> str:
    """`on_progress` hears how many pieces are left."""
    answer = link.ask(key, parcel.command(), parcel.pieces, on_progress)
    if link.waiting:  # it can no longer be carried out
        withdraw(link)
    if answer.get("digest") != parcel.digest:
        raise RunError(
            f"{link.site.id} took the push, but has changed its model since. See `sunahead status`."
        )
    return _said(answer)


def leave(link: Link, key: Key, parcel: Parcel) -> str:
    """Leave a push with the broker, as retained messages. No answer will come, so it is checked here."""
    load_model(parcel.folder, link.site)
    trusted = link.updates.get("keys")
    if isinstance(trusted, list) and key.fingerprint not in trusted:
        raise RunError(
            f"{link.site.id} would refuse the push: when last online it trusted "
            f"{printable(' and '.join(map(str, trusted))) or 'no key'}, and this key is {key.fingerprint}."
        )
    if link.waiting:
        withdraw(link)
    challenge = link.updates.get("challenge")
    identity, command = link.signed(key, parcel.command() | {"waiting": True}, challenge)
    for message in (command, *(link.piece(identity, *piece) for piece in enumerate(parcel.pieces))):
        link.send(message._replace(retained=True), wait=True)
    said = f"model {parcel.model} is not in use yet: the push waits on the broker until the site connects"
    if challenge is None:
        said += (
            ". The broker holds no word from the site, so only one that has never had a command will take it"
        )
    return said


def withdraw(link: Link) -> str:
    if not link.waiting:
        raise RunError(f"no push is waiting for {link.site.id}.")
    pieces, model = link.waiting.get("pieces"), printable(link.waiting.get("model"))
    for message in withdrawal(link.site, len(pieces) if isinstance(pieces, list) else 0):
        link.send(message, wait=True)
    link.waiting = {}
    return f"the waiting push of model {model} is withdrawn"


def roll_back(link: Link, key: Key) -> str:
    # The command names the model to leave, so that however often it is sent, it goes back one step.
    digest = link.updates.get("digest")
    try:
        return _said(link.ask(key, {"action": "rollback", "digest": digest}))
    except Refused as refusal:
        if digest is not None or refusal.cause != "changed":
            raise
        # The broker held no health message to take the model from; the refusal has named it.
        return _said(link.ask(key, {"action": "rollback", "digest": refusal.answer.get("digest")}))


def _said(answer: dict[str, Any]) -> str:
    said = printable(answer.get("reason"))
    if answer.get("unsaved"):
        said += f". The site cannot write its disk ({printable(answer['unsaved'])}), so a restart undoes this"
    return said
