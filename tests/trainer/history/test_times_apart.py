"""Files that keep the date and the time of day apart: as a plain number, in a title or in the file's name."""

import pandas as pd
import pytest

from tests.histories import assert_same, by_time, read, refusal, warned, write
from tests.weather import history

POWER = history(3, 30, start="2024-05-12 22:00")[["power"]].round()
"""Three whole local days."""
ENDS = POWER.index.tz_convert("Europe/Berlin")
STARTS = ENDS - pd.Timedelta("30min")
DAYS = STARTS.strftime("%Y-%m-%d")
MINUTES = STARTS.hour * 60 + STARTS.minute + 30
"""From each day's midnight to the end of the interval, up to 1440."""
CLOCKS = [f"{minutes // 60:02d}:{minutes % 60:02d}" for minutes in MINUTES]


def export(**columns):
    return pd.DataFrame({**columns, "PV (W)": POWER.power.to_numpy()}).to_csv(index=False)


@pytest.mark.parametrize(
    "times",
    [
        MINUTES // 30,
        MINUTES // 30 - 1,
        MINUTES,
        MINUTES * 60,
        MINUTES / 60,
        [f"{minutes / 1440:.5f}" for minutes in MINUTES],
        [clock.replace(":", "").lstrip("0") for clock in CLOCKS],
        [clock.replace(":", "") + "00" for clock in CLOCKS],
        [clock.replace(":", ".") for clock in CLOCKS],
    ],
    ids=["from 1", "from 0", "minutes", "seconds", "hours", "fraction", "hhmm", "hhmmss", "hh.mm"],
)
def test_a_number_beside_the_date_is_the_time_of_day(tmp_path, times):
    text = export(Date=DAYS, Period=times)
    assert_same(read(tmp_path, text), POWER)
    assert_same(read(tmp_path, f"{text}Total,3528,{POWER.power.sum()}\n"), POWER)


@pytest.mark.parametrize("start", ["2024-03-29 23:00", "2024-10-25 22:00"])
def test_numbered_half_hours_run_on_where_the_clock_changes(tmp_path, start):
    table = history(4, 30, start=start)[["power"]].round()
    days = (table.index - pd.Timedelta("30min")).tz_convert("Europe/Berlin").strftime("%Y-%m-%d")
    rows = pd.DataFrame({"Date": days, "Period": table.groupby(days).cumcount() + 1, "PV (W)": table.power})
    assert_same(read(tmp_path, rows.to_csv(index=False)), table)


def test_hours_with_no_time_of_day_are_not_called_days(tmp_path):
    assert "no column gives their time of day" in refusal(tmp_path, export(Date=DAYS))


def test_a_date_that_is_written_once_holds_for_the_rows_under_it(tmp_path):
    assert_same(read(tmp_path, export(Date=DAYS.where(MINUTES == 30, ""), Time=CLOCKS)), POWER)


@pytest.mark.parametrize("source", ["name", "heading"])
def test_a_days_file_takes_its_date_from_its_name_or_heading(tmp_path, caplog, source):
    header, *rows = export(Time=[clock.replace("24:", "00:") for clock in CLOCKS]).splitlines()
    paths = []
    for number, day in enumerate(DAYS[::48]):
        text = "\n".join([header, *rows[48 * number : 48 * (number + 1)]])
        if source == "name":
            paths.append(write(tmp_path, text, f"barn_{day}.csv"))
        else:
            paths.append(write(tmp_path, f"Daily report {day}\n{text}", f"{number}.csv"))
    assert_same(read(tmp_path, paths), POWER)
    assert f"takes the date 2024-05-13 from its {source}" in warned(caplog)


def test_several_days_are_not_put_under_the_date_in_the_name(tmp_path):
    assert "but no dates" in refusal(tmp_path, export(Time=CLOCKS), name="export 2024-06-01.csv")


def test_an_hour_with_no_minutes_ends_a_stamp(tmp_path):
    table = read(tmp_path, "Time,PV (W)\n2024-05-13 11,700\n2024-05-13 12,800\n")
    assert by_time(table.power) == {"2024-05-13 09:00": 700, "2024-05-13 10:00": 800}


def test_a_stations_own_dates_above_the_header_are_no_row(tmp_path):
    station = "Since,Height\n2008-01-01 00:00,520\n\n"
    assert_same(read(tmp_path, station + export(Time=ENDS.strftime("%Y-%m-%d %H:%M"))), POWER)
