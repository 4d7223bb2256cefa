"""Small files in the layouts of well-known sources, and the measured samples where they are at hand."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from sunahead_agent.settings.site import Site
from tests.histories import by_time, read, refusal, site_file
from tests.weather import BARN

DENVER = Site("mesa", 39.74, -105.18, 1829, "America/Denver", ("ghi",))


def surfrad_row(minute, ghi, flag):
    others = " ".join(
        ["70.0 0", "800.0 0", "90.0 0", *["-9999.9 1"] * 11, "21.5 0 40.0 0 2.0 0 180.0 0 820.0 0"]
    )
    return f" 2020 183  7  1 19 {minute} 19.000  20.00 {ghi} {flag} {others}\n"


def epw_row(year, month, hour, ghi):
    return f"{year},{month},1,{hour},0,?,12.5,3,60,98000,0,0,300,{ghi},9999,80,0,0,0,0,200,3{',0' * 13}\n"


SURFRAD = " Mesa\n 39.74 105.18 1829 m version 1\n" + surfrad_row(0, 911.5, 0) + surfrad_row(1, 5.0, 1)
EPW = "LOCATION,Town,-,-,-,0,48.1,11.6,1,520\nDESIGN CONDITIONS,0\n" + "COMMENTS,\n" * 6
EPW += "".join(
    epw_row(year, month, hour, hour * 10) for year, month in ((2011, 1), (1995, 2)) for hour in (12, 13)
)
TMY3 = """1,"TOWN",CO,-7.0,39.7,-105.2,1829
Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source,Dry-bulb (C)
07/01/1991,23:00,0,1,1,15.0
07/01/1991,24:00,0,2,1,14.0
"""
NSRDB = """Year,Month,Day,Hour,Minute,GHI,DNI,Clearsky GHI
2020,7,1,11,30,801,5,990
2020,7,1,12,30,802,6,995
"""
NSRDB_HEAD = """Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone
NSRDB,1,39.7,-105.2,0,1829,-7
"""
MIDC = "DATE (MM/DD/YYYY),PST,Global Horiz [W/m^2]\n07/01/2020,11:00,700\n07/01/2020,11:01,-7999\n"
TOA5 = """"TOA5","roof","CR1000","1","Std","CPU:met.CR1","7","Minute"
"TIMESTAMP","RECORD","SlrkW_Max","Global_Avg","AirTemp_Avg"
"TS","RN","kW/m^2","kW/m^2","Deg F"
"","","Max","Avg","Avg"
"2020-07-01 12:00:00",1,0.9,0.75,68
"2020-07-01 12:01:00",2,0.9,"NAN",68
"""
DWD = (
    "STATIONS_ID;MESS_DATUM;  QN;GS_10;eor\n  1;202007011200;  3;  30.0;eor\n  1;202007011210;  3;-999;eor\n"
)
KNMI = "# A note\n# STN,YYYYMMDD,   HH,    T,    Q,    U\n" + "".join(
    f"  260,20200701,{hour:5},  185,{9 * hour if hour in (18, 19) else '':5},   70\n" for hour in range(1, 25)
)
PVGIS = """Latitude (decimal degrees):\t39.740
Slope: 35 deg.
time,P,G(i),H_sun,T2m,WS10m,Int
20200701:1810,700.5,900.1,70.2,25.5,2.1,0.0
20200701:1910,710.5,910.1,73.0,26.5,2.3,0.0

P: PV system power (W)
"""
INFLUX = """#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string
,result,table,_start,_time,_value,_field,_measurement
,,0,2020-07-01T00:00:00Z,2020-07-01T19:00:00Z,640,ghi,roof
,,0,2020-07-01T00:00:00Z,2020-07-01T19:01:00Z,641,ghi,roof

#datatype,string,long,dateTime:RFC3339,string,double
,result,table,_time,_field,_value
,,1,2020-07-01T19:00:00Z,temp_air,20
"""


@pytest.mark.parametrize(
    ("text", "ghi", "other"),
    [
        (SURFRAD, {"2020-07-01 19:00": 911.5}, {"dni": 800, "pressure": 820}),
        (TMY3, {"2001-07-02 06:00": 1, "2001-07-02 07:00": 2}, {"temp_air": 15}),
        (TMY3.replace(",", ";"), {"2001-07-02 06:00": 1, "2001-07-02 07:00": 2}, {}),
        (NSRDB, {"2020-07-01 19:00": 801, "2020-07-01 20:00": 802}, {"dni": 5}),
        (NSRDB_HEAD + NSRDB, {"2020-07-01 12:00": 801, "2020-07-01 13:00": 802}, {"dni": 5}),
        (MIDC, {"2020-07-01 19:00": 700}, {}),
        (MIDC.replace(",", "\t"), {"2020-07-01 19:00": 700}, {}),
        ("Year,DOY,MST,Global [W/m^2]\n2020,183,1200,7\n2020,183,1201,\n", {"2020-07-01 19:00": 7}, {}),
        (TOA5, {"2020-07-01 18:00": 750}, {"temp_air": 20}),
        (DWD, {"2020-07-01 12:00": 500}, {}),
        (KNMI, {"2020-07-01 18:00": 450, "2020-07-01 19:00": 475}, {"relative_humidity": 70}),
        (INFLUX, {"2020-07-01 19:00": 640, "2020-07-01 19:01": 641}, {"temp_air": 20}),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_known_format_needs_no_settings(tmp_path, text, ghi, other):
    table = read(tmp_path, text, site=DENVER)
    assert by_time(table.ghi) == ghi
    assert {name: table[name].iloc[0] for name in other} == other


def test_pvgis_gives_its_power_and_the_light_on_the_plane(tmp_path):
    table = read(tmp_path, PVGIS, site=DENVER)
    expected = {"power": 710.5, "poa_global": 910.1, "temp_air": 26.5, "wind_speed": 2.3}
    assert table.loc["2020-07-01T19:10Z"].to_dict() == expected


def test_a_typical_year_keeps_its_years_in_convert_only(tmp_path, sunahead):
    table = read(tmp_path, EPW)
    assert by_time(table.ghi) == {
        f"2001-0{month}-01 {hour}:00": hour * 10 + 10 for month in "12" for hour in (11, 12)
    }
    assert (table.pressure == 980).all() and table.dni.isna().all()
    sunahead(
        "convert", tmp_path / "export.csv", "--site", site_file(tmp_path), "--out", tmp_path / "tidy.csv"
    )
    assert "1995-02-01T11:00:00Z,120," in (tmp_path / "tidy.csv").read_text()
    assert by_time(read(tmp_path, [tmp_path / "tidy.csv"], "year = 2001").ghi) == by_time(table.ghi)


def test_home_assistant_values_hold_until_they_change(tmp_path):
    changes = {"00:00": 100, "05:00": 200, "12:30": 400, "15:00": "unavailable", "20:00": 600, "25:00": 0}
    text = "entity_id,state,last_changed\nsensor.door,open,2024-05-01T10:00:00.000Z\n" + "".join(
        f"sensor.solar_power,{state},2024-05-01T10:{time}.000Z\n" for time, state in changes.items()
    )
    means = {"10:05": 100, "10:10": 200, "10:15": 300, "10:25": 600, "10:30": 0}
    assert by_time(read(tmp_path, text).power) == {f"2024-05-01 {time}": mean for time, mean in means.items()}


def test_an_inverter_export_with_many_header_rows(tmp_path):
    text = (
        "sep=;\r\nVersion CSV1|Tool SE\r\n\r\n;SN: 1234567890;SN: 1234567890\r\n"
        ";E-Total;Uac\r\n;Counter;Analog\r\ndd.MM.yyyy HH:mm;kWh;V\r\n02.03.2024 11:50;;\r\n"
        "02.03.2024 12:00;46000,100;230\r\n02.03.2024 12:10;46000,350;231\r\n"
        "02.03.2024 12:20;46000,450;229\r\n"
    )
    assert by_time(read(tmp_path, text).power) == {"2024-03-02 11:10": 1500, "2024-03-02 11:20": 600}


def test_a_log_without_a_header_keeps_its_drifting_stamps(tmp_path, caplog):
    times = pd.Timestamp("2024-05-01T08:00:53Z") + pd.to_timedelta(
        [row * 1800 + row % 3 for row in range(20)], "s"
    )
    text = "".join(f"{time.isoformat()},{row * (19 - row) * 9},{row**2}\n" for row, time in enumerate(times))
    table = read(tmp_path, text)
    assert list(table.index) == list(times) and table.power.max() == 810
    assert "column '2': is read as power in W" in caplog.text
    assert read(tmp_path, text, "columns.ghi.column = 2").ghi.max() == 810


SAMPLES = os.environ.get("SUNAHEAD_FORMATS")
needs_samples = pytest.mark.skipif(not SAMPLES, reason="SUNAHEAD_FORMATS does not name the folder of samples")


@needs_samples
@pytest.mark.parametrize(
    ("name", "zone", "variable", "peak", "time"),
    [
        ("surfrad_slv16001.dat", "America/Denver", "ghi", 580.3, "2016-01-01T19:10Z"),
        ("midc_20181014.csv", "America/Denver", "ghi", 885.4, "2018-10-14T13:27-07:00"),
        ("nsrdb_psm3_2017.csv", "America/Denver", "ghi", 944, "2017-04-03T12:30-07:00"),
        ("tmy3_723170.csv", "America/New_York", "ghi", 799, "1990-03-04T13:00-05:00"),
        ("epw_pvgis.epw", "Europe/Rome", "ghi", 618, "2007-02-27T12:00+01:00"),
        ("toa5_sandia_met.dat", "America/Denver", "ghi", 837.3, "2015-11-11T10:50-07:00"),
        ("pvdaq_rsf2.csv", "America/Denver", "power", 207_500.2, "2022-01-05T13:45-07:00"),
        ("pvdaq_measured_on.csv", "America/Denver", "power", 3142.8, "2011-04-27T10:45-07:00"),
        ("dwd_10min_solar.txt", "Europe/Berlin", "ghi", 250, "2020-01-06T12:20Z"),
        ("sma_webui_5min.csv", "Europe/Amsterdam", "power", 8017, "2025-07-03T14:15+02:00"),
        ("sma_sunnybeam_day.csv", "Europe/Berlin", "power", 1062, "2023-11-01T14:50+01:00"),
        ("fronius_diy_logger.csv", "Europe/London", "power", 2528, "2013-12-28T12:41:52Z"),
    ],
)
def test_a_sample_gives_its_peak(tmp_path, sunahead, name, zone, variable, peak, time):
    site = site_file(tmp_path, site=replace(BARN, timezone=zone))
    assert (
        sunahead("convert", Path(SAMPLES, name), "--site", site, "--out", tmp_path / "tidy.csv").status == 0
    )
    values = pd.read_csv(tmp_path / "tidy.csv", index_col="time", parse_dates=True)[variable]
    assert (round(values.max(), 1), values.idxmax()) == (peak, pd.Timestamp(time))


@needs_samples
def test_the_other_samples(tmp_path):
    def sample(name, history=""):
        return read(tmp_path, [Path(SAMPLES, name)], history)

    assert sample("sma_sunnybeam_day.csv").power.sum() / 6 == pytest.approx(3537)
    meter = sample("homeassistant_history.csv").power
    assert meter.sum() / 1000 == pytest.approx(2743.5, abs=0.05)
    assert 0 <= meter["2023-04-13":"2023-04-13"].min() <= meter["2023-04-13":"2023-04-13"].max() < 2000
    assert (
        sample("influxdb_annotated.csv", 'columns.ghi.column = "altitude"').ghi["2021-06-09T09:52:41Z"] == 549
    )
    assert "too coarse" in refusal(tmp_path, [Path(SAMPLES, "sungrow_isolarcloud_daily.csv")])
