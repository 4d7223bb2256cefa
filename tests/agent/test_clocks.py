import shutil
import time

import pytest

from sunahead_agent.observations.reading import Reading
from sunahead_agent.service import clock_checks
from sunahead_agent.service.agent import Agent
from sunahead_agent.times import DAY, HOUR, format_time, parse_time
from tests.field import Field, figures
from tests.weather import BARN, history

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
    for number, stamp in enumerate(times):
        field.say(stamp, power=2000 + number)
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


@pytest.mark.parametrize("restart_after", [0, 31, 95])
def test_after_a_step_back_and_a_restart_no_stored_minute_is_written_over(tmp_path, restart_after):
    field = Field(tmp_path, "system", now="2024-06-01T09:00:00Z")
    for minute in range(100):
        field.wait(60)
        field.say(power=3000 + minute)
    minutes = field.minutes()
    field.now -= 100 * 60
    for minute in range(101):
        field.wait(60)
        field.say(power=100 + minute)
        if minute == restart_after:
            field.agent.stop()
            field.start()
    field.agent.stop()
    field.start()
    assert len(minutes) == 100 and minutes.items() < field.minutes().items()


def test_an_unsynchronised_clock_is_flagged_and_what_it_teaches_is_not_saved(tmp_path, running):
    field, vouched = running(tmp_path, "system"), []
    saved = field.agent.store.time
    clocks = {"wall": lambda: field.now, "steady": lambda: field.uptime}
    field.agent = Agent(field.settings, None, field.sent.append, **clocks, synchronised=lambda: bool(vouched))
    field.live(AFTER[:2])
    assert (field.forecast["quality"], field.forecast["flags"]) == ("degraded", ["clock:unsynchronised"])
    assert "NTP" in field.health["hints"][0]
    assert field.agent.store.time == saved
    vouched.append(True)
    field.live(AFTER[2:])
    assert (field.forecast["quality"], field.forecast["flags"], field.health["hints"]) == ("ok", [], [])
    assert field.agent.store.time == field.now


@pytest.mark.parametrize(
    ("file", "text", "vouches"),
    [
        ("run/systemd/timesync/synchronized", lambda: "", True),
        ("sys/class/rtc/rtc0/since_epoch", lambda: f"{time.time():.0f}\n", True),
        ("sys/class/rtc/rtc0/since_epoch", lambda: "42\n", False),  # a Pi 5 with no battery
        ("sys/devices/system/clocksource/clocksource0/available_clocksource", lambda: "tsc kvm-clock", True),
        (
            "sys/devices/system/clocksource/clocksource0/available_clocksource",
            lambda: "arch_sys_counter",
            False,
        ),
    ],
)
def test_what_vouches_for_the_clock_beside_the_kernel(tmp_path, monkeypatch, file, text, vouches):
    monkeypatch.setattr(clock_checks, "_kept_by_ntp", lambda: False)
    synchronised = clock_checks.Synchronisation(tmp_path)
    assert not synchronised()
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(text())
    assert synchronised() == vouches


@pytest.mark.parametrize("hours", [-3, 3])
def test_a_clock_that_is_hours_off_is_flagged_by_the_light_until_it_is_set(tmp_path, hours):
    field = Field(tmp_path, "system", now="2024-04-30T20:00:00Z")
    field.live(TABLE[:"2024-05-02 12:00"].shift(hours, "h"))
    second_day = [each for issued, each in field.forecasts.items() if issued > "2024-05-02T01"]
    assert all("clock:against_light" in each["flags"] and each["quality"] != "ok" for each in second_day)
    assert len(second_day) > 12 and any("longitude" in hint for hint in field.health["hints"])
    field.now -= hours * HOUR
    field.wait(60)
    assert "clock:against_light" not in field.forecast["flags"]


@pytest.mark.parametrize("at_night", [lambda number: 0, lambda number: 800, lambda number: 400 + 7 * number])
@pytest.mark.parametrize("step", [10, 60])
def test_neither_a_held_value_nor_a_battery_in_the_night_is_taken_for_a_wrong_clock(at_night, step):
    check, doubted = clock_checks.LightCheck(BARN), []
    for number, (stamp, power) in enumerate(history(days=3, step=step)["power"]["2024-05-01 03:00":].items()):
        check.take([Reading(stamp.timestamp(), "power", power or at_night(number))])
        doubted.append(check.disagrees(stamp.timestamp()))
    assert not any(doubted)
