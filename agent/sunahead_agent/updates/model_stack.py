"""Which model is in use, and those that stand behind it.

Pushed models form a stack on the one that the agent was started with. A push adds to the top, and a
rollback takes from it. No more than two are loaded at any time.
"""

import contextlib
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sunahead_agent.engine.engine import Engine
from sunahead_agent.errors import InputError
from sunahead_agent.forecast import Issue
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import format_time
from sunahead_agent.updates.model_store import ModelStore
from sunahead_agent.updates.probation import Probation
from sunahead_agent.updates.protocol import Refusal, model_digest

log = logging.getLogger(__name__)

_KEPT = 5
"""This many pushed models stay on disk, to be rolled back to."""
Outcome = Callable[[str], dict[str, Any]]
"""Given what was done, the changes that go into the record with the switch."""


class ModelStack:
    """Switches the engine between models, on a push, a rollback or a probation's verdict."""

    def __init__(self, settings: Settings, base: Path | None, model_store: ModelStore) -> None:
        self._site = settings.site
        self._probation_hours = settings.updates.probation_hours
        self._base = base
        self._model_store = model_store
        self._probation: Probation | None = None
        self._previous: Model | None = None
        self.digest = ""
        """Of the model in use."""

    def start(self) -> Model:
        """The newest pushed model that is sound, or else the base. Only a bad base raises InputError."""
        model, depth = self._first_sound(0)
        record = self._model_store.record
        if depth:
            self._model_store.note(models=record.models[:-depth], probation=None)
        elif record.probation and record.models and self._probation_hours:
            try:
                self._probation = Probation(int(record.probation["depth"]), record.probation)
            except (LookupError, TypeError, ValueError, AttributeError):
                log.warning("The saved scores of the probation are damaged, so it begins again.")
                self._probation = Probation(1)
            self._load_previous()
        if self._model_store.record.models:
            log.info("The pushed model %s is used in place of %s.", model.id, self._base or "the starter")
        self.digest = model_digest(model.manifest)
        return model

    def holds(self, digest: str) -> bool:
        """Whether this model is in use, and will be after a restart with any arguments."""
        return digest == self.digest and bool(self._model_store.record.models)

    def adopt_draft(self, engine: Engine, outcome: Outcome) -> None:
        """Check the new model and switch to it. After a Refusal or OSError, all is as it was."""
        self._previous = None
        try:
            model = self._check_draft()
            digest = model_digest(model.manifest)
            same = digest == self.digest
            probation = Probation(1) if self._probation_hours and not same else None
            entry = self._model_store.keep_draft(digest)._replace(proven=probation is None)
            older = [other for other in self._model_store.record.models if not other.folder.endswith(digest)]
            said = f"model {model.id} is in use"
            if probation:
                said += f", on probation against {engine.model.id}"
            self._model_store.commit(
                models=(*older, entry)[-_KEPT:], probation=probation and probation.state(), **outcome(said)
            )
        except (Refusal, OSError):
            self._load_previous()
            raise
        self._probation, self._previous = probation, engine.model if probation else None
        if not same:
            self._use(model, engine)

    def roll_back(self, engine: Engine, outcome: Outcome) -> None:
        models = self._model_store.record.models
        if not models:
            raise Refusal(
                "no_previous", f"there is no previous model: {engine.model.id} is the one it started with."
            )
        self._previous = None
        try:
            model, depth = self._first_sound(1)
        except InputError as error:
            self._load_previous()
            raise Refusal("model", f"the previous model cannot be used: {error}") from None
        said = f"model {model.id} is in use again, in place of {engine.model.id}"
        self._probation = None
        self._model_store.note(models=models[:-depth], probation=None, **outcome(said))
        self._use(model, engine)

    def on_forecasts(self, forecasts: Sequence[Issue], engine: Engine) -> None:
        probation, previous = self._probation, self._previous
        if not probation or not previous or not probation.follow(forecasts, engine, previous):
            return
        failure = probation.failure()
        if not failure and probation.hours < self._probation_hours:
            self._model_store.note(probation=probation.state())
            return
        verdict = {
            "model": engine.model.id,
            "digest": self.digest,
            "previous": previous.id,
            "time": format_time(forecasts[-1].issued),
            "outcome": "rolled_back" if failure else "kept",
            "reason": failure or f"it was not clearly worse over {probation.hours} hours",
        }
        models = list(self._model_store.record.models)
        # Beating a model that never passed its own probation proves nothing, so the one behind it is next.
        unproven = probation.depth < len(models) and not models[-1 - probation.depth].proven
        if failure:
            log.warning("Model %s is rolled back to %s: %s.", engine.model.id, previous.id, failure)
            self._use(previous, engine)
            del models[-probation.depth :]
        else:
            log.info("Model %s has passed its probation against %s.", engine.model.id, previous.id)
            models[-1] = models[-1]._replace(proven=not unproven)
        self._probation = Probation(1 if failure else probation.depth + 1) if unproven else None
        state = self._probation and self._probation.state()
        self._model_store.note(models=tuple(models), probation=state, last_verdict=verdict)
        self._previous = previous = None
        self._load_previous()

    def health(self) -> dict[str, Any]:
        probation = None
        if self._probation and self._previous:
            probation = {
                "previous": self._previous.id,
                "hours": self._probation.hours,
                "of_hours": self._probation_hours,
                "scores": self._probation.scores(),
            }
        source = "pushed" if self._model_store.record.models else "folder" if self._base else "starter"
        return {"digest": self.digest, "source": source, "probation": probation}

    def _use(self, model: Model, engine: Engine) -> None:
        self.digest = model_digest(model.manifest)
        engine.use(model)

    def _check_draft(self) -> Model:
        try:
            return load_model(self._model_store.draft, self._site)
        except InputError as error:
            raise Refusal("model", str(error).replace(f"{self._model_store.draft}{os.sep}", "")) from None

    def _first_sound(self, depth: int) -> tuple[Model, int]:
        """The first model that loads, from `depth` below the top downwards, and its depth."""
        models = self._model_store.record.models
        for place in range(depth, len(models)):
            name = models[-1 - place].folder
            try:
                return load_model(self._model_store.folder / name, self._site), place
            except InputError as error:
                self._model_store.put_aside(name, f"A pushed model cannot be used: {error}")
        return load_model(self._base or STARTER, self._site), len(models)

    def _load_previous(self) -> None:
        if not self._probation:
            return
        with contextlib.suppress(InputError):
            self._previous, depth = self._first_sound(max(self._probation.depth, 1))
            if depth != self._probation.depth:
                self._probation = Probation(depth)
            return
        log.warning("The probation ends early: no earlier model can be loaded.")
        self._probation = None
