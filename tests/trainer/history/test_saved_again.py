"""A file as people save it gives the same table as a clean one, or a message that names the cause."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.histories import assert_same, by_time, read, refusal, write
from tests.weather import history

TABLE = history(3, 30, start="2024-05-11")[["power", "ghi", "temp_air"]]
TIDY = TABLE.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ")
LOCAL = TABLE.tz_convert("Europe/Berlin").tz_localize(None)
EXPORT = pd.DataFrame(
    {
        "Zeit": LOCAL.index,
        "Leistung [kW]": (TABLE.power / 1000).round(4).to_numpy(),
        "Globalstrahlung (W/m²)": TABLE.ghi.to_numpy(),
        "Außentemperatur °C": TABLE.temp_air.to_numpy(),
        "Status": "Grün, läuft",
    }
)
GERMAN = EXPORT.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)


def zipped(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Exported by the portal.")
        archive.writestr("data/export.csv", text)
    return data.getvalue()


SAVED = {
    "as it is": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "zip": zipped,
    "title": lambda text: f"Solar power report, May\n2024-06-01 10:00\n\n# Plant: barn\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n  \n", 9) + ",,,\n;;;\n",
    "total": lambda text: text + "Total,1234;1234\n",
    "capitals": lambda text: text.upper().replace("AUSSEN", "Aussen"),
    "newest first": lambda text: "\n".join([text.split("\n")[0], *reversed(text.split("\n")[1:])]),
    "joined twice": lambda text: text + text,
    "power cut": lambda text: text.replace("\n", "\n\0\0\0", 20),
    "no last line end": str.strip,
}


@pytest.mark.parametrize("text", [TIDY, GERMAN], ids=["tidy", "export"])
@pytest.mark.parametrize("way", SAVED)
def test_the_way_it_was_saved_changes_nothing(tmp_path, text, way):
    assert_same(read(tmp_path, SAVED[way](text)), TABLE)


@pytest.mark.parametrize(
    "spelling",
    [
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%y %H:%M",
        "%Y/%m/%d %H:%M:%S.000",
        "%d %b %Y %H:%M",
        "%B %d, %Y %I:%M:%S%p",
        "%a %b %d %H:%M:%S CEST %Y",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d:%H%M",
        "%H:%M %d.%m.%Y",
        "%d.%m.%Y %H.%M",
        "%Y年%m月%d日 %H:%M",
        "%Y-%m-%dT%H:%M:%S+0200",
        "%Y-%m-%d %H:%M GMT+2",
        "%d-%b-%y %H:%M",
        "%d. Mai %Y %H:%M",
    ],
)
def test_date_spellings(tmp_path, spelling):
    assert_same(read(tmp_path, EXPORT.to_csv(date_format=spelling, index=False)), TABLE)


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": LOCAL.index.strftime("%d/%m/%Y"), "Time": LOCAL.index.strftime("%H:%M")},
        {"Date": LOCAL.index.strftime("%Y-%m-%d 00:00:00"), "Time": LOCAL.index.strftime("%I:%M %p")},
        {"Date": LOCAL.index.strftime("%Y%m%d"), "Hour": LOCAL.index.hour, "Minute": LOCAL.index.minute},
        {part.title(): getattr(LOCAL.index, part) for part in ("year", "month", "day", "hour", "minute")},
        {"Year": 2024, "DOY": LOCAL.index.day_of_year, "HHMM": LOCAL.index.strftime("%H%M")},
        {"when": [time.timestamp() for time in TABLE.index]},
        {"ts": [int(time.timestamp()) * 10**9 for time in TABLE.index]},
        {"Datum": np.round((LOCAL.index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 5)},
        {"Time (UTC)": TABLE.index.tz_localize(None)},
        {"Start": LOCAL.index - pd.Timedelta(minutes=30), "End": LOCAL.index},
        {"Period start": LOCAL.index - pd.Timedelta(minutes=30)},
        {"Period": [f"{end - pd.Timedelta(minutes=30):%d.%m.%Y %H:%M} - {end:%H:%M}" for end in LOCAL.index]},
    ],
    ids=" ".join,
)
def test_time_columns_are_found_by_their_content(tmp_path, columns):
    text = pd.DataFrame(columns).join(TABLE.reset_index(drop=True)).to_csv(index=False)
    assert_same(read(tmp_path, text), TABLE)


@pytest.mark.parametrize("separator", ["\t", "|", " ", ", "])
def test_separators(tmp_path, separator):
    text = LOCAL.to_csv().replace(",", separator)
    assert_same(read(tmp_path, text), TABLE)


def test_excel_with_a_cover_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "export.xlsx") as book:
        pd.DataFrame({"Plant": ["barn"]}).to_excel(book, sheet_name="About")
        EXPORT.to_excel(book, sheet_name="May", startrow=2, startcol=1, index=False)
    assert_same(read(tmp_path, [tmp_path / "export.xlsx"]), TABLE)
    assert 'Did you mean "May"' in refusal(tmp_path, [tmp_path / "export.xlsx"], 'sheet = "Mai"')


@pytest.mark.parametrize("table", [TABLE, TABLE.tz_convert("Asia/Kolkata").astype("float32"), LOCAL])
def test_parquet(tmp_path, table):
    assert_same(read(tmp_path, table.to_parquet(), name="export.parquet"), TABLE)


def test_a_long_table(tmp_path):
    long = LOCAL.assign(power=LOCAL.power / 1000).melt(ignore_index=False, var_name="Sensor").sort_index()
    long["Unit"] = long.Sensor.map({"power": "kW", "ghi": "W/m2", "temp_air": "°C"})
    assert_same(read(tmp_path, long.to_csv()), TABLE)


def test_a_folder_of_daily_files_settles_its_own_dates(tmp_path):
    for day, rows in EXPORT.groupby(EXPORT.Zeit.dt.day):  # 11/05 and 12/05 read either way; 13/05 does not
        write(tmp_path, rows.to_csv(date_format="%d/%m/%Y %H:%M", index=False), f"logs/{day}.csv")
    write(tmp_path, "These are the logs.", "logs/notes.txt")
    assert_same(read(tmp_path, [tmp_path / "logs"]), TABLE)


def test_files_with_other_columns_and_steps_share_a_table(tmp_path):
    files = [
        write(tmp_path, LOCAL[["power"]].to_csv(), "inverter.csv"),
        write(tmp_path, TABLE[["temp_air"]][5::6].to_csv(), "weather.csv"),
    ]
    table = read(tmp_path, files)
    assert_same(table[["power"]], TABLE[["power"]])
    assert by_time(table.temp_air) == by_time(TABLE.temp_air[5::6])


def test_where_files_overlap_the_first_counts(tmp_path, caplog):
    first = "Time,Power\n2024-05-01 12:00,1\n2024-05-01 12:30,2\n"
    second = "Time,Power\n2024-05-01 12:15,7\n2024-05-01 12:30,8\n2024-05-01 12:45,9\n"
    table = read(tmp_path, [write(tmp_path, first, "a.csv"), write(tmp_path, second, "b.csv")])
    assert list(table.power) == [1, 2, 9]
    assert "differs from" in caplog.text


def column(*cells, separator=";", name="Power"):
    rows = (f"2024-05-01 12:{minute:02}{separator}{cell}" for minute, cell in enumerate(cells))
    return "\n".join([f"Time{separator}{name}", *rows])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (column("1.234,5", "987,25", "2.000"), [1234.5, 987.25, 2000]),
        (column('"1,234.5"', "987.25", separator=","), [1234.5, 987.25]),
        (column('"1,234"', "987", separator=","), [1234, 987]),
        (column("1.234", "987"), [1234, 987]),
        (column("1,234", "2,345"), [1.234, 2.345]),
        (column("1 234,5", "1\xa0000", "1'500"), [1234.5, 1000, 1500]),
        (column("\N{MINUS SIGN}5", "(6)", "7-", "+8", "1e3"), [-5, -6, -7, 8, 1000]),
        (column("530 W", "1,2 kW"), [530, 1200]),
        (column("5", "n/a", "#DIV/0!", "-", "-9999", "65535", "inf", "unavailable", "0"), [5, 0]),
        (column("9999", "8000"), [9999, 8000]),
        (column("1.1", "0", name="power_MW"), [1.1e6, 0]),
        (column("10", "20", name="Yield (Wh)"), [600, 1200]),
    ],
)
def test_numbers(tmp_path, text, values):
    assert list(read(tmp_path, text).power.dropna()) == values


ONE_DAY = "Time,Power\n01/02/2024 12:00,5\n01/02/2024 12:15,6\n"
DEVICES = "Time,Customer,Power\n" + "".join(
    f"2024-05-01 12:{minute}0,{name},{value}\n" for minute in "012" for name, value in (("A", 1), ("B", 2))
)
PAIR = "Time,East power,West power\n2024-05-01 12:00,1,2\n2024-05-01 12:15,3,4\n"


@pytest.mark.parametrize(
    ("text", "message", "setting", "last"),
    [
        (ONE_DAY, "line 2: the date 01/02/2024 is ambiguous", 'date_order = "mdy"', ("2024-01-02 11:15", 6)),
        (
            column("1.234", "2.345"),
            "line 2, column 'Power': '1.234' is ambiguous",
            'decimal = ","',
            ("2024-05-01 10:01", 2345),
        ),
        (
            DEVICES,
            "could be any of 'Power of A', 'Power of B'",
            'where = { "Customer" = "A" }',
            ("2024-05-01 10:20", 1),
        ),
        (
            PAIR,
            "could be any of 'East power', 'West power'",
            'power = { column = "East power" }',
            ("2024-05-01 10:15", 3),
        ),
        (
            column(100, 200, name="Dach"),
            "no column is known",
            'power = { column = "Dach", unit = "W" }',
            ("2024-05-01 10:01", 200),
        ),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(tmp_path, text, message, setting, last):
    said = refusal(tmp_path, text)
    assert said.startswith(str(tmp_path / "export.csv")) and message in said and setting in said
    table = read(tmp_path, text, f"[history.columns]\n{setting}" if "column =" in setting else setting)
    assert list(by_time(table.power).items())[-1] == last


def test_columns_are_added_scaled_and_taken_by_number(tmp_path):
    setting = 'columns.power = { column = ["east power", 3], unit = "kW", sign = -1, scale = 0.5 }'
    assert list(read(tmp_path, PAIR, setting).power) == [-1500, -3500]


def test_a_name_in_the_settings_tells_the_code_page(tmp_path):
    text = column(1, 2, name="Мощность").encode("cp1251")
    assert list(read(tmp_path, text, 'columns.power = { column = "Мощность" }').power) == [1, 2]


@pytest.mark.parametrize(
    ("text", "setting", "message"),
    [
        ("", "", "the file is empty"),
        ("time,power\n", "", "has no rows of data"),
        ("time,power\n2024-05-01T12:00:00Z,\n", "", "has no values under 'power'"),
        ("a,b\nx,1\ny,2\n", "", "line 2: no column holds dates and times"),
        ("Time,Power\n12:00,1\n12:15,2\n", "", "but no dates"),
        (gzip.compress(TIDY.encode(), mtime=0)[:-30], "", "cannot be unpacked"),
        (b"PAR1 and no more", "", "not a readable Parquet file"),
        (b"\xd0\xcf\x11\xe0 old", "", "Save it as .xlsx or CSV"),
        (np.random.default_rng(0).bytes(5000), "", "export.csv"),
        ("<html><body>Please log in</body></html>", "", "not a table"),
        (column("1,5", "2,5", "3,5", separator=","), "", "line 2: has 3 cells, but the header has 2"),
        (column(1, '"2', 3, 4), "", 'line 3: a quotation mark (") is never closed'),
        (
            column("1.2.3", "4..5", 6),
            "columns.power.column = 2",
            "line 2, column 'Power': '1.2.3' is not a number",
        ),
        (PAIR + "Time,West power,East power\n", "", "line 4: another table starts here"),
        (PAIR, 'columns.power.column = "East pover"', 'Did you mean "East power"?'),
        (column(1, 2), 'time = "Datum"', "no column 'Datum'"),
        (column(1, 2), 'columns.power = { column = "Power", unit = "PS" }', "'PS' is no unit of power"),
        (
            column(1, 2, name="Pac (V)"),
            'columns.power.column = "Pac"',
            "is in 'V', which is no unit of power",
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_gets_one_message(tmp_path, text, setting, message):
    said = refusal(tmp_path, text, setting)
    assert said.startswith(str(tmp_path / "export.csv")) and message in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2024-05-11T12:00:00Z,", "2024-05-11T12:00:00Z,about ", "line 25, column 'power': 'about"),
        ("2024-05-11T12:00:00Z", "2024-05-41T12:00:00Z", "line 25: '2024-05-41T12:00:00Z' is no date"),
        ("2024-05-11T12:00:00Z", "1970-01-01T00:00:12Z", "1970-01-01T00:00:12Z is years away"),
        ("2024-05-11T12:00:00Z,", "2024-05-11T12:00:00Z,1,", "line 25: has too few or too many cells"),
    ],
)
def test_one_bad_row_is_reported_and_the_rest_is_read(tmp_path, caplog, old, new, message):
    table = read(tmp_path, TIDY.replace(old, new))
    assert by_time(table.power) == by_time(TABLE.power.drop(pd.Timestamp("2024-05-11T12:00Z")))
    assert message in caplog.text
