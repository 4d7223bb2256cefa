import contextlib
import json
import shutil
import sys
from dataclasses import replace

import pytest

from sunahead_agent.model.folder import load_model
from sunahead_trainer.embedded_broker import free_port, running
from tests import rig
from tests.updates.bench import altered, keyed_site, scaled
from tests.weather import BARN, history

QUICK = "--effort", "quick"


def add_site(fleet, name, port=None, days=0):
    site_file = keyed_site(fleet / name, port, replace(BARN, id=name), keys=fleet)
    if days:
        rig.write_tidy(fleet / name / "history.csv", history()[["power"]][: 96 * days])
    return site_file


def states(result):
    return dict(line.split()[:2] for line in result.out.splitlines()[:-1])


def test_a_failure_stops_no_other_site_and_a_rerun_skips_what_is_done(tmp_path, sunahead):
    for name, days in (("a", 2), ("b", 7), ("c", 0), ("d", 7)):
        add_site(tmp_path, name, days=days)
    (tmp_path / "d/site.toml").write_text("[site")
    result = sunahead("fleet", "train", tmp_path, *QUICK)
    assert (result.status, states(result)) == (
        1,
        {"a": "failed", "b": "trained", "c": "failed", "d": "failed"},
    )
    assert all(cause in result.out for cause in ("too little history", "holds no history", "not valid TOML"))

    add_site(tmp_path, "a", days=7)
    add_site(tmp_path, "b", port=1884)  # which no model depends on
    result = sunahead("fleet", "train", tmp_path, *QUICK, "--only", "a", "b")
    assert (result.status, states(result)) == (0, {"a": "trained", "b": "skipped"})
    assert load_model(tmp_path / "a/model", replace(BARN, id="a")).id in result.out

    add_site(tmp_path, "b", days=1)
    assert states(sunahead("fleet", "train", tmp_path, *QUICK, "--only", "b")) == {"b": "failed"}
    load_model(tmp_path / "b/model", replace(BARN, id="b"))


def test_a_wrong_folder_or_name_is_named(tmp_path, sunahead):
    assert "holds no site" in sunahead("fleet", "status", tmp_path).err
    add_site(tmp_path, "barn")
    result = sunahead("fleet", "status", tmp_path, "--only", "bran")
    assert (result.status, 'Did you mean "barn"' in result.err) == (2, True)


def test_dask_workers_need_no_shared_folder(tmp_path, sunahead, monkeypatch):
    pytest.importorskip("distributed")
    fleet, port = tmp_path / "desk/fleet", free_port()
    for name, days in (("a", 7), ("b", 2)):
        add_site(fleet, name, days=days)
    # A worker that opens any of the fleet folder dies.
    (spy := tmp_path / "spy.py").write_text(
        "import os, sys\n"
        f"ours = lambda event, what: event == 'open' and {str(fleet)!r} in str(what[0])\n"
        "sys.addaudithook(lambda *call: ours(*call) and os._exit(1))\n"
    )
    dask, address = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, *quiet, "--no-nanny", "--nthreads", "2", "--preload", str(spy)]
    monkeypatch.setattr("sunahead_trainer.fleet.workers._DASK_WAIT", rig.PATIENCE)
    with running([*dask, "scheduler", *quiet, "--port", str(port)], port), running(worker):
        result = sunahead("fleet", "train", fleet, *QUICK, "--dask", address)
    assert states(result) == {"a": "trained", "b": "failed"}
    assert "too little history" in result.out
    load_model(fleet / "a/model", replace(BARN, id="a"))


@pytest.mark.skipif(not rig.MOSQUITTO, reason="Mosquitto is not installed")
def test_a_push_goes_to_canaries_first(tmp_path, port, sunahead, barn_model, starter):
    fleet = tmp_path / "fleet"
    site_files = {name: add_site(fleet, name, port) for name in "abc"}

    def give(name, source=barn_model, made_for=None):
        shutil.rmtree(fleet / name / "model", ignore_errors=True)
        change = {
            "id": f"for-{name}",
            "site": {"id": made_for or name, "latitude": 48.14, "longitude": 11.58},
        }
        altered(source, fleet / name / "model", in_manifest=lambda manifest: manifest.update(change))

    def push(*options):
        return sunahead(
            "fleet", "push", fleet, "--key", fleet / "fleet.key", "--timeout", rig.PATIENCE, *options
        )

    def models():
        return [status["model"] for status in json.loads(sunahead("fleet", "status", fleet, "--json").out)]

    with contextlib.ExitStack() as stack:
        client = stack.enter_context(rig.subscriber(port, "sunahead/+/health"))
        for name in "bc":
            stack.enter_context(rig.agent(site_files[name]))
            client.expect(f"sunahead/{name}/health")
        client.publish("sunahead/a/status", "offline", retained=True)
        client.publish(
            "sunahead/a/health", {"model": "old\x1b[2J", "skill": {"power": {"skill": 0.123}}}, True
        )

        for name in "abc":
            give(name, made_for="elsewhere" if name == "b" else None)
        result = push()
        assert (result.status, states(result)) == (1, {"a": "held", "b": "refused", "c": "held"})
        assert states(push("--canary", "a")) == {"a": "offline", "b": "held", "c": "held"}
        assert models()[1:] == [starter.id] * 2
        assert states(push("--canary", "c")) == {"a": "offline", "b": "refused", "c": "pushed"}

        give("b")
        assert states(push("--leave")) == {"a": "waiting", "b": "pushed", "c": "skipped"}
        assert push("--only", "b", "c").status == 0
        assert models()[1:] == ["for-b", "for-c"]
        lines = sunahead("fleet", "status", fleet).out.splitlines()
        assert lines[1].split()[:6] == ["a", "offline", "old", "[2J", "power", "12.3%"]
        assert lines[2].split()[:3] == ["b", "online", "for-b"]

        give("b", scaled(barn_model, tmp_path / "bad", 0.1))
        assert push("--only", "b").status == 0
        sunahead("replay", rig.write_tidy(tmp_path / "days.csv", history()[:160]), "--site", site_files["b"])
        client.expect("sunahead/b/health", lambda health: health["updates"]["last_verdict"])
        result = push("--only", "b", "c")
        assert states(result) == {"b": "refused", "c": "held"}
        assert "rolled model for-b back" in result.out
