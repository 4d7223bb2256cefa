import contextlib
import functools

from sunahead_agent.service.broker import Broker
from tests import rig
from tests.weather import BARN, history


def test_replay_publishes_the_chosen_rows_with_their_stamps(tmp_path, port, sunahead):
    table = history(days=1)
    files = rig.write_tidy(tmp_path / "tidy.csv", table), "--site", rig.write_site(tmp_path, port=port)
    with rig.subscriber(port, BARN.topic("sensors")) as client:
        result = sunahead(
            "replay", *files, "--from", "2024-05-01T06:00Z", "--until", "2024-05-01T14:00+02:00"
        )
        client.expect(BARN.topic("sensors"), lambda row: row["time"] == "2024-05-01T12:00:00Z")
    assert (result.status, result.out) == (0, "Published 25 rows to sunahead/barn/sensors\n")
    chosen = table["2024-05-01T06:00Z":"2024-05-01T12:00Z"]
    assert client.payloads(BARN.topic("sensors")) == [
        {"time": f"{time:%Y-%m-%dT%H:%M:%SZ}", **row} for time, row in chosen.iterrows()
    ]


def test_replay_fails_where_the_broker_goes_away(tmp_path, sunahead, monkeypatch):
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(rig.broker(tmp_path))
        publish = Broker.publish

        def stop_the_broker_then_publish(*arguments, **options):
            stack.close()
            monkeypatch.setattr(Broker, "wait_until_connected", quickly)
            return publish(*arguments, **options)

        quickly = functools.partialmethod(Broker.wait_until_connected, timeout=0.5)
        monkeypatch.setattr(Broker, "publish", stop_the_broker_then_publish)
        tidy = rig.write_tidy(tmp_path / "tidy.csv", history(days=1)[:5])
        result = sunahead("replay", tidy, "--site", rig.write_site(tmp_path, port=port))
    assert (result.status, result.out) == (1, "")
    assert "cannot reach the broker" in result.err
