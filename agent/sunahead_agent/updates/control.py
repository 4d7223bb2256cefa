"""Carries out the commands that arrive on the control topics, and answers each."""

import contextlib
import json
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sunahead_agent.engine.engine import Engine
from sunahead_agent.forecast import Issue
from sunahead_agent.messages import Message, json_message
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings
from sunahead_agent.updates import protocol
from sunahead_agent.updates.keys import TrustedKeys
from sunahead_agent.updates.model_stack import ModelStack
from sunahead_agent.updates.model_store import ModelStore, new_challenge, remove
from sunahead_agent.updates.pages import page
from sunahead_agent.updates.protocol import Refusal
from sunahead_agent.updates.transfer import Transfer

log = logging.getLogger(__name__)

StoredMinutes = Callable[[int, int], Iterator[tuple[int, dict[str, float]]]]
"""Yields the end of each stored minute from `start` to `end`, both included, with its means; oldest first."""
KeptWeather = Callable[[int, int, int], Mapping[str, Any]]
"""Returns a page of the weather forecasts issued from `start` to `end`, which follows on from `after`."""
_PIECES_ASKED_FOR = 4
"""The sender is asked for this many pieces at a time, which bounds what waits in the agent's memory."""
_LONGEST_PIECE_NUMBER = 8
"""A piece's number has at most this many digits; a longer one is not even parsed."""
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)
"""These are raised by a command whose fields are missing or of the wrong type."""
_INTERRUPTED = "the agent stopped while it checked the model. Look at its log before you push this one again."


class Command(NamedTuple):
    """A command whose signature has been checked."""

    id: str
    fields: Mapping[str, Any]


class Control:
    """The agent's end of the control protocol. It decides which model the engine uses."""

    def __init__(
        self,
        settings: Settings,
        model_folder: Path | None,
        minutes: StoredMinutes,
        weather: KeptWeather = lambda *_: {},
    ) -> None:
        self._site = site = settings.site
        self._minutes = minutes
        self._weather = weather
        self._keys = TrustedKeys(settings.updates.public_keys)
        self._model_store = ModelStore(settings.agent.state_dir / "models" / site.id)
        self._stack = ModelStack(settings, model_folder, self._model_store)
        self._push: tuple[Command, Transfer] | None = None
        self._waiting_refused: str | None = None
        # In this order, so that a waiting push's command comes before its pieces.
        self.topics = [site.topic(protocol.COMMAND), site.topic(f"{protocol.PIECE}/+")]

    def startup_model(self) -> Model:
        """Return the model to begin with. Raises InputError if the one given by `--model` is unusable."""
        model = self._stack.start()
        if self._keys.fingerprints:
            self._model_store.note()
            if self._model_store.error:  # then the stored challenge may be one that was already spent
                self._model_store.note(challenge=new_challenge(), untouched=False)
        return model

    def on_message(self, message: Message, engine: Engine) -> list[Message]:
        """Take in a command or a piece of a model, and return the messages to send back."""
        if not message.payload:  # a waiting push is being cleared
            return []
        if message.topic == self.topics[0]:
            return self._on_command(message, engine)
        number = message.topic.rpartition("/")[2]
        if not self._push or not message.payload.startswith(self._push[0].id.encode()):
            return []
        if not (number.isascii() and number.isdigit() and len(number) <= _LONGEST_PIECE_NUMBER):
            return []
        command, transfer = self._push

        def take_piece() -> dict[str, Any]:
            transfer.add(int(number), message.payload[protocol.ID_LENGTH :])
            return self._continue_push(command, transfer, engine)

        return self._attempt(command, take_piece)

    def on_forecasts(self, forecasts: Sequence[Issue], engine: Engine) -> list[Message]:
        """Let a model's probation see each forecast and outlook as soon as it is issued."""
        self._stack.on_forecasts(forecasts, engine)
        if self._model_store.error:
            self._model_store.note()
        return []

    def health(self) -> dict[str, Any]:
        """Return what the health message holds under `updates`."""
        record = self._model_store.record
        return self._stack.health() | {
            "keys": self._keys.fingerprints,
            "challenge": record.challenge,
            "last_command": record.last_command,
            "last_verdict": record.last_verdict,
            "waiting_refused": self._waiting_refused,
            "set_aside": list(self._model_store.set_aside),
            "error": self._model_store.error,
        }

    def _on_command(self, message: Message, engine: Engine) -> list[Message]:
        signature, text = protocol.split(message.payload)
        identity = protocol.short_hash(text)
        try:
            self._keys.check(signature, text)
            if self._push and self._push[0].id == identity:
                return [self._answer(identity, self._progress(self._push[1]) | {"asked": True})]
            command = Command(identity, self._admit(text))
        except Refusal as refusal:
            # Nothing is written and no challenge is spent, so a stranger can neither wear nor block a site.
            if identity != (self._model_store.record.last_command or {}).get("command"):  # else only a repeat
                log.warning("A command was refused: %s", refusal.reason)
                if message.retained:
                    self._waiting_refused = refusal.reason
            answer = {"state": "refused", "cause": refusal.cause, "reason": refusal.reason}
            return [self._answer(identity, answer | {"last_command": self._model_store.record.last_command})]
        return self._attempt(command, lambda: self._carry_out(command, engine))

    def _admit(self, text: bytes) -> dict[str, Any]:
        """Return a signed command's fields, unless it is for another site or has been used before."""
        try:
            fields = json.loads(text)
            if fields["protocol"] != protocol.VERSION:
                raise Refusal("protocol", f"this agent speaks protocol {protocol.VERSION}. Upgrade Sunahead.")
            site, challenge = fields["site"], fields["challenge"]
        except _MALFORMED as error:
            raise _malformed(error) from None
        if site != self._site.id:
            raise Refusal("site", f"the command was signed for site {site!r:.70}, not {self._site.id!r}.")
        record = self._model_store.record
        if challenge != record.challenge and not (challenge is None and record.untouched):
            raise Refusal(
                "replay",
                "the command is a replay, or another came first: its challenge is spent. Send it anew.",
            )
        return fields

    def _attempt(self, command: Command, work: Callable[[], dict[str, Any]]) -> list[Message]:
        """However the work ends, short of waiting for pieces, the command is spent and answered."""
        try:
            try:
                answer = work()
            except OSError as error:
                cause = f"the site cannot use {error.filename or self._model_store.folder}: {error.strerror}"
                raise Refusal("disk", f"{cause}. Free some space there, or mend the disk.") from None
            except _MALFORMED as error:
                raise _malformed(error) from None
        except Refusal as refusal:
            log.warning("A %s was refused: %s", command.fields.get("action"), refusal.reason)
            answer = self._spend(command, "refused", refusal.reason, refusal.cause)
        messages = [self._answer(command.id, answer)]
        if answer["state"] != "receiving" and command.fields.get("action") == "push":
            self._push = self._waiting_refused = None
            with contextlib.suppress(OSError):
                remove(self._model_store.draft)
                remove(self._model_store.incoming)
            if command.fields.get("waiting"):
                messages += protocol.withdrawal(self._site, len(command.fields["pieces"]))
        return messages

    def _carry_out(self, command: Command, engine: Engine) -> dict[str, Any]:
        fields = command.fields
        if fields["action"] in ("pull", "pull_weather"):
            span, of_readings = (int(fields["start"]), int(fields["end"])), fields["action"] == "pull"
            found = page(self._minutes(*span)) if of_readings else self._weather(*span, int(fields["after"]))
            self._model_store.note(challenge=new_challenge(), untouched=False)
            return {"state": "done", **found}
        self._push = None
        if fields["action"] == "rollback":
            if fields["digest"] != self._stack.digest:
                raise Refusal("changed", f"the site has meanwhile changed to model {engine.model.id}.")
            self._stack.roll_back(engine, lambda said: self._outcome(command, "done", said))
            return self._done()
        if fields["action"] != "push":
            raise Refusal("protocol", f"this agent cannot {fields['action']!r:.40}. Upgrade Sunahead there.")
        if self._stack.holds(fields["digest"]):
            return self._spend(command, "done", f"model {engine.model.id} was already in use")
        if self._model_store.error:
            self._model_store.commit()
        self._push = command, Transfer(fields, self._model_store.incoming)
        return self._continue_push(*self._push, engine)

    def _continue_push(self, command: Command, transfer: Transfer, engine: Engine) -> dict[str, Any]:
        if transfer.missing:
            return self._progress(transfer)
        transfer.unpack(self._model_store.draft)
        # Spent first: a waiting push whose graph crashes the runtime must not do so at every start.
        self._model_store.commit(**self._outcome(command, "refused", _INTERRUPTED, "interrupted"))
        self._stack.adopt_draft(engine, lambda said: self._outcome(command, "done", said))
        return self._done()

    def _progress(self, transfer: Transfer) -> dict[str, Any]:
        missing = transfer.missing
        return {"state": "receiving", "left": len(missing), "send": missing[:_PIECES_ASKED_FOR]}

    def _outcome(self, command: Command, state: str, reason: str, cause: str | None = None) -> dict[str, Any]:
        """Return the changes to the record by which a command is spent."""
        outcome = {"command": command.id, "action": str(command.fields.get("action"))[:40], "state": state}
        last = outcome | {"cause": cause, "reason": reason}
        return {"challenge": new_challenge(), "untouched": False, "last_command": last}

    def _spend(self, command: Command, state: str, reason: str, cause: str | None = None) -> dict[str, Any]:
        changes = self._outcome(command, state, reason, cause)
        self._model_store.note(**changes)
        return changes["last_command"]

    def _done(self) -> dict[str, Any]:
        outcome = self._model_store.record.last_command
        assert outcome
        log.info("After a %s, %s.", outcome["action"], outcome["reason"])
        return outcome | {"unsaved": self._model_store.error}

    def _answer(self, identity: str, answer: Mapping[str, Any]) -> Message:
        now = {
            "command": identity,
            "challenge": self._model_store.record.challenge,
            "digest": self._stack.digest,
        }
        return json_message(self._site.topic(protocol.ANSWER), {**answer, **now})


def _malformed(error: Exception) -> Refusal:
    return Refusal("protocol", f"the command has the wrong form ({error!r:.200}). Send it with `sunahead`.")
