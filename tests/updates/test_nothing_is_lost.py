"""A failure to read, or a misfit with the settings, destroys nothing. With the cause gone, all is back."""

import contextlib
import errno
import functools
import json
import os
import random
import shutil
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from sunahead_agent.engine.engine import Engine
from sunahead_agent.messages import Message
from sunahead_agent.model import folder as model_folder
from sunahead_agent.settings.file import load_settings
from sunahead_agent.store import database
from sunahead_agent.store.store import Store
from sunahead_agent.store.weather_archive import WeatherArchive
from sunahead_agent.updates.control import Control
from sunahead_agent.updates.model_store import ModelStore
from sunahead_trainer.remote.archive import pack
from tests.release.released import FIXTURES, unpack_release
from tests.updates.bench import GRAPH, Bench, altered, keyed_site
from tests.updates.failing_disk import FailingDisk
from tests.weather import BARN, history

TABLE = history(days=3, step=60, start="2024-05-15")[["power"]]
PAST, NEXT = TABLE[:58], TABLE[58:64]
MODELS, STORE = "state/models/barn", "state/barn.sqlite"
THOROUGH = bool(os.environ.get("SUNAHEAD_THOROUGH"))
"""If set, each file operation fails at every turn, and many more bits are flipped. It takes minutes."""
RUN_THE_AGENT = """
import json, pathlib, sys
from sunahead_agent.messages import Message
from sunahead_agent.service.agent import Agent
from sunahead_agent.settings.file import load_settings
sent = {}
agent = Agent(load_settings(pathlib.Path(sys.argv[1])), None, lambda m: sent.update({m.topic: m.payload}))
for reading in sys.argv[2:]:
    agent.on_message(Message("sunahead/barn/sensors", reading.encode()))
agent.on_connect()
print(sent["sunahead/barn/health"].decode())
agent.stop()
"""


class Held(NamedTuple):
    """What a site must not lose."""

    model: str
    probation: dict
    skill: dict
    curve: list
    minutes: dict


def held(bench):
    bench.agent.on_connect()
    curve = bench.agent.engine.snapshot()["clear_day/power"]["days"]
    minutes = dict(bench.agent.store.minutes(0, 2**40))
    return Held(bench.model, bench.updates["probation"], bench.last("health")["skill"], curve, minutes)


@pytest.fixture(scope="module")
def seasoned(tmp_path_factory):
    """A site with readings, a curve, scores, and the model "two" on probation against "one".

    Both are of the release, which lacks the features of newer models and must run on this state too.
    """
    folder = tmp_path_factory.mktemp("seasoned")
    bench = Bench(keyed_site(folder / "site"))
    for name in ("one", "two"):
        bench.push(altered(FIXTURES / "models" / "default", folder / name))
    bench.feed(PAST)
    bench = bench.restarted()
    before = held(bench)
    assert before.probation["hours"] and before.skill["power"]["hours"] and len(before.curve) == 2
    bench.agent.stop()
    return folder / "site", before


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, seasoned):
    """The hour's mean that the site forecasts after `NEXT`.

    A site that was disturbed sets its past readings against today's curve, which moves this a little.
    """
    bench = Bench(keyed_site(shutil.copytree(seasoned[0], tmp_path_factory.mktemp("calm") / "site")))
    bench.feed(NEXT)
    return bench.last("forecast/power")["hour"]["mean"]


@pytest.fixture
def before(tmp_path, seasoned):
    shutil.copytree(seasoned[0], tmp_path, dirs_exist_ok=True)
    return seasoned[1]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Runs the first release's agent on some readings, and returns its health."""
    python = unpack_release(tmp_path_factory.mktemp("release"))
    return lambda site_file, *readings: json.loads(python("-c", RUN_THE_AGENT, site_file, *readings))


def assert_goes_on_from(before, after):
    assert (after.model, after.curve) == (before.model, before.curve)
    assert after.skill["power"]["hours"] >= before.skill["power"]["hours"]
    assert after.probation["hours"] >= before.probation["hours"]
    assert after.minutes.items() >= before.minutes.items()


@pytest.mark.parametrize(
    "mistake", [{"targets": ("power", "ghi")}, {"targets": ("ghi",)}, {"longitude": 115.8}, {"tilt": 5}]
)
def test_a_mistake_in_the_site_file_costs_nothing_once_it_is_mended(tmp_path, before, undisturbed, mistake):
    for site in (replace(BARN, **mistake), replace(BARN, latitude=4.8)):
        bench = Bench(keyed_site(tmp_path, site=site))
        bench.feed(NEXT[:1])
        fits = site.tilt == 5
        assert (bench.model == "two", len(bench.updates["passed_over"])) == (fits, 0 if fits else 2)
        assert bench.updates["set_aside"] == []
        bench.agent.stop()
    bench = Bench(keyed_site(tmp_path))
    assert_goes_on_from(before, held(bench))
    bench.feed(NEXT[1:])
    assert bench.last("forecast/power")["hour"]["mean"] == pytest.approx(undisturbed, rel=0.05)


def test_every_part_of_what_was_learned_comes_back_after_a_mistake(tmp_path, before):
    def learned(site):
        bench = Bench(keyed_site(tmp_path, site=site))
        snapshot = bench.agent.engine.snapshot()
        bench.agent.stop()
        return snapshot

    first = learned(BARN)
    for mistake in ({"targets": ("ghi",)}, {"longitude": 115.8}):
        assert learned(replace(BARN, **mistake)) != first
        assert learned(BARN) == first


def test_a_model_that_cannot_be_read_returns_without_a_restart(tmp_path, before):
    (graph,) = (tmp_path / MODELS).glob(f"2-*/{GRAPH}")
    with FailingDisk(graph, 0, errno.EIO, lasting=True).in_use():
        bench = Bench(keyed_site(tmp_path))
        bench.feed(NEXT[:1])
    assert (bench.model, bench.updates["probation"]) == ("one", None)
    assert "Input/output error" in bench.updates["passed_over"][0]
    bench.feed(NEXT[1:3])
    assert_goes_on_from(before, held(bench))
    assert bench.updates["passed_over"] == []


def test_a_push_and_a_rollback_leave_a_model_that_is_passed_over_in_its_place(tmp_path, before):
    bench = Bench(keyed_site(tmp_path, site=replace(BARN, targets=("ghi",))))
    assert bench.roll_back()["cause"] == "no_previous"
    assert bench.push(model_folder.STARTER)["state"] == bench.roll_back()["state"] == "done"
    bench.agent.stop()
    assert Bench(keyed_site(tmp_path)).model == "two"


def test_a_state_folder_that_comes_late_is_merged_and_not_written_over(tmp_path, before, undisturbed):
    with FailingDisk(tmp_path / "state", 0, errno.EIO, lasting=True).in_use():
        bench = Bench(keyed_site(tmp_path))
        bench.feed(NEXT[:2])
    assert bench.model != "two" and bench.last("health")["store"]["error"]
    bench.feed(NEXT[2:])
    assert_goes_on_from(before, held(bench))
    assert bench.last("forecast/power")["hour"]["mean"] == pytest.approx(undisturbed, rel=0.05)
    assert held(bench.restarted()).minutes.keys() >= {stamp.timestamp() for stamp in NEXT.index}


@pytest.mark.parametrize("at_first", ["unreadable", "not mounted"])
def test_a_record_that_has_not_been_read_is_not_written_over(tmp_path, before, at_first):
    folder = tmp_path / MODELS
    record, names = (folder / "record.json").read_bytes(), sorted(folder.iterdir())
    if at_first == "unreadable":
        with FailingDisk(folder, 0, errno.EIO, lasting=True).in_use():
            store = ModelStore(folder)
    else:
        away = folder.rename(tmp_path / "away")
        store = ModelStore(folder)
        away.rename(folder)
    with pytest.raises(OSError, match="has not been read"):
        store.commit(challenge="another")
    assert ((folder / "record.json").read_bytes(), sorted(folder.iterdir())) == (record, names)
    assert store.read_if_changed() and len(store.record.models) == 2


def test_a_thing_beside_the_engine_is_restored_once_the_store_can_be_read(tmp_path, starter):
    class Counter:
        def __init__(self):
            self.count = 0

        def state(self):
            return self.count

        def restore(self, state):
            self.count += state

    def start():
        store = Store(tmp_path / "barn.sqlite", 10, Engine(BARN, starter))
        store.attach("counter", counter := Counter())
        counter.count += 1
        return store, counter

    start()[0].save(1e9)
    with FailingDisk(tmp_path, 0, errno.EIO, lasting=True).in_use():
        store, counter = start()
    for later in (600, 1200):
        store.save(1e9 + later)
    assert (counter.count, start()[1].count) == (2, 3)


@pytest.mark.parametrize("pushed_since", [None, "two", "three"])
def test_models_that_the_release_set_aside_come_back(tmp_path, before, release, pushed_since):
    assert (
        len(release(keyed_site(tmp_path, site=replace(BARN, longitude=115.8)))["updates"]["set_aside"]) == 2
    )
    if pushed_since:  # by an agent that knows nothing of them
        hidden = (tmp_path / MODELS).rename(tmp_path / "hidden")
        bench = Bench(keyed_site(tmp_path))
        bench.push(altered(FIXTURES / "models" / "default", tmp_path / pushed_since))
        bench.agent.stop()
        for folder in hidden.glob("*.damaged"):
            os.utime(folder / "manifest.json", (1e9, 1e9))
            folder.rename(tmp_path / MODELS / folder.name)
    expected = ["three"] * (pushed_since == "three") + ["two", "one"]
    bench = Bench(keyed_site(tmp_path))
    for name in expected:
        assert bench.model == name
        bench.roll_back()
        bench = bench.restarted()
    assert [path.name for path in (tmp_path / MODELS).iterdir()] == ["record.json"]


def test_the_release_runs_on_a_state_that_this_version_wrote_and_the_other_way(tmp_path, before, release):
    bench = Bench(keyed_site(tmp_path, site=replace(BARN, tilt=5)))  # so that something is put by
    bench.agent.stop()
    Bench(keyed_site(tmp_path)).agent.stop()
    reading = json.dumps({"time": NEXT.index[0].isoformat(), "power": NEXT["power"].iloc[0]})
    health = release(keyed_site(tmp_path), reading)
    assert (health["model"], health["errors"], health["store"]["set_aside"]) == ("two", 0, None)
    assert health["skill"]["power"]["hours"] >= before.skill["power"]["hours"]
    bench = Bench(keyed_site(tmp_path))
    assert_goes_on_from(before, held(bench))
    assert bench.last("health")["store"]["set_aside"] is None


def test_an_outlook_that_keeps_failing_ends_a_probation(tmp_path, before):
    bench = Bench(keyed_site(tmp_path))
    bench.agent.engine.model.targets["power"].outlook.graph.inputs.append("nothing")
    for stamp, power in NEXT["power"].items():
        reading = json.dumps({"time": stamp.isoformat(), "power": power}).encode()
        bench.agent.on_message(Message(BARN.topic("sensors"), reading))
    assert (bench.model, bench.updates["last_verdict"]["outcome"]) == ("one", "rolled_back")


def test_each_file_operation_may_fail(tmp_path, seasoned, barn_model, monkeypatch):
    (source, before), three, chance = (
        seasoned,
        pack(altered(barn_model, tmp_path / "three")),
        random.Random(13),
    )
    for name in ("Graph", "has_external_data"):  # they touch no file, and would take most of the time
        monkeypatch.setattr(model_folder, name, functools.cache(getattr(model_folder, name)))

    def live_through(*fault):
        """Start, save, push and roll back on a failing disk, and then go on with a sound one."""
        shutil.rmtree(folder := tmp_path / "site", ignore_errors=True)
        site_file, stack = keyed_site(shutil.copytree(source, folder)), ["one", "two"]
        with FailingDisk(folder / "state", *fault).in_use() as disk:
            bench = Bench(site_file)
            bench.feed(NEXT[:1])
            assert bench.last("forecast/power")["issued"] == f"{NEXT.index[0]:%FT%TZ}"
            if bench.deliver(*bench.push_messages(three))["state"] == "done":
                stack.append("three")
            in_use = bench.model
            if bench.roll_back()["state"] == "done":
                stack.remove(in_use)
        bench.feed(NEXT[1:2])
        bench = bench.restarted()
        after, record = held(bench), json.loads((folder / MODELS / "record.json").read_text())
        manifests = (folder / MODELS / entry["folder"] / "manifest.json" for entry in record["models"])
        assert [json.loads(path.read_text())["id"] for path in manifests] == stack
        assert (after.model, after.curve, bench.updates["set_aside"]) == (stack[-1], before.curve, [])
        assert after.minutes.items() > before.minutes.items()
        assert after.minutes.keys() >= {stamp.timestamp() for stamp in NEXT.index[:2]}
        assert after.model != "two" or after.skill["power"]["hours"] >= before.skill["power"]["hours"]
        bench.agent.store.close()
        return disk.operations

    operations = live_through()
    assert {"sqlite-open", "fsync", "replace", "rename", "listdir"} <= {
        each.split()[0] for each in operations
    }
    # Many recur, such as the writes to one file. Unless it is to be thorough, each fails at one of its turns.
    turns = {
        operation: number for number, operation in chance.sample(list(enumerate(operations)), len(operations))
    }
    for number in range(len(operations)) if THOROUGH else sorted(turns.values()):
        for lasting in (False, True) if THOROUGH else [chance.random() < 0.5]:
            code = chance.choice((errno.EIO, errno.ENOSPC, errno.EACCES))
            try:
                live_through(number, code, lasting)
            except Exception as error:
                error.add_note(
                    f"operation {number}, {operations[number]}, failed with {code=} and {lasting=}"
                )
                raise


def rows_of(path):
    store = database.Database(path, read_only=True)
    with contextlib.closing(store):
        return {(start, name): hour.tobytes() for start, name, hour in store.hours(0, 2**40)}, store.parts


def test_a_flipped_bit_in_the_store_costs_one_row_at_most(tmp_path, seasoned, starter):
    data, (hours, parts) = (seasoned[0] / STORE).read_bytes(), rows_of(seasoned[0] / STORE)
    chance, count = random.Random(13), 400 if THOROUGH else 15
    headers = [page + place for page in range(0, len(data), 4096) for place in range(12)]
    schema, filled = (
        range(data.index(b"CREATE") - 30, 4096),
        np.flatnonzero(np.frombuffer(data, np.uint8)).tolist(),
    )
    places = [
        18,
        63,
        *(place for kind in (range(100), headers, schema, filled) for place in chance.choices(kind, k=count)),
    ]
    mended = 0
    for number, place in enumerate(places):
        (path := tmp_path / str(number) / "barn.sqlite").parent.mkdir()
        bit = 1 << chance.randrange(1, 8) if number < 2 else 1 << chance.randrange(8)
        path.write_bytes(data[:place] + bytes([data[place] ^ bit]) + data[place + 1 :])
        store = Store(path, 731, Engine(BARN, starter))
        store.close()
        our_hours, our_parts = rows_of(path)
        lost = (hours.items() - our_hours.items()) | {
            name for name in parts if our_parts.get(name) != parts[name]
        }
        assert len(lost) <= 1 and all(parts[name] == part for name, part in our_parts.items()), (
            place,
            bit,
            len(lost),
        )
        store.restore(PAST.index[-1].timestamp())
        store.save(NEXT.index[0].timestamp())
        store.close()
        assert (store.health()["error"], store.health()["batches"]) == (None, 1), (place, bit)
        mended += store.health()["set_aside"] is not None
    assert mended > len(places) / 4


def test_a_damaged_store_is_mended_with_what_its_log_holds(tmp_path, before):
    bench = Bench(keyed_site(tmp_path))
    bench.feed(NEXT)
    after = held(bench)
    copy = shutil.copytree(tmp_path, tmp_path / "after a power cut")
    with (copy / STORE).open("r+b") as file:
        file.write(b"\xff" * 100)
    bench = Bench(keyed_site(copy))
    assert held(bench) == after
    assert bench.last("health")["store"]["set_aside"] == "barn.sqlite.damaged-1"


def test_the_weather_forecasts_in_a_damaged_file_are_carried_over(tmp_path):
    archive, payloads = (
        WeatherArchive(path := tmp_path / "barn.sqlite", 731),
        [os.urandom(3000 * n) for n in (1, 2, 3)],
    )
    for number, payload in enumerate(payloads[:2]):
        archive.keep(1.7e9 + number / 2, payload, open_meteo=bool(number))
    path.write_bytes(bytes(100) + path.read_bytes()[100:])
    assert archive.latest(9) == [] and "barn.sqlite.damaged-1" in archive.error
    archive.keep(1.7e9 + 1, payloads[2], open_meteo=False)
    assert archive.latest(9) == list(zip(payloads, (False, True, False), strict=True))


def test_a_flipped_bit_in_the_record_costs_no_model(tmp_path, before):
    path, chance = tmp_path / MODELS / "record.json", random.Random(13)
    data, folders = path.read_bytes(), sorted((tmp_path / MODELS).glob("*-*"))
    in_a_name = data.index(folders[1].name.encode())
    for place in [data.index(b"1"), in_a_name, *chance.sample(range(len(data)), 200 if THOROUGH else 20)]:
        path.write_bytes(data[:place] + bytes([data[place] ^ 2]) + data[place + 1 :])
        control = Control(load_settings(keyed_site(tmp_path)), None, lambda *_: iter(()))
        assert (control.startup_model().id, sorted((tmp_path / MODELS).glob("*-*"))) == ("two", folders)
