import gzip
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_trainer.history import tidy
from sunahead_trainer.history.parsers import files, typed_sheets
from tests.histories import assert_same, by_time, local_export, read, refusal, site_file, write
from tests.weather import BARN, history

TABLE = history(6)[["power", "ghi"]]


def test_a_tidy_file_comes_through_exactly(tmp_path, sunahead):
    table = (TABLE - 3) / 7
    table.iloc[10:20] = np.nan
    table = table.drop(table.index[100:140])
    tidy.write_tidy(table, tmp_path / "in.csv.gz")
    assert_same(read(tmp_path, [tmp_path / "in.csv.gz"]), table, tolerance=0)
    sunahead("convert", tmp_path / "in.csv.gz", "--site", site_file(tmp_path), "--out", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == gzip.decompress((tmp_path / "in.csv.gz").read_bytes())


def test_convert_prints_what_it_understood(tmp_path, sunahead):
    text = local_export(TABLE.drop(TABLE.index[40:48]).set_axis(["P", "Wetter"], axis=1) / 1000, earlier=15)
    site = site_file(tmp_path, 'label = "start"\ncolumns.power = { column = "P", unit = "kW" }')
    result = sunahead("convert", write(tmp_path, text), "--site", site, "--out", tmp_path / "tidy.csv")
    assert (result.status, result.err) == (0, "")
    for fact in (
        "column 'Stamp'",
        "Europe/Berlin (as the site)",
        "marks the start",
        "column 'P' in kW",
        "'Wetter'",
        "2024-05-01T00:15:00Z to 2024-05-07T00:00:00Z",
        "step 15 min",
        "the longest 2 h from 2024-05-01T10:00:00Z",
    ):
        assert fact in result.out


@pytest.mark.parametrize(
    ("export", "setting"),
    [
        (
            local_export(TABLE / [1000, 1], earlier=15),
            'label = "start"\ntime = "Stamp"\ncolumns.power = { column = "power", unit = "kW" }',
        ),
        (local_export(TABLE, earlier=15), 'label = "start"'),
        (local_export(TABLE, suffix="Z"), "ignore_offsets = true"),
        (local_export(TABLE / [1000, 1]), 'columns.power = { column = "power", unit = "kW" }'),
        (
            local_export(TABLE.assign(power=TABLE.power.cumsum() / 4)),
            'columns.power = { column = "power", unit = "Wh", counter = true }',
        ),
        (TABLE.shift(-15, "min").to_csv(date_format="%Y-%m-%dT%H:%M:%SZ"), 'label = "start"'),
    ],
    ids=range(6),
)
def test_a_converted_file_is_not_converted_again(tmp_path, export, setting):
    once = read(tmp_path, export, setting)
    assert_same(once[1:], TABLE[1:])
    tidy.write_tidy(once, tmp_path / "tidy.csv")
    assert_same(read(tmp_path, [tmp_path / "tidy.csv"], setting), once)


def test_the_tidy_setting_settles_it(tmp_path):
    text = TABLE.to_csv()
    assert_same(read(tmp_path, text, 'label = "start"\ntidy = false'), TABLE.shift(15, "min"))
    assert_same(read(tmp_path, text, 'label = "start"\ntidy = true'), TABLE)


def test_energy_and_start_labels_follow_a_changing_step(tmp_path):
    starts = pd.date_range("2024-05-01", periods=20, freq="30min").append(
        pd.date_range("2024-05-01 10:00", periods=20, freq="10min")
    )
    text = pd.DataFrame({"Energy (kWh)": [0.5, 1] * 10 + [0.1, 0.2] * 10}, starts).drop(starts[5]).to_csv()
    power = by_time(read(tmp_path, text, 'label = "start"\ntimezone = "UTC"').power)
    times = ("02:30", "03:30", "10:00", "10:10", "13:20")
    assert [power[f"2024-05-01 {time}"] for time in times] == [1000, 1000, 2000, 600, 1200]


def test_irregular_stamps_become_time_weighted_means(tmp_path):
    random = np.random.default_rng(0)
    offsets = np.cumsum(random.integers(1, 100, 200))
    values = pd.Series(
        random.integers(0, 900, 200), pd.Timestamp("2024-05-01 10:00") + pd.to_timedelta(offsets, "s")
    )
    power = read(tmp_path, values.rename("Power").to_csv(), 'timezone = "UTC"').power.tz_localize(None)
    expected = values.resample("s").ffill().resample("min", label="right").mean()
    assert np.allclose(power[2:-1], expected[power.index[2:-1]], atol=1e-3) and len(power) > 150


@pytest.mark.parametrize(
    ("column", "values", "hint"),
    [("Power", "-2400", "sign = -1"), ("Pressure", "98000", 'unit = "Pa"'), ("Power", "3e6", "capacity_w")],
)
def test_a_doubtful_unit_or_sign_gets_a_hint(tmp_path, caplog, column, values, hint):
    read(tmp_path, f"Time,{column}\n2024-06-01 13:00,{values}\n", site=replace(BARN, capacity_w=5000))
    assert hint in caplog.text


def test_past_a_limit_the_refusal_names_it(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 2_000_000)
    monkeypatch.setattr(files, "MOST_ROWS", 1000)
    monkeypatch.setattr(typed_sheets, "MOST_WORKBOOK_BYTES", 1_000_000)
    large = b"2024-05-01T10:00:00Z,1\n" * 100_000
    for name, member in (("large.zip", "large.csv"), ("large.xlsx", "[Content_Types].xml")):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(member, large)
    for content, limit in (
        (large, "0.002 GB, unpacked"),
        (gzip.compress(large), "0.002 GB, unpacked"),
        ([tmp_path / "large.zip"], "0.002 GB, unpacked"),
        ([tmp_path / "large.xlsx"], "1 MB, unpacked"),
        (large[:50_000], "1,000 rows"),
        (history().to_parquet(), "1,000 rows"),
    ):
        said = refusal(tmp_path, content)
        assert "too large" in said and limit in said


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = write(tmp_path, "old")
    with pytest.raises(ValueError, match="could not convert"):
        tidy.write_tidy(TABLE.assign(ghi="text"), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_convert_never_writes_over_a_file_that_it_reads(tmp_path, sunahead):
    path = write(tmp_path, local_export(TABLE), "logs/may.csv")
    assert sunahead("convert", path.parent, "--site", site_file(tmp_path), "--out", path).status == 2
    assert path.read_text() == local_export(TABLE)


def test_a_tidy_file_loads_no_heavy_library(tmp_path):
    call = [
        "convert",
        str(write(tmp_path, TABLE.to_csv())),
        "--site",
        str(site_file(tmp_path)),
        "--out",
        "out.csv",
    ]
    program = (
        f"import sys; from sunahead_trainer.cli import main; assert main({call!r}) == 0\n"
        "assert not {'pvlib', 'pvanalytics', 'sklearn', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)
