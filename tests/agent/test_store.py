import contextlib
import os
import resource
import sqlite3
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.observations.reading import Reading
from sunahead_agent.times import DAY, parse_time
from tests.field import Field, figures
from tests.weather import BARN, history

NOON = parse_time("2024-06-01T11:00:00Z")


def change(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as store, store:
        store.execute(statement)


def morning(field, minutes=range(30)):
    for minute in minutes:
        field.say(NOON + 60 * minute, power=3000 + minute)


@pytest.mark.parametrize(("step", "clean"), [(30, False), (17, True)])
def test_after_a_restart_the_forecasts_are_those_of_an_undisturbed_run(tmp_path, step, clean):
    table = history(days=3, step=step, start="2024-05-02")[["power", "ghi", "temp_air"]][:"2024-05-04 09:00"]
    table = table.drop(table["2024-05-03 08:00":"2024-05-03 09:00"].index)
    calm, restarted = Field(tmp_path / "calm"), Field(tmp_path / "restarted")
    calm.feed(table)
    restarted.feed(table[:"2024-05-03 11:00"])
    if clean:
        restarted.agent.stop()
    restarted.start()
    assert restarted.agent.engine._issuers["power"].scorecard.pending
    restarted.feed(table["2024-05-03 11:01":])
    for ours, theirs in zip(restarted.forecasts.values(), calm.forecasts.values(), strict=True):
        assert (ours["issued"], ours["flags"]) == (theirs["issued"], theirs["flags"])
        assert np.abs(np.subtract(figures(ours), figures(theirs))).max() < 1
    assert restarted.health["skill"]["power"] == pytest.approx(calm.health["skill"]["power"], abs=1e-3)
    assert restarted.minutes() == calm.minutes()


def test_a_day_that_a_power_cut_ended_is_still_learned_from(tmp_path):
    field = Field(tmp_path, "system", now="2024-05-01T00:00:00Z")
    field.live(history(days=1, step=30)[["power"]][:"2024-05-01 16:00"])
    field.now += 20 * DAY
    field.start()
    assert len(field.agent.engine._state.clear_days["power"].state()["days"]) == 1


def test_a_power_cut_loses_one_batch_at_most_and_a_stop_nothing(tmp_path):
    field = Field(tmp_path)
    morning(field)
    assert len(field.minutes()) == 30
    field.start()
    assert len(field.minutes()) == 21
    morning(field)
    assert field.health["rejected"] == {"repeated": 21}
    field.agent.stop()
    field.start()
    assert field.minutes() == {NOON + 60 * minute: {"power": 3000 + minute} for minute in range(30)}


def test_after_a_restart_a_late_reading_still_fills_its_gap(tmp_path):
    field = Field(tmp_path)
    morning(field, [*range(5), *range(6, 31)])
    field.start()
    morning(field, [5])
    assert field.minutes()[NOON + 300] == {"power": 3005}


def test_the_reader_gives_means_between_both_ends_and_wind_on_the_circle(tmp_path):
    field = Field(tmp_path)
    for second, direction in ((0, 340), (30, 350), (60, 30), (120, 40), (180, 50)):
        field.say(NOON + second, wind_direction=direction, temp_air=12.3)
    assert list(field.agent.store.minutes(int(NOON) + 60, int(NOON) + 120)) == [
        (NOON + 60, {"temp_air": 12.3, "wind_direction": 10}),
        (NOON + 120, {"temp_air": 12.3, "wind_direction": 40}),
    ]


def test_scores_belong_to_one_model_and_the_curve_to_one_place(tmp_path, barn_model):
    field = Field(tmp_path)
    field.feed(history(days=2, step=60)[["power"]])
    field.agent.stop()
    field.start(barn_model)
    assert field.health["skill"]["power"]["hours"] == 0
    assert len(field.agent.engine._state.clear_days["power"].state()["days"]) == 2
    moved = Field(tmp_path, site=replace(BARN, longitude=-BARN.longitude))
    assert moved.agent.engine._state.clear_days["power"].learning
    assert moved.minutes() == field.minutes()


def test_a_long_record_of_scores_comes_back_in_order(tmp_path):
    field = Field(tmp_path)
    scorecard = field.agent.engine._issuers["power"].scorecard
    for batch in range(3):
        scorecard.errors.extend((float(batch), float(number)) for number in range(777))
        scorecard.scored += 777
        morning(field, [10 * batch])
    field.start()
    assert field.agent.engine._issuers["power"].scorecard.errors == scorecard.errors


@pytest.mark.parametrize(
    ("damage", "readable"),
    [
        (lambda data: b"", 0),
        (lambda data: data[: len(data) // 2], 30),
        (lambda data: bytes(len(data)), 0),
        (lambda data: data[:4096] + b"\xff" * (len(data) - 4096), 0),
        (lambda data: bytes(4096) + data[4096:], 30),
    ],
    ids=["empty", "half", "zeros", "pages", "header and schema"],
)
def test_a_damaged_store_is_set_aside_and_reported(tmp_path, caplog, damage, readable):
    field = Field(tmp_path)
    morning(field)
    field.agent.stop()
    field.path.write_bytes(damaged := damage(field.path.read_bytes()))
    field.start()
    assert (field.path.parent / field.health["store"]["set_aside"]).read_bytes() == damaged
    assert "set aside" in caplog.text
    morning(field, [40])
    field.start()
    assert len(field.minutes()) == readable + 1


def test_a_state_that_makes_no_sense_costs_no_readings(tmp_path, caplog):
    field = Field(tmp_path, site=replace(BARN, capacity_w=5000))
    morning(field)
    field.agent.stop()
    change(field.path, "UPDATE state SET json = '[1]' WHERE part LIKE 'clear_day/%'")
    field.start()
    morning(field, [30])
    assert "cannot be used" in caplog.text
    assert (field.forecast["quality"], len(field.minutes())) == ("ok", 31)


def test_format_1_reads_as_it_is_documented(tmp_path):
    """A change that breaks this needs a new format version and a migration."""
    hour = np.zeros((5, 60), "<f4")
    hour[:, 1:3] = np.array([[712.5, 60, 800, 0.5, 0]]).T
    (tmp_path / "state").mkdir()
    with contextlib.closing(sqlite3.connect(tmp_path / "state/barn.sqlite")) as store, store:
        store.executescript(
            "CREATE TABLE hours (start, series, minutes, PRIMARY KEY (start, series));"
            "CREATE TABLE state (part PRIMARY KEY, json); PRAGMA user_version = 1"
        )
        store.execute("INSERT INTO hours VALUES (?, 'ghi', ?)", (int(NOON), zlib.compress(hour.tobytes())))
    assert Field(tmp_path).minutes() == {NOON + 120: {"ghi": 712.5}, NOON + 180: {"ghi": 712.5}}


def test_a_store_of_a_later_format_is_refused_and_left_alone(tmp_path):
    field = Field(tmp_path)
    field.agent.stop()
    change(field.path, "PRAGMA user_version = 2")
    before = field.path.read_bytes()
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        field.start()
    assert field.path.read_bytes() == before


def test_the_oldest_hours_make_room(tmp_path):
    field = Field(tmp_path, site=replace(BARN, targets=("ghi",)), keep_days=10)
    table = history(days=12, step=60)[["temp_air"]]
    for first in range(0, len(table), 96):  # past the clock, which would forecast at each
        field.agent.engine.take(
            [Reading(t.timestamp(), "temp_air", 9) for t in table.index[first : first + 96]]
        )
        field.agent.store.save(table.index[first + 95].timestamp())
    assert min(field.minutes()) == table.index[-241].timestamp() + 60
    assert len(field.minutes()) == 10 * 1440


def test_readings_at_one_hertz_take_six_small_batches_an_hour(tmp_path):
    field = Field(tmp_path, "system", now="2024-06-01T10:00:00Z")
    for second in range(3600):
        field.say(power=3000 + second % 97)
        field.wait(1)
    assert field.health["store"]["batches"] == 6
    assert len(field.forecasts) == 61
    assert sum(path.stat().st_size for path in field.path.parent.iterdir()) < 250_000


def test_on_a_full_disk_forecasts_go_on_and_the_readings_are_written_later(tmp_path, caplog):
    field = Field(tmp_path)
    morning(field)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        morning(field, range(30, 70))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(field.forecasts) == 70
    assert field.health["store"]["error"] and caplog.text.count("cannot be written") == 1
    morning(field, [70])
    assert field.health["store"]["error"] is None
    field.start()
    assert len(field.minutes()) == 71


@contextlib.contextmanager
def read_only(folder):
    for path in (*folder.rglob("*"), folder):
        path.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or 65534)  # permissions do not bind root
    try:
        yield
    finally:
        os.seteuid(user)


def test_on_a_read_only_disk_the_history_is_read_and_forecasts_go_on(starter, monkeypatch):
    monkeypatch.setattr("sunahead_agent.updates.control.Control.startup_model", lambda _: starter)
    with tempfile.TemporaryDirectory() as folder:
        field = Field(Path(folder))
        morning(field)
        field.agent.stop()
        with read_only(Path(folder)):
            field.start()
            morning(field, range(30, 50))
            assert len(field.forecasts) == len(field.minutes()) == 50
            assert field.health["store"]["error"] and not field.health["store"]["set_aside"]


def test_with_no_place_for_a_store_the_agent_still_starts(tmp_path):
    (tmp_path / "state").write_text("a file, where the folder should be")
    field = Field(tmp_path)
    morning(field)
    assert len(field.forecasts) == 30
    assert field.health["store"]["error"]
