"""Making the starter."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import cases
from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import load_model
from sunahead_agent.sky.reference import reference
from sunahead_trainer.history.table import seconds
from sunahead_trainer.methods.default.ensemble import Ensemble
from sunahead_trainer.methods.default.network import random_weights
from sunahead_trainer.starter.__main__ import main as make_starter
from sunahead_trainer.starter.corpus import History, all_sources, listed_sources
from sunahead_trainer.starter.pretraining import forwards_only
from sunahead_trainer.starter.simulation import backwards, in_the_tropics, simulated_plant
from tests import rig
from tests.weather import BARN, history


@pytest.mark.parametrize("start", ["2024-02-01", "2024-05-01", "2024-10-20"])
def test_run_backwards_a_history_keeps_each_reading_under_the_same_sun(start):
    table = history(days=3, start=start)
    site, mirrored = backwards(History(BARN, table))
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
    plant = simulated_plant(History(BARN, table), np.random.default_rng(0)).table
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
    entries = (f'[case{day}]\nfolder = "judged"\nsplit = "2024-05-0{day}T00:00:00Z"\n' for day in (5, 3))
    (tmp_path / "cases.toml").write_text("".join(entries))
    ends = {name: each.read().table.index[-1] for name, each in all_sources(tmp_path).items()}
    assert ends == {"judged": pd.Timestamp("2024-05-03T00:00Z"), "free": table.index[-1]}


def test_a_doubtful_stations_ghi_is_that_of_a_tilted_plane():
    table = history(days=6, start="2024-12-10")[["ghi", "dni"]]
    plant = simulated_plant(History(BARN, table), np.random.default_rng(0), doubtful=True).table
    assert plant["ghi"].sum() > 1.3 * table["ghi"].sum()


def test_a_summer_moved_to_the_tropics_has_their_sun_and_a_daily_habit():
    table = history(days=110, step=60, start="2024-04-20")[["ghi"]]
    site, moved = in_the_tropics(History(BARN, table), np.random.default_rng(0))
    sky = reference(site, seconds(moved.index) - 1800)
    morning, afternoon = (
        moved["ghi"][half].sum() / sky.ghi[half].sum()
        for half in (sky.sun.hour_angle < 0, sky.sun.hour_angle > 0)
    )
    assert abs(site.latitude) <= 20 and len(moved) == pytest.approx(49 * 24, abs=24)
    assert moved.index.is_monotonic_increasing and moved["ghi"][sky.ghi == 0].max() < 10
    assert morning > afternoon + 0.1
    assert in_the_tropics(History(BARN, table[: 60 * 24]), np.random.default_rng(0)) is None


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ('barn = { folder = "barn", untill = 2024-05-03T00:00:00Z }', "the key 'untill'"),
        ('barn = { folder = "barn", until = 2024-05-03 }', "wrong form"),
        ("barn = { share = 1 }", "wrong form"),
        ("barn = {", "cannot be read"),
    ],
)
def test_a_mistake_in_the_corpus_file_is_refused(tmp_path, entry, complaint):
    (tmp_path / "corpus.toml").write_text(entry)
    with pytest.raises(InputError, match=complaint):
        listed_sources(tmp_path, tmp_path / "corpus.toml")


def test_a_starter_is_made_again_bit_for_bit_whatever_the_processes(tmp_path, monkeypatch, capsys):
    def make(out, *options):
        arguments = [data, "--out", tmp_path / out, "--steps", 48, *options]
        monkeypatch.setattr("sys.argv", ["starter", *map(str, arguments)])
        make_starter()
        return json.loads((tmp_path / out / "manifest.json").read_text())

    data = tmp_path / "data"
    (data / "barn").mkdir(parents=True)
    for lack in ("has no cases.toml", "has power"):
        with pytest.raises(SystemExit):
            make("first")
        assert lack in capsys.readouterr().err
        (data / "cases.toml").touch()
    rig.write_site(data / "barn")
    rig.write_tidy(data / "barn" / "history.csv.gz", history(days=7, step=30)[["power", "ghi", "dni"]])
    first = make("first", "--jobs", 1)
    load_model(tmp_path / "first", replace(BARN, latitude=-33.9, targets=("power", "ghi", "dni")))
    assert first["training"]["spans"]["barn"]["end"] == "2024-05-08T00:00:00Z"
    assert first["training"]["settings"]["hour"]["steps"] == 48
    assert first["made_with"]["numpy"] == np.__version__

    (data / "other").mkdir()  # a history that the list does not name is never opened
    (data / "other" / "site.toml").touch()
    (tmp_path / "corpus.toml").write_text('barn = { folder = "barn" }')
    assert make("again", "--jobs", 2, "--corpus", tmp_path / "corpus.toml")["files"] == first["files"]


def test_the_starter_saw_no_row_that_a_case_scores(starter):
    spans = starter.manifest["training"]["spans"]
    assert not spans.keys() & {"campo-grande", "medellin", "gefcom-1", "gefcom-2", "gefcom-3"}
    listed = tomllib.loads(Path(cases.__file__).with_suffix(".toml").read_text())
    seen = [case for case in listed.values() if case["folder"] in spans]
    assert seen and all(spans[case["folder"]]["end"] <= case["split"] for case in seen)
