"""The commands that change a site's model. Each returns a sentence that says what was done."""

from collections.abc import Callable
from typing import Any

from sunahead_agent.errors import RunError
from sunahead_agent.model.folder import load_model
from sunahead_agent.updates.protocol import COMMAND, withdrawal
from sunahead_trainer.remote.archive import ModelArchive
from sunahead_trainer.remote.client import ControlClient, Refused, printable
from sunahead_trainer.remote.keys import Key


def push(
    client: ControlClient,
    key: Key,
    archive: ModelArchive,
    on_progress: Callable[[int], object] = lambda _: None,
) -> str:
    """`on_progress` hears how many pieces are left."""
    answer = client.ask(key, archive.command(), archive.pieces, on_progress)
    if client.waiting:  # it can no longer be carried out
        withdraw(client)
    if answer.get("digest") != archive.digest:
        raise RunError(
            f"{client.site.id} took the push, but has changed its model since. See `sunahead status`."
        )
    return _said(answer)


def leave(client: ControlClient, key: Key, archive: ModelArchive) -> str:
    """Leave a push with the broker, as retained messages. It is checked here and read back."""
    load_model(archive.folder, client.site)
    trusted = client.updates.get("keys")
    if isinstance(trusted, list) and key.fingerprint not in trusted:
        raise RunError(
            f"{client.site.id} would refuse the push: when last online it trusted "
            f"{printable(' and '.join(map(str, trusted))) or 'no key'}, and this key is {key.fingerprint}."
        )
    if client.waiting:
        withdraw(client)
    challenge = client.updates.get("challenge")
    identity, command = client.signed(key, archive.command() | {"waiting": True}, challenge)
    messages = [command, *(client.piece(identity, *piece) for piece in enumerate(archive.pieces))]
    for message in messages:
        client.send(message._replace(retained=True), wait=True)
    sent = {message.topic: message.payload for message in messages}
    if client.retained(list(sent)) != sent:
        for message in withdrawal(client.site, len(archive.pieces)):
            client.send(message, wait=True)
        raise RunError(
            f"the broker has not kept the push for {client.site.id}, so nothing waits. Check that this user "
            f"may write and read {client.site.topic('control/#')}, and that the broker takes 65 kB."
        )
    said = f"model {archive.model} is not in use yet: the push waits on the broker until the site connects"
    if challenge is None:
        said += (
            ". The broker holds no word from the site, so only one that has never had a command will take it"
        )
    return said


def withdraw(client: ControlClient) -> str:
    """Take a waiting push off the broker."""
    if not client.waiting:
        raise RunError(f"no push is waiting for {client.site.id}.")
    pieces, model = client.waiting.get("pieces"), printable(client.waiting.get("model"))
    for message in withdrawal(client.site, len(pieces) if isinstance(pieces, list) else 0):
        client.send(message, wait=True)
    if client.retained([client.site.topic(COMMAND)]):
        raise RunError(
            f"the broker still holds the waiting push of model {model}. "
            f"Check that this user may write to {client.site.topic('control/#')}."
        )
    client.waiting = {}
    return f"the waiting push of model {model} is withdrawn"


def roll_back(client: ControlClient, key: Key) -> str:
    """Return the site to its previous model."""
    # The command names the model to leave, so that however often it is sent, it goes back one step.
    digest = client.updates.get("digest")
    try:
        return _said(client.ask(key, {"action": "rollback", "digest": digest}))
    except Refused as refusal:
        if digest is not None or refusal.cause != "changed":
            raise
        # The broker held no health message to take the model from; the refusal has named it.
        return _said(client.ask(key, {"action": "rollback", "digest": refusal.answer.get("digest")}))


def _said(answer: dict[str, Any]) -> str:
    said = printable(answer.get("reason"))
    if answer.get("unsaved"):
        said += f". The site cannot write its disk ({printable(answer['unsaved'])}), so a restart undoes this"
    return said
