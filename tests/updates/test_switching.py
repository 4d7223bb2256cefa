"""Which model is in use after pushes, rollbacks, probation, power cuts and a failing disk."""

import errno
import gc
import json
import logging
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import STARTER
from sunahead_agent.model.model import Model
from sunahead_agent.settings.file import load_settings
from sunahead_agent.updates import model_stack
from sunahead_agent.updates.control import Control
from sunahead_agent.updates.probation import Tally
from sunahead_trainer.history.table import rows
from sunahead_trainer.publishing import readings_message
from sunahead_trainer.remote.archive import pack
from tests.updates.bench import GRAPH, Bench, altered, keyed_site, scaled
from tests.weather import BARN, history

DAYS = history(days=3, start="2024-05-15")
MODELS = "state/models/barn"


@pytest.fixture
def bench(tmp_path):
    return Bench(keyed_site(tmp_path))


@pytest.fixture
def copy(tmp_path, barn_model):
    return lambda name: altered(barn_model, tmp_path / name)


def test_rollbacks_walk_back_to_the_model_it_started_with(tmp_path, copy, caplog):
    caplog.set_level(logging.INFO)
    given = copy("given")
    bench = Bench(keyed_site(tmp_path), given)
    for name in ("one", "two"):
        assert bench.push(copy(name))["state"] == "done"
    assert "already in use" in bench.push(tmp_path / "two")["reason"]
    bench = bench.restarted(given)
    assert bench.model == "two"
    assert f"two is used in place of {given}" in caplog.text
    for name in ("one", "given"):
        assert bench.roll_back()["state"] == "done"
        assert bench.model == name
        bench = bench.restarted(given)
        assert bench.model == name
    assert bench.roll_back()["cause"] == "no_previous"
    assert [path.name for path in (tmp_path / MODELS).iterdir()] == ["record.json"]


def test_pushing_the_starter_pins_it_with_no_probation(bench, barn_model):
    starter = bench.model
    assert bench.push(STARTER)["state"] == "done"
    assert bench.updates["probation"] is None
    assert bench.restarted(barn_model).model == starter


def test_few_models_are_kept_and_two_are_loaded(tmp_path, bench, copy, monkeypatch):
    loaded, load = [], model_stack.load_model

    def counting(folder, site):
        model = load(folder, site)
        loaded.append(sum(isinstance(o, Model) and o.id.startswith("kept") for o in gc.get_objects()))
        return model

    monkeypatch.setattr(model_stack, "load_model", counting)
    for number in range(6):
        bench.push(copy(f"kept{number}"))
    assert len(list((tmp_path / MODELS).glob("*-*"))) == 5
    bench.roll_back()
    assert max(loaded) == 2


def test_a_bad_model_is_rolled_back_across_a_restart(tmp_path, bench, barn_model, copy):
    bench.push(copy("good"))
    bench.push(scaled(barn_model, tmp_path / "bad", 0.3))
    bench.feed(DAYS[:32])
    hours = bench.updates["probation"]["hours"]
    assert 0 < hours < 6
    assert bench.push(altered(barn_model, tmp_path / "x", lambda graph: graph.Clear()))["state"] == "refused"
    bench = bench.restarted()
    assert (bench.model, bench.updates["probation"]["hours"]) == ("bad", hours)
    bench.feed(DAYS[32:192])
    verdict = bench.updates["last_verdict"]
    assert (verdict["model"], verdict["outcome"], verdict["previous"]) == ("bad", "rolled_back", "good")
    assert "RMSE for power" in verdict["reason"]
    assert bench.last("forecast/power")["model"] == bench.restarted().model == "good"


@pytest.mark.parametrize("factor", [0.001, 0.1, 1000])
def test_a_model_on_the_wrong_scale_is_rolled_back_with_its_prior(tmp_path, bench, barn_model, factor):
    def rescale(manifest):
        prior = manifest["clear_day"]["power"]
        prior["values"] = [value * factor for value in prior["values"]]

    days, untouched = history(days=2, step=30, cloudy=False)[:70], Bench(keyed_site(tmp_path / "untouched"))
    untouched.feed(days)
    bench.push(altered(barn_model, tmp_path / "bad", in_manifest=rescale))
    bench.feed(days)
    assert bench.model == untouched.model
    assert bench.last("forecast/power")["hour"]["mean"] == pytest.approx(
        untouched.last("forecast/power")["hour"]["mean"], rel=0.1
    )


def test_the_first_forecast_after_a_push_is_on_the_new_models_scale(tmp_path, barn_model):
    site = replace(BARN, capacity_w=12_000)  # so that the first day's guess is far from the prior
    bench, always = (
        Bench(keyed_site(tmp_path / str(model is None), site=site), model) for model in (None, barn_model)
    )
    always.feed(DAYS[:41])
    bench.feed(DAYS[:40])
    bench.push(barn_model)
    bench.feed(DAYS[40:41])
    ours, theirs = (each.last("forecast/power")["hour"]["mean"] for each in (bench, always))
    assert ours == pytest.approx(theirs, rel=0.02)


def test_a_bad_model_does_not_pass_for_following_a_bad_one(tmp_path, barn_model):
    bench = Bench(keyed_site(tmp_path, extra="probation_hours = 16"))
    starter = bench.model
    for name in ("bad", "as-bad"):
        bench.push(scaled(barn_model, tmp_path / name, 0.2))
    bench.feed(DAYS)
    assert (bench.model, bench.updates["last_verdict"]["model"]) == (starter, "as-bad")


@pytest.mark.parametrize(("factor", "outcome"), [(1.02, "kept"), (0.2, "rolled_back")])
def test_probation_runs_on_the_system_clock(tmp_path, barn_model, factor, outcome):
    now = [DAYS.index[0].timestamp()]
    site_file = keyed_site(tmp_path, clock="system", extra="probation_hours = 14")
    bench = Bench(site_file, barn_model, wall=lambda: now[0], steady=lambda: now[0])
    bench.push(scaled(barn_model, tmp_path / "new", factor))
    for now[0], readings in rows(DAYS[:150]):
        bench.agent.on_message(readings_message(bench.site, now[0], readings))
        bench.agent.tick()
    assert (bench.updates["last_verdict"]["outcome"], bench.updates["probation"]) == (outcome, None)
    assert (bench.model == "new") == (outcome == "kept")


def test_probation_scores_hourly_readings(tmp_path, bench, barn_model):
    bench.push(scaled(barn_model, tmp_path / "bad", 0.1))
    bench.feed(DAYS.resample("1h", closed="right", label="right").mean()[: pd.Timestamp("2024-05-17T12Z")])
    assert bench.updates["last_verdict"]["outcome"] == "rolled_back"


def test_a_model_that_keeps_failing_is_rolled_back(bench, barn_model):
    starter = bench.model
    bench.push(barn_model)
    bench.agent.engine.model.targets["power"].hour.graph.inputs.append("nothing")
    for time, readings in rows(DAYS[30:40]):
        bench.agent.on_message(readings_message(bench.site, time, readings))
    assert bench.model == starter
    assert "failed to make 5 forecasts" in bench.updates["last_verdict"]["reason"]


@pytest.mark.parametrize(
    ("errors", "worse"),
    [
        ([(300, 100)] * 6, True),
        ([(300, 100)] * 5, False),  # too few hours
        ([(105, 100)] * 70, False),  # a small gap
        ([(12, 2)] * 70, False),  # nothing beside the output
        ([(100, 100)] * 30 + [(2000, 100)], False),  # one hour's bad luck
        ([(1000, 100)] * 5 + [(90_000, 100)], True),  # a wild miss is no excuse for the others
    ],
)
def test_what_counts_as_clearly_worse(errors, worse):
    tally = Tally()
    for ours, theirs in errors:
        tally.add(1000 + ours, 1000 - theirs, 1000)
    assert tally.clearly_worse() == worse


def test_a_power_cut_at_any_step_leaves_one_model_or_the_other(tmp_path, bench, copy, monkeypatch):
    bench.push(copy("old"))
    messages, model_store, cuts = bench.push_messages(pack(copy("new"))), tmp_path / MODELS, []
    synced = {path.stat().st_ino for path in model_store.rglob("*")}

    def cut():
        """The disk as it would be: a file that was never synced is empty."""
        cuts.append(tmp_path / f"cut{len(cuts)}")
        for path in filter(Path.is_file, model_store.rglob("*")):
            (twin := cuts[-1] / path.relative_to(tmp_path)).parent.mkdir(parents=True, exist_ok=True)
            twin.write_bytes(path.read_bytes() if path.stat().st_ino in synced else b"")
        synced.intersection_update(path.stat().st_ino for path in model_store.rglob("*"))

    def watched(call):
        def step(*arguments):
            call(*arguments)
            if isinstance(arguments[0], int):
                synced.add(os.fstat(arguments[0]).st_ino)
            cut()

        return step

    with monkeypatch.context() as patch:
        for name in ("fsync", "rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        bench.deliver(*messages)
        bench.roll_back()
    models = []
    for folder in cuts:
        control = Control(load_settings(keyed_site(folder, keys=tmp_path)), None, lambda *_: iter(()))
        models.append(control.startup_model().id)
        assert control.health()["set_aside"] == []
    assert len(models) > 15
    assert [now for before, now in zip([None, *models], models, strict=False) if now != before] == [
        "old", "new", "old"
    ]  # fmt: skip


@pytest.mark.parametrize("name", ["manifest.json", GRAPH])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_half_written_model_is_set_aside(tmp_path, bench, copy, caplog, name, share):
    for model in ("old", "new"):
        bench.push(copy(model))
    (path,) = (tmp_path / MODELS).glob(f"2-*/{name}")
    os.truncate(path, int(share * path.stat().st_size))
    bench = bench.restarted()
    assert bench.model == "old"
    assert bench.updates["set_aside"] == [f"{path.parent.name}.damaged"]
    assert (tmp_path / MODELS / bench.updates["set_aside"][0] / name).exists()
    assert "set aside" in caplog.text


@pytest.mark.parametrize(
    "text", ["", '{"format_version": 1, "chall', "[]", '{"format_version": 1, "models": 3}']
)
def test_a_damaged_record_loses_no_model(tmp_path, bench, copy, text):
    bench.push(copy("pushed"))
    (tmp_path / MODELS / "record.json").write_text(text)
    bench = bench.restarted()
    assert (bench.model, bench.updates["set_aside"]) == ("pushed", ["record.json.damaged"])


def test_a_newer_record_is_left_alone(tmp_path, bench):
    (tmp_path / MODELS / "record.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        bench.restarted()


def test_a_full_disk_refuses_a_push_but_not_a_rollback(bench, copy, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    starter = bench.model
    bench.push(copy("old"))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        answer = bench.push(copy("new"))
        assert (answer["cause"], bench.model) == ("disk", "old")
        assert bench.roll_back()["unsaved"] == bench.updates["error"] == os.strerror(errno.ENOSPC)
    bench.feed(DAYS[:1])
    assert bench.updates["error"] is None
    assert bench.restarted().model == starter


def test_a_push_that_kills_the_agent_does_so_once(tmp_path, bench, barn_model, monkeypatch):
    def crash(*_):
        raise KeyboardInterrupt

    messages = bench.push_messages(pack(barn_model), waiting=True)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(model_stack, "load_model", crash)
        bench.deliver(*messages)
    answer = bench.restarted().deliver(*messages)
    assert (answer["cause"], answer["last_command"]["cause"]) == ("replay", "interrupted")
