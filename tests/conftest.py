import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run side by side

from dataclasses import replace
from typing import NamedTuple

import pytest

from sunahead_agent.model.folder import STARTER, load_model
from sunahead_agent.settings.file import Settings
from sunahead_trainer.cli import main
from sunahead_trainer.training import train
from tests import rig
from tests.weather import BARN, history


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def sunahead(capsys, caplog):
    """Runs the `sunahead` command in this process."""

    def run(*arguments):
        caplog.clear()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return Result(status, out, err + "".join(f"{message}\n" for message in caplog.messages))

    return run


@pytest.fixture
def port(tmp_path):
    """The port of a running broker."""
    with rig.broker(tmp_path) as port:
        yield port


@pytest.fixture(scope="session")
def starter():
    return load_model(STARTER, replace(BARN, targets=("power", "ghi", "dni")))


@pytest.fixture(scope="session")
def barn_model(tmp_path_factory):
    """The folder of a default model for BARN, from 14 days of `history()`. Tests share it: alter a copy."""
    folder = tmp_path_factory.mktemp("barn-model")
    train(history()[: 14 * 96], Settings(BARN), folder, effort="quick")
    return folder
