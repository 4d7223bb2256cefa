"""The wheel, built from this checkout and installed away from it. Nothing is downloaded."""

import importlib.metadata
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from sunahead_trainer.embedded_broker import running
from tests import rig
from tests.weather import BARN, history

CHECKOUT = Path(__file__).parents[2]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=280, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def needs(distribution):
    """The names of all that installing it brings, with no extra."""
    for requirement in map(Requirement, distribution.requires or []):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            yield canonicalize_name(requirement.name)
            yield from needs(importlib.metadata.distribution(requirement.name))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, CHECKOUT)
    (wheel,) = folder.glob("*.whl")
    flags = ["--no-index", "--no-deps", "--no-compile", "--disable-pip-version-check"]
    call(sys.executable, "-m", "pip", "install", *flags, "--target", folder / "packages", wheel)
    return folder / "packages"


@pytest.fixture
def commands(installed, tmp_path, monkeypatch):
    """The folder of the installed commands, in an empty working folder, with the checkout out of the way."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(installed))
    script = "import sunahead_agent as a, sunahead_trainer as t; print(*a.__path__, *t.__path__, sep='\\n')"
    assert {Path(line).parent for line in call(sys.executable, "-c", script).splitlines()} == {installed}
    return installed / "bin"


@pytest.mark.parametrize(
    "folder", ["agent/sunahead_agent/starter", "trainer/sunahead_trainer/report/templates"]
)
def test_the_wheel_holds_the_starter_and_the_templates(installed, folder):
    def contents(path):
        return {file.name: file.read_bytes() for file in path.iterdir()}

    assert contents(installed / folder.split("/", 1)[1]) == contents(CHECKOUT / folder) != {}


def test_a_plain_install_brings_none_of_the_trainers_libraries(installed):
    (distribution,) = importlib.metadata.distributions(name="sunahead", path=[str(installed)])
    brought = set(needs(distribution))
    assert {"numpy", "onnxruntime", "paho-mqtt"} <= brought
    assert not brought & {"pandas", "scipy", "scikit-learn", "pvlib"}


def test_it_trains_and_forecasts_with_an_agent_that_imports_nothing_heavy(
    commands, tmp_path, port, monkeypatch
):
    site, table = rig.write_site(tmp_path, port=port), history(days=15)
    tidy = rig.write_tidy(tmp_path / "tidy.csv", table[: 14 * 96])
    out = call(commands / "sunahead", "train", tidy, "--site", site, "--out", "model", "--effort", "quick")

    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")  # names each module on standard error as it loads
    agent = [str(commands / "sunahead-agent"), "run", "--site", str(site), "--model", "model"]
    with rig.subscriber(port) as client, (tmp_path / "log").open("wb") as log, running(agent, log=log):
        client.expect(BARN.topic("status"), lambda status: status == "online")
        for time, row in table["2024-05-15T08:00Z":"2024-05-15T10:00Z"].iterrows():
            client.publish(BARN.topic("sensors"), {"time": time.isoformat(), **row})
        forecast = client.expect(
            BARN.topic("forecast/power"), lambda f: f["issued"] == "2024-05-15T10:00:00Z"
        )
    assert forecast["model"] in out
    assert forecast["quality"] == "ok"
    assert forecast["hour"]["mean"] > 0
    imported = set(re.findall(r"^import time:.*\| +(\w+)", (tmp_path / "log").read_text(), re.MULTILINE))
    assert {"numpy", "onnxruntime", "paho"} <= imported
    assert not imported & {"pandas", "scipy", "sklearn", "pvlib", "sunahead_trainer"}


def test_without_the_trainers_libraries_it_prints_the_command_that_adds_them(commands):
    # With -S, Python sees the wheel and none of this environment's packages.
    done = subprocess.run(
        [sys.executable, "-S", commands / "sunahead", "init"], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert shlex.split(done.stderr.splitlines()[-1]) == [
        sys.executable,
        "-m",
        "pip",
        "install",
        "sunahead[trainer]",
    ]


@pytest.mark.parametrize(
    ("architecture", "processor", "options", "why"),
    [
        ("i386", "i686", [], "this is not armhf"),
        ("armhf", "armv6l", [], "ARMv7 or later"),
        ("armhf", "aarch64", [], "apt finds no python3-onnxruntime"),
        ("armhf", "armv7l", ["--wheels", "wheels"], "sudo apt install python3-onnxruntime"),
        ("armhf", "armv7l", ["--python", "python3.12"], "Leave --python out"),
    ],
)
def test_the_installer_says_why_a_32_bit_system_will_not_do(tmp_path, architecture, processor, options, why):
    answers = {"getconf": 32, "dpkg": architecture, "uname": processor, "dpkg-query": "", "apt-cache": ""}
    for name, answer in answers.items():
        (tmp_path / name).write_text(f"#!/bin/sh\necho {answer}\n")
        (tmp_path / name).chmod(0o755)
    # Should the refusal fail, the missing file still stops the installer before it changes anything.
    command = [CHECKOUT / "deploy" / "install.sh", "--site", tmp_path / "absent", *options]
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, capture_output=True, text=True, env={"PATH": path})
    assert done.returncode == 2
    assert "32-bit" in done.stderr
    assert why in done.stderr
