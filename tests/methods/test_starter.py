"""Making the starter."""

import os
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.model.folder import load_model
from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.table import seconds
from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.default.network import random_weights
from sunahead_trainer.starter.__main__ import main as make_starter
from sunahead_trainer.starter.corpus import read_corpus
from sunahead_trainer.starter.pretraining import forwards_only
from sunahead_trainer.starter.simulation import backwards, simulated_plant
from tests import rig
from tests.weather import BARN, history


@pytest.mark.parametrize("start", ["2024-02-01", "2024-05-01", "2024-10-20"])
def test_run_backwards_a_history_keeps_each_reading_under_the_same_sun(start):
    table = history(days=3, start=start)
    site, mirrored = backwards(BARN, table, 15)
    before, after = (
        reference(BARN, seconds(table.index) - 450),
        reference(site, seconds(mirrored.index) - 450),
    )
    assert mirrored.index.is_monotonic_increasing
    assert np.array_equal(mirrored["power"], table["power"][::-1])
    assert np.abs(after.sun.elevation - before.sun.elevation[::-1]).max() < 2
    assert np.allclose(mirrored["ghi"] / (after.ghi + 5), (table["ghi"] / (before.ghi + 5))[::-1])


def test_a_simulated_plant_follows_the_sky_that_it_is_made_from():
    table = history(days=6, step=5)[["ghi", "dni"]]
    plant = simulated_plant(BARN, table, 5, np.random.default_rng(0)).table
    assert set(plant) == {"power", "ghi", "dhi"}
    assert set(plant.index.minute) == {0, 15, 30, 45}
    assert 0.99 < plant["ghi"].corr(table["ghi"]) < 1
    assert plant["power"].corr(table["ghi"]) > 0.7


def test_the_mark_of_time_running_back_is_folded_away():
    random = np.random.default_rng(0)
    members = [[array + 0.1 for array in random_weights((4, 8, 5, 3), random)] for _ in range(2)]
    marked = Ensemble(random.uniform(0.2, 0.4, 4), random.uniform(0.3, 0.5, 4), members)
    inputs = random.normal(size=(20, 4)) * [1, 1, 1, 0]
    assert np.allclose(forwards_only(marked).outputs(inputs[:, :-1]), marked.outputs(inputs))


def test_the_corpus_ends_each_history_at_its_earliest_split(tmp_path):
    table = history(days=6)
    for name in ("judged", "free"):
        (tmp_path / name).mkdir()
        rig.write_site(tmp_path / name, replace(BARN, id=name))
        rig.write_tidy(tmp_path / name / "history.csv.gz", table)
    cases = (f'[case{day}]\nfolder = "judged"\nsplit = "2024-05-0{day}T00:00:00Z"\n' for day in (5, 3))
    (tmp_path / "cases.toml").write_text("".join(cases))
    ends = {name: each.table.index[-1] for name, each in read_corpus(tmp_path).items()}
    assert ends == {"judged": pd.Timestamp("2024-05-03T00:00Z"), "free": table.index[-1]}


def test_a_starter_is_made_from_a_folder_of_histories(tmp_path, monkeypatch, capsys):
    data, out = tmp_path / "data", tmp_path / "starter"
    (data / "barn").mkdir(parents=True)
    monkeypatch.setattr("sys.argv", ["starter", str(data), "--out", str(out), "--steps", "48"])
    for lack in ("has no cases.toml", "has power"):
        with pytest.raises(SystemExit):
            make_starter()
        assert lack in capsys.readouterr().err
        (data / "cases.toml").touch()
    rig.write_site(data / "barn")
    rig.write_tidy(data / "barn" / "history.csv.gz", history(days=7, step=30)[["power", "ghi", "dni"]])
    make_starter()
    manifest = load_model(out, replace(BARN, latitude=-33.9, targets=("power", "ghi", "dni"))).manifest
    assert manifest["training"]["spans"]["barn"]["end"] == "2024-05-08T00:00:00Z"


@pytest.mark.skipif("SUNAHEAD_DATA" not in os.environ, reason="SUNAHEAD_DATA does not name the histories")
def test_the_starter_saw_no_row_that_a_case_scores(starter):
    cases = tomllib.loads(Path(os.environ["SUNAHEAD_DATA"], "cases.toml").read_text())
    for name, case in cases.items():
        assert starter.manifest["training"]["spans"][case["folder"]]["end"] <= case["split"], name
