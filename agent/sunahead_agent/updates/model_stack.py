"""Which model is in use, and those that stand behind it.

Pushed models form a stack on the one that the agent was started with. A push adds to the top, and a
rollback takes out the one in use. A model that cannot be read, or does not fit the settings, is passed
over: it keeps its place, and is in use again once it can be. No more than two are loaded at any time.
"""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sunahead_agent.engine.engine import Engine
from sunahead_agent.errors import InputError, is_machine_fault
from sunahead_agent.forecast import Issue
from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import Settings
from sunahead_agent.times import MINUTE, format_time
from sunahead_agent.updates.model_store import Entry, ModelStore
from sunahead_agent.updates.probation import Probation
from sunahead_agent.updates.protocol import Refusal, model_digest

log = logging.getLogger(__name__)

_KEPT = 5
"""This many pushed models stay on disk, to be rolled back to."""
_RETRY = 10 * MINUTE
"""A model that was passed over is tried again this often, in seconds of the agent's clock."""

Outcome = Callable[[str], dict[str, Any]]
"""Given a sentence on what was done, it returns the changes that go into the record with the switch."""


class _Loaded(NamedTuple):
    """A model that has passed its checks, and where it came from."""

    model: Model
    folder: str | None
    """Its name among the pushed models, or None for the one that the agent was started with."""


class _Obstacle(NamedTuple):
    """Why a pushed model is passed over."""

    reason: str
    passing: bool
    """The disk is at fault, and not the model or the settings."""


class ModelStack:
    """Switches the engine between models, on a push, a rollback or a probation's verdict."""

    def __init__(self, settings: Settings, base: Path | None, model_store: ModelStore) -> None:
        self._site = settings.site
        self._probation_hours = settings.updates.probation_hours
        self._base = base
        self._model_store = model_store
        self._folder: str | None = None
        """That of the model in use."""
        self._obstacles: dict[str, _Obstacle] = {}
        self._probation: Probation | None = None
        self._previous: _Loaded | None = None
        """The model against which the probation runs. While it cannot be read, the probation rests."""
        self._tried_at: int | None = None
        self.digest = ""
        """That of the model in use."""

    def start(self) -> Model:
        """Return the newest pushed model that can be used, or else the base, which raises if it cannot."""
        return self._resume(None)

    def holds(self, digest: str) -> bool:
        """Return whether this model is in use, and will be after a restart with any arguments."""
        return digest == self.digest and self._newest_is_in_use

    def adopt_draft(self, engine: Engine, outcome: Outcome) -> None:
        """Check the new model and switch to it. After a Refusal or OSError, all is as it was."""
        self._previous, previous = None, _Loaded(engine.model, self._folder)
        try:
            model = self._check_draft()
            digest = model_digest(model.manifest)
            same = digest == self.digest
            on_probation = bool(self._probation_hours) and not same
            entry = self._model_store.keep_draft(digest)._replace(proven=not on_probation)
            models = (*(older for older in self._models if not older.folder.endswith(digest)), entry)[-_KEPT:]
            probation = Probation(_depth(previous.folder, models)) if on_probation else None
            said = f"model {model.id} is in use"
            if probation:
                said += f", on probation against {engine.model.id}"
            self._model_store.commit(
                models=models, probation=probation and probation.state(), **outcome(said)
            )
        except (Refusal, OSError):
            self._load_previous()
            raise
        self._probation, self._previous = probation, previous if probation else None
        self._use(_Loaded(engine.model if same else model, entry.folder), engine)

    def roll_back(self, engine: Engine, outcome: Outcome) -> None:
        """Take the model in use out of the stack, and switch to the next one that can be used."""
        if self._folder is None:
            raise Refusal(
                "no_previous", f"there is no previous model: {engine.model.id} is the one it started with."
            )
        self._previous, depth = None, _depth(self._folder, self._models)
        try:
            previous = self._first_usable(depth + 1)
        except (InputError, OSError) as error:
            self._load_previous()
            raise Refusal("model", f"the previous model cannot be used: {error}") from None
        said = f"model {previous.model.id} is in use again, in place of {engine.model.id}"
        self._model_store.note(
            models=tuple(entry for entry in self._models if entry.folder != self._folder),
            probation=self._model_store.record.probation if depth else None,
            **outcome(said),
        )
        self._probation = None
        self._use(previous, engine)

    def on_forecasts(self, forecasts: Sequence[Issue], engine: Engine) -> None:
        """Go on with the probation, and try again whatever could not be read or used."""
        self._follow_probation(forecasts, engine)
        period, tried_at = forecasts[-1].issued // _RETRY, self._tried_at
        self._tried_at = period
        hindered = self._passed_over() or (self._probation and not self._previous)
        record_is_new = bool(self._model_store.error) and self._model_store.read_if_changed()
        if record_is_new or (hindered and period != tried_at):
            model = self._resume(_Loaded(engine.model, self._folder))
            self._use(_Loaded(model, self._folder), engine)

    def health(self) -> dict[str, Any]:
        probation = None
        if self._probation and self._previous:
            probation = {
                "previous": self._previous.model.id,
                "hours": self._probation.hours,
                "of_hours": self._probation_hours,
                "scores": self._probation.scores(),
            }
        return {
            "digest": self.digest,
            "source": "pushed" if self._folder else "folder" if self._base else "starter",
            "probation": probation,
            "passed_over": self._passed_over(),
        }

    @property
    def _models(self) -> tuple[Entry, ...]:
        return self._model_store.record.models

    @property
    def _newest_is_in_use(self) -> bool:
        return self._folder is not None and _depth(self._folder, self._models) == 0

    def _passed_over(self) -> list[str]:
        """Return why each model that is newer than the one in use cannot be used."""
        newer = self._models[len(self._models) - _depth(self._folder, self._models) :]
        return [self._obstacles[entry.folder].reason for entry in newer if entry.folder in self._obstacles]

    def _resume(self, in_use: _Loaded | None) -> Model:
        """Go on from the record, and return the model to use."""
        self._previous = None
        model, self._folder = self._first_usable(0, in_use)
        self.digest = model_digest(model.manifest)
        if self._folder and (in_use is None or model is not in_use.model):
            log.info("The pushed model %s is used in place of %s.", model.id, self._base or "the starter")
        state, self._probation = self._model_store.record.probation, None
        if state and self._probation_hours and self._newest_is_in_use:
            try:
                self._probation = Probation(int(state["depth"]), state)
            except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
                log.warning("The probation has no scores that can be used, so it begins again.")
                self._probation = Probation(1)
            self._load_previous()
        return model

    def _use(self, loaded: _Loaded, engine: Engine) -> None:
        self._folder, self.digest = loaded.folder, model_digest(loaded.model.manifest)
        if loaded.model is not engine.model:
            engine.use(loaded.model)

    def _follow_probation(self, forecasts: Sequence[Issue], engine: Engine) -> None:
        probation = self._probation
        if probation and self._previous and probation.follow(forecasts, engine, self._previous.model):
            if probation.failure() or probation.hours >= self._probation_hours:
                self._give_verdict(probation, self._previous, forecasts[-1].issued, engine)
                self._previous = None
                self._load_previous()
            else:
                self._model_store.note(probation=probation.state())

    def _give_verdict(self, probation: Probation, previous: _Loaded, time: int, engine: Engine) -> None:
        failure, models = probation.failure(), list(self._models)
        verdict = {
            "model": engine.model.id,
            "digest": self.digest,
            "previous": previous.model.id,
            "time": format_time(time),
            "outcome": "rolled_back" if failure else "kept",
            "reason": failure or f"it was not clearly worse over {probation.hours} hours",
        }
        # Beating a model that never passed its own probation proves nothing, so the one behind it is next.
        unproven = Entry(previous.folder or "", proven=False) in models
        if failure:
            log.warning("Model %s is rolled back to %s: %s.", engine.model.id, previous.model.id, failure)
            losers = {entry.folder for entry in models[-probation.depth :]} - self._obstacles.keys()
            models = [entry for entry in models if entry.folder not in losers]
            self._use(previous, engine)
            self._probation = Probation(1) if unproven and models[-1].folder == previous.folder else None
        else:
            log.info("Model %s has passed its probation against %s.", engine.model.id, previous.model.id)
            models[-1] = models[-1]._replace(proven=not unproven)
            self._probation = Probation(probation.depth + 1) if unproven else None
        state = self._probation and self._probation.state()
        self._model_store.note(models=tuple(models), probation=state, last_verdict=verdict)

    def _check_draft(self) -> Model:
        try:
            return load_model(self._model_store.draft, self._site)
        except InputError as error:
            cause = "disk" if is_machine_fault(error) else "model"
            raise Refusal(cause, str(error).replace(f"{self._model_store.draft}{os.sep}", "")) from None

    def _first_usable(self, depth: int, at_hand: _Loaded | None = None) -> _Loaded:
        """Return the first model that loads, from `depth` below the top downwards."""
        for entry in self._models[::-1][depth:]:
            if at_hand and entry.folder == at_hand.folder:
                return at_hand
            try:
                model = load_model(self._model_store.checked_folder(entry.folder), self._site)
            except (InputError, OSError) as error:
                self._pass_over(entry.folder, error)
            else:
                self._obstacles.pop(entry.folder, None)
                return _Loaded(model, entry.folder)
        if at_hand and at_hand.folder is None:
            return at_hand
        return _Loaded(load_model(self._base or STARTER, self._site), None)

    def _pass_over(self, folder: str, error: Exception) -> None:
        cause = str(error).replace(f"{self._model_store.folder / folder}{os.sep}", "")
        obstacle = _Obstacle(f"The pushed model {folder} is passed over: {cause}", is_machine_fault(error))
        if self._obstacles.get(folder) != obstacle:
            log.warning("%s", obstacle.reason)
        self._obstacles[folder] = obstacle

    def _load_previous(self) -> None:
        if not self._probation:
            return
        depth = max(self._probation.depth, 1)
        try:
            previous = self._first_usable(depth)
        except (InputError, OSError) as error:
            if not is_machine_fault(error):
                log.warning("The probation ends early: no earlier model can be loaded.")
                self._probation = None
            return
        if (found := _depth(previous.folder, self._models)) != self._probation.depth:
            if found > depth and self._obstacles[self._models[-1 - depth].folder].passing:
                return
            self._probation = Probation(found)
        self._previous = previous


def _depth(folder: str | None, models: Sequence[Entry]) -> int:
    """Return how many models stand above this one. All stand above the base, whose folder is None."""
    return next(
        (depth for depth, entry in enumerate(reversed(models)) if entry.folder == folder), len(models)
    )
