"""Headings and times in the layouts that loggers and portals write. Each gives the same power."""

import gzip
import io
import os
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from sunahead_agent.settings.file import load_settings
from sunahead_trainer.history.read import read_history
from tests.histories import assert_same, local_export, obey, read, refusal, site_file, warned, write
from tests.weather import history

POWER = history(3, 30, start="2024-05-12 22:00")[["power"]].round()
"""Three whole local days."""
ENDS = POWER.index.tz_convert("Europe/Berlin")
STARTS = ENDS - pd.Timedelta("30min")


def lines(head, row):
    """`row` is a template for each interval's `start`, `end`, `utc` end, watts `w` and kilowatts `kw`."""
    rows = zip(STARTS, ENDS, POWER.index, POWER.power, strict=True)
    return head + "".join(
        "\n"
        + row.format(
            start=start, end=end, utc=utc, w=w, kw=w / 1000, wh=w / 2, other=300 + w % 97, blank=w or ""
        )
        for start, end, utc, w in rows
    )


DAY, CLOCK = "{end:%d/%m/%y}", "{end:%H:%M}"
HEADINGS = {
    "date and time named apart": lines(
        "Date     Time   Load(W)  PV(W)  Pdc(W)", DAY + " " + CLOCK + " {other:7.0f} {w:6.0f} {other:7.0f}"
    ),
    "single spaces": lines("Date Time Load(W) PV(W)", DAY + " " + CLOCK + " {other:.0f} {w:.0f}"),
    "one name for the stamp": lines("Timestamp Pac Pdc", DAY + " " + CLOCK + " {w:.0f} {other:.0f}"),
    "spaces in names": lines(
        "Timestamp         Pac   Load Power", DAY + " " + CLOCK + " {w:6.0f} {other:12.0f}"
    ),
    "a heading out of line": lines(
        "Date (local)     Time   Pac    Pdc    Uac     Iac",
        DAY + " " + CLOCK + " {w:6.0f} {other:6.0f}    230      1",
    ),
    "flush left": lines(
        "Date      Time   House load  PV Power (W)  Volts",
        DAY + "  " + CLOCK + "  {other:<12.0f}{w:<14.0f}230",
    ),
    "an empty cell": lines(
        "Date     Time    Pdc(W)  Pac(W)  Uac", DAY + " " + CLOCK + " {blank:>8} {w:7.0f}  230"
    ),
    "a comment as heading": lines(
        "# Logger 7\n# date time load pv_w", DAY + " " + CLOCK + " {other:.0f} {w:.0f}"
    ),
    "AM and PM": lines("Date Time Load PV", "{end:%m/%d/%Y %I:%M %p} {other:.0f} {w:.0f}"),
    "a and p": lines("Date Time Load PV", "{end:%m/%d/%Y %I:%M%p} {other:.0f} {w:.0f}")
    .replace("AM", "a")
    .replace("PM", "p"),
    "decimal commas": lines(
        "Datum    Zeit   Last(W)  PV(kW)", DAY + " " + CLOCK + " {other:7.0f} {kw:7.3f}"
    ).replace(".", ","),
    "two rows over spaces": lines(
        "                Load     PV Max PV\nDate     Time  Power  Power  Power\n" + "-" * 34,
        DAY + " " + CLOCK + "{other:6.0f} {w:6.0f} {other:6.0f}",
    ),
    "two rows over tabs": lines(
        "\t\tLoad\tPV\nDate\tTime\tPower\tPower", DAY + "\t" + CLOCK + "\t{other}\t{w}"
    ),
    "a title and a status": lines(
        "Plant Barn, 2024-06-01 10:00\n\nDate     Time  Load(W)  PV(W)  Status",
        DAY + " " + CLOCK + " {other:7.0f} {w:6.0f}  Off",
    ).replace("0  Off", "0  No error"),
    "text before the time": lines(
        "Site Device State Date Time PV(W)", "barn inv ok " + DAY + " " + CLOCK + " {w}"
    ),
    "units under even numbers": lines(
        "Date     Time  Pac   Uac\n               kW    V", DAY + " " + CLOCK + " {kw:.3f} 230"
    ),
    "merged cells": lines(
        ",Battery,,PV,\nTime,Voltage,Power,Voltage,Power\n,V,W,V,W", DAY + " " + CLOCK + ",48,{other},400,{w}"
    ),
    "two names over one cell": lines("Date\tTime\tPac\tPdc", DAY + " " + CLOCK + "\t{w}\t{other}"),
    "unit and zone in a comment": lines(
        "# Units: time in UTC, output in kW\ntime,output", "{utc:%Y-%m-%d %H:%M},{kw}"
    ),
    "units in a legend": lines("Log U[V], P[kW]\nZeit;AC U;AC P", DAY + " " + CLOCK + ";230;{kw}"),
    "units above the names": lines(",kW,V\nTime,Pac,Uac", DAY + " " + CLOCK + ",{kw},230"),
    "a unit in each cell": lines("Time,Pac", DAY + " " + CLOCK + ",{kw} kW"),
    "a column of units": lines("Time,Production,Unit", DAY + " " + CLOCK + ",{kw},kW"),
    "a phase after the unit": lines(
        "Time,Active energy Wh (A),Returned energy Wh (A)", DAY + " " + CLOCK + ",0,{wh}"
    ),
    "output beside input": lines(
        "Time,Total input power(kW),Active power(kW)", DAY + " " + CLOCK + ",{w},{kw}"
    ),
}
TIMES = {
    "from and to": lines("Datum;Od;Do;PV [Wh]", "{start:%d.%m.%Y};{start:%H:%M};{end:%H:%M};{wh}"),
    "to, as named, and from": lines(
        "Date,End,Begin,PV [Wh]", "{start:%Y-%m-%d},{end:%H:%M},{start:%H:%M},{wh}"
    ),
    "two whole stamps": lines("Alku,Loppu,PV (W)", "{start:%Y-%m-%d %H:%M},{end:%Y-%m-%d %H:%M},{w}"),
    "two dates and two times": lines(
        "Start date,Start time,End date,End time,PV (W)", "{start:%Y-%m-%d,%H:%M},{end:%Y-%m-%d,%H:%M},{w}"
    ),
    "a range of clock times": lines("Date,Period,PV (W)", "{start:%Y-%m-%d},{start:%H:%M}-{end:%H:%M},{w}"),
    "ISO start and end": lines("Period;PV (W)", "{start:%Y-%m-%dT%H:%M:%S.0}/{end:%Y-%m-%dT%H:%M:%S.0};{w}"),
    "ISO with offsets": lines("Period;PV (W)", "{start:%Y-%m-%dT%H:%M%z}/{end:%Y-%m-%dT%H:%M%z};{w}"),
    "ISO start and length": lines("Period;PV (W)", "{start:%Y-%m-%dT%H:%M:%S%z}/PT30M;{w}"),
    "a midnight date": lines("Date,Time,PV (W)", "{end:%m/%d/%Y} 12:00:00 AM,{end:%H:%M:%S},{w}"),
    "an ISO midnight date": lines("Date,Time,PV (W)", "{end:%Y-%m-%d}T00:00:00.000," + CLOCK + ",{w}"),
    "DST": lines("Time,PV (W)", "{end:%Y-%m-%d %H:%M:%S} DST,{w}"),
    "five numbers": lines("#YY MM DD hh mm PV(W)", "{end:%Y %m %d %H %M} {w}"),
    "year, day and hhmm": lines("Year,Day,Time,PV (W)", "{end:%Y,%j,%H%M},{w}"),
}


@pytest.mark.parametrize("kind", HEADINGS | TIMES)
def test_a_layout_needs_no_settings_and_init_proposes_none_that_harm(tmp_path, sunahead, kind):
    assert_same(read(tmp_path, (HEADINGS | TIMES)[kind])[["power"]], POWER)
    place = ("--latitude", 48.14, "--longitude", 11.58, "--timezone", "Europe/Berlin")
    sunahead("init", tmp_path / "export.csv", *place, "--out", tmp_path / "proposed.toml")
    proposed = load_settings(tmp_path / "proposed.toml")
    assert_same(read_history([tmp_path / "export.csv"], proposed)[["power"]], POWER)


def test_names_that_cannot_be_matched_are_not_used(tmp_path, caplog):
    text = lines("Timestamp Pac House Load", DAY + " " + CLOCK + " {w:.0f} {other:.0f}")
    assert "cannot be matched to the columns" in refusal(tmp_path, text)
    assert_same(obey(tmp_path, text, caplog)[0], POWER)


def test_a_short_line_between_single_spaces_is_left_out(tmp_path):
    table = read(
        tmp_path,
        lines("Date Time Pdc Pac Uac", DAY + " " + CLOCK + " {blank} {w:.0f} 230").replace("  ", " "),
    )
    assert_same(table, POWER[POWER.power > 0])


def test_from_and_to_columns_outrank_the_label(tmp_path):
    for label in ("start", "end"):
        assert_same(read(tmp_path, TIMES["from and to"], f'label = "{label}"'), POWER)


def test_one_time_in_two_zones_is_no_interval(tmp_path):
    table = history(3, 60, start="2024-01-10")[["power"]]
    local = table.index.tz_convert("Europe/Berlin").tz_localize(None)
    text = table.tz_localize(None).rename_axis("UTC").assign(Here=local).to_csv()
    assert_same(read(tmp_path, text), table)


@pytest.mark.parametrize(
    ("head", "row", "pasted"),
    [
        ("4711\t2024\t1000", "{end:%j}\t{end:%H%M}\t{w}", 2),
        ("Logged in 2024\nDOY,Hour,Minute,PV (W)", "{end:%j,%H,%M},{w}", 1),
        ("", "{end:%Y,%j,%H%M},{w}", 1),
    ],
)
def test_days_of_the_year(tmp_path, caplog, head, row, pasted):
    table, settings = obey(tmp_path, lines(head, row), caplog)
    assert_same(table, POWER)
    assert len(settings) == pasted


def test_days_of_the_year_run_on_into_the_next(tmp_path):
    table = read(
        tmp_path, "DOY,Hour,Temperature\n365,22,1\n365,23,2\n1,0,3\n", 'year = 2023\ntimezone = "UTC"'
    )
    assert table.index[-1] == pd.Timestamp("2024-01-01T00:00Z")


@pytest.mark.parametrize(
    ("title", "headings", "divisor"),
    [
        ("", [f"{half / 2}" for half in range(48)], 1000),
        ("", [f"H{number}" for number in range(1, 49)], 1),
        ("", [f"{start:%I:%M %p}" for start in STARTS[:48]], 1000),
        ("All values in kWh\n", [f"{end:%H:%M}" for end in ENDS[:48]], 2000),
        ("", [f"{end - pd.Timedelta('30min'):%H:%M}-{end:%H:%M} (Wh)" for end in ENDS[:48]], 2),
    ],
    ids=["hours", "numbers", "starts", "ends", "ranges"],
)
def test_a_day_to_a_row(tmp_path, caplog, title, headings, divisor):
    days = pd.DataFrame(POWER.power.to_numpy().reshape(3, 48) / divisor, STARTS[::48].date, headings)
    text = title + days.assign(Total=days.sum(axis=1), Quality="A").rename_axis("date").to_csv()
    text += "Total," + ",".join(map(str, days.sum())) + ",,\n"
    assert "a day to a row" in refusal(tmp_path, text)
    assert_same(obey(tmp_path, text, caplog)[0], POWER)


def test_days_of_several_customers_and_channels_are_narrowed_down(tmp_path, caplog):
    text = "Customer,Category,date," + ",".join(f"{end:%H:%M}" for end in ENDS[:48])
    for customer in (7, 8):
        for day, watts in zip(STARTS[::48], POWER.power.to_numpy().reshape(3, 48), strict=True):
            for category, values in (("GC", 300 + watts % 97), ("GG", watts * (customer - 6))):
                text += f"\n{customer},{category},{day:%d/%m/%Y}," + ",".join(map(str, values))
    assert_same(obey(tmp_path, text, caplog)[0], POWER)


def test_a_day_to_a_column_is_named(tmp_path):
    assert "a day to a column" in refusal(tmp_path, "Time,2024-05-01,2024-05-02\n12:00,1,2\n12:15,3,4\n")


def test_a_padded_spring_hour_is_dropped_with_no_advice_to_change_the_zone(tmp_path, caplog):
    table = history(6, 30, start="2024-03-28")[["power"]].set_axis(["PV (W)"], axis=1)
    text = local_export(table).replace(
        "2024-03-31 03:00", "2024-03-31 02:00,0\n2024-03-31 02:30,0\n2024-03-31 03:00"
    )
    assert_same(read(tmp_path, text), table.set_axis(["power"], axis=1))
    assert "Rows left out for that: 2" in warned(caplog) and "timezone" not in warned(caplog)


def test_radiation_services_need_no_settings(tmp_path):
    notes = "# Coding: utf-8\n# Time reference: Universal time (UT)\n" + "# A note\n" * 60
    text = notes + "# Observation period;TOA;Clear sky GHI;GHI;BHI;BNI\n"
    text += "2024-06-01T10:00:00.0/2024-06-01T10:15:00.0;300;220;150;100;120\n"
    text += "2024-06-01T10:15:00.0/2024-06-01T10:30:00.0;300;220;160;100;130\n"
    assert read(tmp_path, text).loc["2024-06-01T10:30Z"].to_dict() == {"ghi": 640, "dni": 520}
    text = "time,local_time,electricity,irradiance_direct\n"
    text += "2024-06-01 10:00,2024-06-01 12:00,0.6,0.7\n2024-06-01 11:00,2024-06-01 13:00,0.8,0.9\n"
    assert read(tmp_path, text).loc["2024-06-01T12:00Z"].to_dict() == {"power": 800}


def zipped(name, data):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(name, data)
    return packed.getvalue()


def test_archives_in_archives_are_unpacked_to_a_depth(tmp_path):
    twice = zipped("inner.zip", zipped("may.csv.gz", gzip.compress(TIMES["DST"].encode())))
    assert_same(read(tmp_path, twice), POWER)
    assert "Unpack it" in refusal(tmp_path, zipped("a.zip", zipped("b.zip", twice)))


def test_a_solar_log_script_is_named(tmp_path):
    said = refusal(tmp_path, 'm[mi++]="01.06.24 12:00:00|2100;2200;900;400"\n' * 3, name="min240601.js")
    assert "Solar-Log" in said and "CSV" in said


def test_a_console_that_lacks_a_character_gets_its_escape(tmp_path):
    path = write(tmp_path, lines("Time,PV (W),Inverter(\N{DEGREE CELSIUS})", DAY + " " + CLOCK + ",{w},40"))
    call = ["convert", path, "--site", site_file(tmp_path), "--out", tmp_path / "tidy.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-m", "sunahead_trainer", *call], env=environment, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"") and rb"Inverter(\u2103)" in done.stdout
