"""A plant of several inverters, in files, in rows or in columns."""

import numpy as np
import pandas as pd
import pytest

from sunahead_trainer.history.tidy import write_tidy
from tests.histories import assert_same, local_export, obey, read, refusal, warned, write
from tests.weather import history

PLANT = history(4)[["power"]].round(-1)
EAST = (PLANT.power * np.interp(PLANT.index.hour, [4, 18], [0.8, 0.2])).round()
WEST = PLANT.power - EAST
SUM = 'combine = "sum"'


def export(values, name="Pac (W)"):
    return local_export(values.to_frame(name))


def files(folder, *parts, name="Pac (W)"):
    return [write(folder, export(part, name), f"{number}.csv") for number, part in enumerate(parts)]


def rows(key="Inverter", **devices):
    table = pd.concat(values.to_frame("Pac (W)").assign(**{key: name}) for name, values in devices.items())
    table = table.sort_index(kind="stable").tz_convert("Europe/Berlin").tz_localize(None)
    return table.assign(Status="Normal", Volts=np.resize([229, 230, 231], len(table))).to_csv()


def test_files_of_two_devices_get_a_warning_that_leads_to_their_sum(tmp_path, caplog):
    table, pasted = obey(tmp_path, files(tmp_path, EAST, WEST), caplog)
    assert_same(table, PLANT)
    assert pasted == [SUM] and not warned(caplog)


def test_counters_of_two_devices_are_not_read_as_one(tmp_path, caplog):
    meters = (start + values.cumsum() / 4 for start, values in ((9e6, EAST), (2e6, WEST)))
    table, pasted = obey(tmp_path, files(tmp_path, *meters, name="E-Total (Wh)"), caplog)
    assert_same(table, PLANT[1:], 1e-3)
    assert pasted == [SUM]


@pytest.mark.parametrize("second", ["revised", "coarser", "rounded"])
def test_two_exports_of_one_plant_merge_with_no_word_of_a_sum(tmp_path, caplog, second):
    other = {
        "revised": PLANT.power + 50 * (np.arange(len(PLANT)) == 140),
        "coarser": PLANT.power.resample("h", closed="right", label="right").mean(),
        "rounded": PLANT.power + 4 * (PLANT.power > 0),
    }[second]
    assert_same(read(tmp_path, files(tmp_path, PLANT.power, other)), PLANT)
    assert "combine" not in warned(caplog)


@pytest.mark.parametrize("late", ["41s", "7min"])
@pytest.mark.parametrize("place", ["files", "rows"])
def test_stamps_need_not_line_up(tmp_path, caplog, place, late):
    flat = pd.Series(np.where(PLANT.power > 0, 1000, 0), PLANT.index + pd.Timedelta(late))
    texts = [rows(A=EAST), rows(B=flat)] if place == "files" else [rows("Anlage", A=EAST, B=flat)]
    paths = [write(tmp_path, text, f"{number}.csv") for number, text in enumerate(texts)]
    power = obey(tmp_path, paths, caplog)[0].power
    assert power.sum() == pytest.approx(EAST.sum() + flat.sum(), rel=1e-6)
    assert power["2024-05-02T11:00Z"] == EAST["2024-05-02T11:00Z"] + 1000


def test_a_finer_device_is_averaged_over_the_coarser_ones_intervals(tmp_path):
    fine = WEST.resample("5min").bfill()
    fine += np.where(fine > 30, np.resize([0, -30, 30], len(fine)), 0)
    assert_same(read(tmp_path, files(tmp_path, fine, EAST), SUM), PLANT)


def test_a_silent_device_is_missing_by_day_and_zero_by_night(tmp_path, caplog):
    gap = WEST["2024-05-02T09:00Z":"2024-05-02T12:00Z"].index
    power = read(tmp_path, files(tmp_path, EAST, WEST[WEST > 0].drop(gap)), SUM).power
    assert list(power.index[power.isna()]) == list(gap)
    assert_same(power.dropna().to_frame(), PLANT.drop(gap))
    assert "1.csv, column 'Pac (W)': has no value in 13 rows" in warned(caplog)


def test_months_replacements_and_copies_are_no_further_devices(tmp_path, caplog):
    paths = files(tmp_path, EAST[:200], WEST[:96], EAST[150:], WEST[96:], WEST[96:])
    assert_same(read(tmp_path, paths, SUM), PLANT)
    assert "counts once" in warned(caplog)


def test_twins_are_told_from_copies_by_their_serial_numbers(tmp_path):
    paths = [write(tmp_path, rows("Serial number", **{name: PLANT.power / 2}), name) for name in ("a1", "b2")]
    assert_same(read(tmp_path, paths, SUM), PLANT)


@pytest.mark.parametrize("setting", ["", SUM])
def test_in_daily_files_a_day_at_zero_counts_and_an_absent_day_does_not(tmp_path, setting):
    day = np.arange(len(PLANT)) // 96
    west = WEST.mask(day == 1, 0)[day != 2]
    paths = [
        write(
            tmp_path,
            rows(A=EAST[day == number], B=west[west.index.isin(EAST.index[day == number])]),
            f"{number}.csv",
        )
        for number in range(4)
    ]
    power = read(tmp_path, paths, setting).power
    assert list(power[day == 1]) == list(EAST[day == 1]) and list(power[day == 3]) == list(
        PLANT.power[day == 3]
    )
    assert not (power[day == 2] > 200).any()


def test_a_tidy_file_is_the_whole_plant(tmp_path):
    write_tidy(PLANT[200:] + 1, tmp_path / "pulled.csv")
    table = read(tmp_path, [*files(tmp_path, EAST[:300], WEST[:300]), tmp_path / "pulled.csv"], SUM)
    assert_same(table, pd.concat([PLANT[:300], PLANT[300:] + 1]))


def test_inverters_in_rows_are_added_and_a_dead_one_and_a_meter_are_named(tmp_path, caplog):
    text = rows(WR1=EAST * 0, WR2=EAST, WR3=WEST, Meter=300 + EAST % 97)
    assert_same(read(tmp_path, text), PLANT)
    for said in ("of WR1': is always 0", "of Meter': does not follow the sun", SUM):
        assert said in warned(caplog)
    read(tmp_path, text, 'where = { Inverter = "WR1" }')
    assert "power is always 0" in warned(caplog)


def test_rows_that_may_be_other_plants_are_added_only_when_asked(tmp_path, caplog):
    text = rows("Customer", A=EAST, B=WEST)
    assert 'where = { "Customer" = "A" }' in refusal(tmp_path, text)
    assert_same(obey(tmp_path, text, caplog)[0], PLANT)


@pytest.mark.parametrize("name", ["Total", "Meter"])
def test_a_total_or_a_meter_among_the_rows_is_not_added(tmp_path, name):
    assert_same(read(tmp_path, rows("Device", A=EAST, B=WEST, **{name: PLANT.power}), SUM), PLANT)


def test_devices_that_are_mere_numbers_show_by_their_uneven_stamps(tmp_path, caplog):
    text = rows("Nr", **{"1": EAST, "2": WEST.shift(9, "s")})
    assert obey(tmp_path, text, caplog)[0].power.sum() == pytest.approx(PLANT.power.sum())


def test_a_replaced_inverter_is_one_series(tmp_path, caplog):
    assert_same(read(tmp_path, rows(old=PLANT.power[:140], new=PLANT.power[140:])), PLANT)
    assert not warned(caplog)


@pytest.mark.parametrize(
    "columns",
    [
        {f"TR {number}.1/DC-Leistung(W)": PLANT.power / 30 for number in range(30)},
        {"DC1 P [W]": PLANT.power * 1.03, "AC1 P [W]": EAST, "AC2 P [W]": WEST, "AC3 P [W]": EAST * 0},
        {"East power (kW)": EAST / 1000, "West power (W)": WEST},
        {"East power (W)": EAST, "Plant power (W)": PLANT.power, "West power (W)": WEST},
        {"Dach 1 (W)": EAST, "Haus (W)": 300 + EAST % 97, "Dach 2 (W)": WEST},
        {"Pac (W)": EAST, "Pac (W) ": WEST},
        {
            "Inv 1 DC power (W)": EAST,
            "Inv 1 power (W)": EAST,
            "Inv 2 DC power (W)": WEST,
            "Inv 2 power (W)": WEST,
        },
        {
            "Box 1 power (W)": EAST,
            "Box 1 out power (W)": EAST,
            "Box 2 power (W)": WEST,
            "Box 2 out power (W)": WEST,
        },
    ],
    ids=[
        "thirty",
        "phases",
        "named",
        "with their total",
        "unknown names",
        "one name",
        "both sides",
        "two kinds",
    ],
)
def test_columns_lead_to_the_whole_plant(tmp_path, caplog, columns):
    assert_same(obey(tmp_path, local_export(pd.DataFrame(columns)), caplog)[0], PLANT, 1e-3)


def test_every_candidate_is_listed(tmp_path):
    names = [f"Roof {letter} power" for letter in "bdegjmoqstxyz"]
    said = refusal(tmp_path, local_export(pd.DataFrame({name: EAST * len(name) for name in names})))
    assert all(name in said for name in names)


def test_one_output_measured_twice_is_never_added(tmp_path):
    text = local_export(pd.DataFrame({"Output power": PLANT.power, "Inverter power": PLANT.power * 1.02}))
    assert "nearly the same" in refusal(tmp_path, text, SUM)


def test_devices_named_in_rows_above_the_names(tmp_path):
    parts = [EAST, WEST / 2, WEST / 2]
    body = local_export(pd.concat([one for part in parts for one in (part.cumsum() / 4, part)], axis=1))
    head = [
        ",SN: 11,SN: 11,SN: 12,SN: 12,SN: 13,SN: 13",
        ",11,11,12,12,13,13",
        ",Total yield,Power" * 3,
        ",Counter,Analog" * 3,
        "Time" + ",Wh,W" * 3,
    ]
    assert_same(read(tmp_path, "\n".join([*head, *body.splitlines()[1:]])), PLANT)
