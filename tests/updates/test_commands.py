"""What the agent accepts and refuses."""

import os
import stat

import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.messages import Message
from sunahead_agent.model.folder import STARTER
from sunahead_agent.times import DAY
from sunahead_agent.updates import protocol
from sunahead_agent.updates.keys import fingerprint, read_public_key
from sunahead_trainer.remote.archive import archive_of, pack
from sunahead_trainer.remote.keys import read_key, write_pair
from tests import rig
from tests.updates.bench import Bench, altered, keyed_site
from tests.weather import BARN


@pytest.fixture
def bench(tmp_path):
    return Bench(keyed_site(tmp_path))


def test_keygen_writes_a_private_key_once(tmp_path, sunahead):
    name = tmp_path / "keys" / "fleet.2024"
    private, public = tmp_path / "keys/fleet.2024.key", tmp_path / "keys/fleet.2024.pub"
    assert sunahead("keygen", "--out", name).status == 0
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    assert read_key(private).fingerprint == fingerprint(read_public_key(public))
    before = private.read_bytes()
    result = sunahead("keygen", "--out", name)
    assert (result.status, private.read_bytes()) == (2, before)
    assert "never overwritten" in result.err
    private.unlink()
    assert sunahead("keygen", "--out", name).status == 2
    assert not private.exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_keys_may_be_saved_on_windows(tmp_path, encoding):
    paths = tmp_path / "a.key", tmp_path / "a.pub"
    expected = write_pair(*paths).fingerprint
    for path in paths:
        path.write_bytes(("\n" + path.read_text()).replace("\n", " \r\n").encode(encoding))
    assert read_key(paths[0]).fingerprint == fingerprint(read_public_key(paths[1])) == expected


def test_the_wrong_key_file_is_named(tmp_path):
    write_pair(tmp_path / "a.key", tmp_path / "a.pub")
    (tmp_path / "cut").write_bytes((tmp_path / "a.pub").read_bytes()[:50])
    for read, name, message in [
        (read_key, "a.pub", "cannot sign"),
        (read_key, "none", "No such file"),
        (read_public_key, "a.key", "is a private key"),
        (read_public_key, "cut", "not an Ed25519 public key"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_keys_rotate(tmp_path, barn_model):
    old, new = (write_pair(tmp_path / f"{name}.key", tmp_path / f"{name}.pub") for name in ("fleet", "new"))
    bench = Bench(rig.write_site(tmp_path, extra='[updates]\npublic_keys = ["fleet.pub", "new.pub"]'))
    assert bench.push(barn_model, old)["state"] == bench.push(STARTER, new)["state"] == "done"
    (tmp_path / "fleet.pub").unlink()
    bench = bench.restarted()
    assert bench.push(barn_model, old)["cause"] == "signature"
    assert bench.push(barn_model, new)["state"] == "done"
    (tmp_path / "new.pub").unlink()
    with pytest.raises(InputError, match=r"fleet\.pub: No such file"):
        bench.restarted()


def test_without_a_key_nothing_is_taken_or_written(tmp_path, barn_model):
    keyed_site(tmp_path)
    bench = Bench(rig.write_site(tmp_path))
    assert "public_keys" in bench.push(barn_model)["reason"]
    assert not (tmp_path / "state/models").exists()


@pytest.mark.parametrize("shift", [0, -14 * DAY, 3000 * DAY])
def test_no_command_works_twice_after_a_restart_at_any_time(tmp_path, barn_model, shift):
    bench = Bench(keyed_site(tmp_path, clock="system"), wall=lambda: 1.7e9)
    starter, push = bench.model, bench.push_messages(pack(barn_model))
    assert bench.deliver(*push)["state"] == "done"
    rollback = bench.command({"action": "rollback", "digest": bench.updates["digest"]})
    assert bench.deliver(rollback)["state"] == "done"
    pull = bench.command({"action": "pull", "start": 0, "end": 2**31})
    assert bench.deliver(pull)["state"] == "done"
    bench = bench.restarted(wall=lambda: 1.7e9 + shift)
    assert bench.deliver(pull)["cause"] == bench.deliver(*push)["cause"] == "replay"
    assert bench.model == starter
    bench.push(barn_model)
    assert bench.deliver(rollback)["cause"] == "replay"
    assert bench.model != starter


@pytest.mark.parametrize("lose", [os.unlink, lambda path: path.write_text("")])
def test_a_lost_record_lets_no_replay_in(tmp_path, bench, barn_model, lose):
    push = bench.push_messages(pack(barn_model))
    bench.deliver(*push)
    bench.roll_back()
    lose(tmp_path / "state/models/barn/record.json")
    assert bench.restarted().deliver(*push)["cause"] == "replay"


def test_a_command_without_a_challenge_is_for_a_new_site_alone(bench, barn_model):
    push = bench.push_messages(pack(barn_model), challenge=None)
    assert bench.deliver(*push)["state"] == "done"
    bench.roll_back()
    assert bench.restarted().deliver(*push)["cause"] == "replay"


@pytest.mark.parametrize(
    ("fields", "cause", "reason"),
    [
        ({"site": "mill"}, "site", "signed for site 'mill'"),
        ({"protocol": 2}, "protocol", "Upgrade"),
        ({"action": "reboot"}, "protocol", "cannot 'reboot'"),
        ({"files": {"manifest.json": 2**40}}, "archive", "too large"),
        ({"files": {f"f{number}": 0 for number in range(65)}}, "archive", "too large"),
        ({"files": {"a": -5}}, "protocol", "wrong form"),
        ({"pieces": []}, "protocol", "wrong form"),
        ({"files": 7}, "protocol", "wrong form"),
    ],
)
def test_a_signed_command_is_still_checked(bench, barn_model, fields, cause, reason):
    starter, answer = bench.model, bench.deliver(*bench.push_messages(pack(barn_model), **fields))
    assert (answer["state"], answer["cause"], bench.model) == ("refused", cause, starter)
    assert reason in answer["reason"]


def test_no_path_escapes(tmp_path, bench):
    for name in ("../escaped", "a/../../escaped", str(tmp_path / "escaped"), "..", "..\\escaped", "a\n", ""):
        archive = archive_of(tmp_path, "evil", "0", {name: b"x"})
        assert bench.deliver(*bench.push_messages(archive))["cause"] == "archive"
    assert not list(tmp_path.rglob("*escaped"))


def test_a_push_sends_no_file_from_outside_the_folder(tmp_path, barn_model):
    folder = altered(
        barn_model, tmp_path / "m", in_manifest=lambda m: m["files"].update({"../fleet.key": ""})
    )
    with pytest.raises(InputError, match="not in its folder"):
        pack(folder)


def test_a_stranger_changes_nothing_and_breaks_no_push(tmp_path, bench, barn_model):
    command, *pieces = bench.push_messages(pack(barn_model))
    bench.deliver(command, pieces[0])
    record = tmp_path / "state/models/barn/record.json"
    before = record.stat().st_mtime_ns, record.read_bytes()
    for payload in (b"", b"\xff", b"\n", b"{}", b"[" * 10**5, b"A" * 86 + b"==\n{}", command.payload + b" "):
        for topic in (protocol.COMMAND, f"{protocol.PIECE}/1", f"{protocol.PIECE}/x"):
            bench.deliver(Message(BARN.topic(topic), payload))
    for number in ("-1", "999", "²", "9" * 5000):
        bench.deliver(pieces[1]._replace(topic=BARN.topic(f"{protocol.PIECE}/{number}")))
    assert (record.stat().st_mtime_ns, record.read_bytes()) == before
    assert bench.deliver(*reversed(pieces))["state"] == "done"


def test_a_transfer_goes_on_after_a_restart(bench, barn_model):
    command, *pieces = bench.push_messages(pack(barn_model))
    bench.deliver(command, *pieces[:2])
    bench = bench.restarted()
    answer = bench.deliver(command)
    assert (answer["left"], answer["send"][0]) == (len(pieces) - 2, 2)
    assert bench.deliver(*pieces[2:])["state"] == "done"


def test_a_rollback_cancels_a_push_that_was_given_up(bench, barn_model):
    starter = bench.model
    bench.push(barn_model)
    command, *pieces = bench.push_messages(pack(STARTER))
    bench.deliver(command)
    bench.roll_back()
    assert bench.deliver(*pieces, command)["cause"] == "replay"
    assert (bench.model, bench.updates["source"]) == (starter, "starter")


def test_a_waiting_push_that_is_refused_shows_in_health(tmp_path, bench, barn_model):
    other = write_pair(tmp_path / "other.key", tmp_path / "other.pub")
    bench.deliver(bench.push_messages(pack(barn_model), other)[0]._replace(retained=True))
    assert "no key that the site trusts" in bench.updates["waiting_refused"]
