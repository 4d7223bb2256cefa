import shutil

import pytest

from sunahead_agent.times import DAY, HOUR, format_time, parse_time
from tests.field import Field, figures
from tests.weather import history

TABLE = history(days=3, step=30)[["power"]]
BEFORE, AFTER = TABLE[:"2024-05-03 10:00"], TABLE["2024-05-03 10:30":"2024-05-03 12:00"]
THEN = BEFORE.index[-1].timestamp()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Makes agents that have seen `BEFORE`."""
    seen = Field(tmp_path_factory.mktemp("seen"))
    seen.feed(BEFORE)
    seen.agent.stop()

    def make(folder, clock):
        shutil.copytree(seen.path.parent, folder / "state")
        field = Field(folder, clock, now=format_time(THEN))
        field.sent.clear()
        return field

    return make


def assert_history_kept(field, minutes):
    assert minutes.items() <= field.minutes().items()
    assert not field.agent.engine._state.clear_days["power"].learning
    assert field.health["errors"] == 0


@pytest.mark.parametrize("boot", [THEN - 14 * DAY, THEN - DAY, 0])
def test_a_boot_in_the_past_and_the_jump_forward(tmp_path, running, boot):
    calm, field = running(tmp_path / "calm", "system"), running(tmp_path / "field", "system")
    minutes = field.minutes()
    field.now = boot
    field.start()
    for number in range(12):
        field.say(power=100 + number)
        field.wait(60)
    assert all(
        "clock:behind" in each["flags"] and each["quality"] != "ok" for each in field.forecasts.values()
    )
    field.sent.clear()
    field.now = THEN + 1500
    field.wait(0)
    assert list(field.forecasts) == [format_time(THEN + 1500)]
    assert field.forecast["flags"] == ["clock:jumped"]
    calm.live(AFTER)
    field.live(AFTER)
    assert figures(field.forecast) == pytest.approx(figures(calm.forecast), abs=1)
    assert field.forecast["flags"] == []
    assert_history_kept(field, minutes)


@pytest.mark.parametrize("step", [-2 * HOUR, -30 * DAY, 75 * 365 * DAY])
def test_a_step_of_the_system_clock_and_its_return(tmp_path, running, step):
    field = running(tmp_path, "system")
    minutes = field.minutes()
    field.now += step
    for number in range(12):
        field.say(power=100 + number)
        field.wait(60)
    assert list(field.forecasts) == [format_time(THEN + step + 60 * number) for number in range(1, 13)]
    assert "clock:jumped" in next(iter(field.forecasts.values()))["flags"]
    assert field.health["sensors"] == {"power": 60}
    field.now -= step
    field.live(AFTER)
    assert (field.forecast["quality"], field.forecast["flags"]) == ("ok", [])
    assert_history_kept(field, minutes)


def test_a_small_correction_repeats_no_forecast(tmp_path):
    field = Field(tmp_path, "system", now="2024-05-01T10:00:05Z")
    field.now -= 10
    for _ in range(8):
        field.wait(10)
    assert [each["issued"][11:16] for each in field.payloads("forecast/power")] == ["10:00", "10:01"]


@pytest.mark.parametrize("clock", ["system", "messages"])
def test_one_reading_stamped_in_2099_moves_nothing(tmp_path, running, clock):
    calm, field = running(tmp_path / "calm", clock), running(tmp_path / "field", clock)
    field.say("2099-06-01T11:00:00Z", power=640)
    assert not field.forecasts
    for each in (calm, field):
        (each.live if clock == "system" else each.feed)(AFTER)
    assert [figures(each) for each in field.forecasts.values()] == list(map(figures, calm.forecasts.values()))
    assert [each["flags"] for each in field.forecasts.values()] == [["clock:future_stamp"], [], [], []]
    assert field.health["rejected"] == {"future": 1}
    assert field.minutes() == calm.minutes()


def test_a_first_reading_stamped_in_2099_does_not_set_the_messages_clock(tmp_path):
    field = Field(tmp_path)
    field.say("2099-06-01T11:00:00Z", power=640)
    field.feed(AFTER)
    assert len(field.forecasts) == len(AFTER)


def test_one_stamp_months_ahead_is_undone_by_the_next(tmp_path, running):
    field = running(tmp_path, "messages")
    minutes = field.minutes()
    field.say(THEN + 90 * DAY, power=640)
    field.feed(AFTER)
    assert len(field.forecasts) == 1 + len(AFTER)
    assert (field.forecast["issued"], field.forecast["quality"]) == ("2024-05-03T12:00:00Z", "ok")
    assert_history_kept(field, minutes)


def test_a_few_stamps_from_two_weeks_ago_do_not_turn_the_messages_clock_back(tmp_path, running):
    field = running(tmp_path, "messages")
    for number in range(5):
        field.say(THEN - 14 * DAY + 60 * number, power=100)
    field.feed(AFTER[:1])
    assert [each["flags"] for each in field.forecasts.values()] == [["clock:old_stamp"]]
    assert field.health["rejected"] == {"late": 5}


@pytest.mark.parametrize("days", [21, 800])
def test_a_history_with_a_long_gap_is_replayed_whole_with_no_burst(tmp_path, running, days):
    field = running(tmp_path, "messages")
    minutes, times = field.minutes(), [THEN + days * DAY + 1800 * number for number in range(3)]
    for number, time in enumerate(times):
        field.say(time, power=2000 + number)
    assert [parse_time(each["issued"]) for each in field.payloads("forecast/power")] == times
    assert field.health["rejected"] == {}
    assert_history_kept(field, minutes)


def test_an_older_history_is_replayed_into_a_used_store(tmp_path, running):
    field = running(tmp_path, "messages")
    minutes, older = field.minutes(), history(days=1, step=30, start="2023-05-01")[["power"]]
    field.start()
    field.feed(older)
    assert [parse_time(issued) for issued in field.forecasts] == [time.timestamp() for time in older.index]
    field.feed(AFTER)
    assert field.agent.engine._state.timeline.sums("power", THEN - HOUR, 60, 1)[0, 1] == pytest.approx(HOUR)
    assert_history_kept(field, minutes)
