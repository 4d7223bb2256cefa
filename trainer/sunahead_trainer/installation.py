"""Tells a plain install, which has the agent's libraries alone, how to add the trainer's."""

import importlib.util
import shlex
import sys

from sunahead_agent.errors import InputError

_TRAINER_NEEDS = ("pandas", "sklearn", "skl2onnx", "pvlib", "tqdm")


def require_trainer() -> None:
    """Raise InputError, with the command that mends it, unless the trainer's libraries are installed."""
    if all(importlib.util.find_spec(name) for name in _TRAINER_NEEDS):
        return
    from importlib import metadata

    # pip takes the bare name for the copy that is installed. With none, it would ask a package index.
    installed = any(True for _ in metadata.distributions(name="sunahead"))
    command = [sys.executable, "-m", "pip", "install", f"{'sunahead' if installed else '.'}[trainer]"]
    raise InputError(f"only the agent is installed. To add the trainer:\n    {shlex.join(command)}")
