"""The release's fixtures, and its code."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"
COMMIT = "b65914b"


def fixture(name):
    return json.loads((FIXTURES / name).read_text())


def unpack_release(folder):
    """Puts the release's source in `folder`, and returns a function that runs Python on it."""
    checkout = Path(__file__).parents[2]
    archive = subprocess.run(
        ["git", "-C", checkout, "archive", COMMIT, "agent", "trainer"], capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"this checkout has no commit {COMMIT}")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    environment = os.environ | {"PYTHONPATH": f"{folder / 'agent'}{os.pathsep}{folder / 'trainer'}"}

    def python(*arguments):
        command = [sys.executable, "-P", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=200)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(folder) in python("-c", "import sunahead_agent; print(sunahead_agent.__file__)")
    return python
