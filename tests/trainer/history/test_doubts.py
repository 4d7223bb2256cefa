"""Guesses from names that the data refutes, and the advice that follows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_trainer.history.tidy import write_tidy
from tests.histories import assert_same, local_export, obey, read, warned, write
from tests.weather import BARN, history

TABLE = history(6)
POWER = TABLE[["power"]]
LOAD = 300 + TABLE.power % 97
SHARE = TABLE.power / TABLE.power.max()


def beside_power(**columns):
    return local_export(pd.DataFrame({"Pac (W)": TABLE.power, **columns}))


@pytest.mark.parametrize(
    ("name", "values", "finding"),
    [
        ("OUTTemp (C)", SHARE * 0, "is always 0"),
        ("Temperature (C)", (25 + 8 * SHARE) * (SHARE > 0), "leaps between 0 and warm"),
        ("Ambient temp (C)", 12 + 42 * SHARE, "swings by"),
        ("Temperature (C)", 14 + 20 * SHARE, "rises and falls with 'Pac (W)'"),
        ("Temperature (C)", 22 + TABLE.temp_air, "too warm for the air"),
        ("Irradiance", history(6, cloudy=False).ghi, "as if it were a forecast"),
        ("Irradiance", 500 + LOAD, "does not follow the sun"),
        ("DNI", TABLE.dni / 1000, "If it is in kW/m2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_input_is_left_out_with_a_word(tmp_path, caplog, name, values, finding):
    assert_same(read(tmp_path, beside_power(**{name: values})), POWER)
    assert finding in warned(caplog) and "so it is not read as" in warned(caplog)


def test_sound_inputs_stay_even_under_a_clock_that_is_hours_off(tmp_path, caplog):
    text = beside_power(Temperature=TABLE.temp_air, Irradiance=TABLE.ghi, DNI=TABLE.dni)
    assert list(read(tmp_path, text, 'timezone = "Asia/Tokyo"')) == ["power", "ghi", "dni", "temp_air"]
    assert not warned(caplog)


def test_a_column_that_the_settings_name_is_read_as_they_say(tmp_path, caplog):
    table = read(
        tmp_path, beside_power(Temperature=12 + 42 * SHARE), 'columns.temp_air.column = "Temperature"'
    )
    assert table.temp_air.max() == 54 and not warned(caplog)


def test_the_measurement_is_taken_before_the_forecast(tmp_path):
    columns = {"nwp_temperature": TABLE.temp_air + 4, "met_globalirrad": history(6, cloudy=False).ghi}
    text = beside_power(**columns, lmd_temperature=TABLE.temp_air, lmd_totalirrad=TABLE.ghi)
    assert_same(read(tmp_path, text), TABLE[["power", "ghi", "temp_air"]])


def test_a_dead_channel_gives_way_to_one_that_lives(tmp_path, caplog):
    text = local_export(pd.DataFrame({"AC power (W)": LOAD * 0, "Yield (Wh)": TABLE.power / 4}))
    assert_same(read(tmp_path, text), POWER)
    assert "is always 0, so power is read from 'Yield (Wh)'" in warned(caplog)


def test_a_weather_stations_solar_energy_is_no_array(tmp_path):
    text = local_export(pd.DataFrame({"Solar Rad.": TABLE.ghi, "Solar Energy": (TABLE.ghi / 46.5).round(2)}))
    assert list(read(tmp_path, text)) == ["ghi"]


def test_a_meters_file_is_no_part_of_the_plant_but_is_read_if_there_is_no_other(tmp_path, caplog):
    meter = write(tmp_path, local_export(LOAD.to_frame("Power (W)")), "meter.csv")
    assert_same(read(tmp_path, [meter, write(tmp_path, beside_power())], 'combine = "sum"'), POWER)
    assert "shows no night, so it is not read as power" in warned(caplog)
    assert list(read(tmp_path, [meter]).power) == list(LOAD)
    assert "shows no night, but is read as power" in warned(caplog)


def test_daily_files_are_judged_together(tmp_path):
    dull = TABLE.index.day == 3
    table = pd.DataFrame({"Pac (W)": TABLE.power, "DNI": TABLE.dni.mask(dull, 0)})
    table["Temperature"] = (12 + 42 * SHARE).mask(dull, TABLE.temp_air)
    paths = [
        write(tmp_path, local_export(rows), f"{day}.csv") for day, rows in table.groupby(table.index.day)
    ]
    assert_same(read(tmp_path, paths), POWER.assign(dni=table.DNI))


@pytest.mark.parametrize(("capacity", "doubted"), [(None, True), (5000, False), (5e5, True)])
def test_an_assumed_unit_of_power_gets_a_warning_unless_the_capacity_proves_it(
    tmp_path, caplog, capacity, doubted
):
    read(
        tmp_path, local_export(POWER.set_axis(["AC_POWER"], axis=1)), site=replace(BARN, capacity_w=capacity)
    )
    assert ("has no unit" in warned(caplog)) == doubted


@pytest.mark.parametrize("ignored", ["temp_air", "Outside temperature"])
def test_ignore_takes_variables_and_columns(tmp_path, ignored):
    assert list(
        read(tmp_path, beside_power(**{"Outside temperature": TABLE.temp_air}), f'ignore = ["{ignored}"]')
    ) == ["power"]


def test_the_signals_of_a_limit_are_columns_of_a_tidy_file(tmp_path, caplog):
    table = POWER.assign(
        battery_soc=100.0, grid_power=LOAD - TABLE.power, power_limit=800.0, relative_limit=100.0
    )
    write_tidy(table, tmp_path / "tidy.csv")
    assert_same(read(tmp_path, [tmp_path / "tidy.csv"]), table)
    assert not warned(caplog)


@pytest.mark.parametrize(
    ("columns", "before"),
    [
        ({"Haus": LOAD, "Spannung": 230 + LOAD / 100, "Dach": TABLE.power}, ""),
        ({"Haus (Wh)": LOAD, "Strom": TABLE.power / 230, "Dach (Wh)": TABLE.power / 4}, ""),
        ({"Dach": TABLE.power / 1000}, ""),
        ({"Dach": -TABLE.power}, ""),
        ({"Zaehler": 9e6 + TABLE.power.cumsum() / 4}, ""),
        ({"Yield": 9e3 + TABLE.power.cumsum() / 4000}, ""),
        ({"Yield": 9e6 + TABLE.power.cumsum() / 4}, ""),
        ({"Yield": TABLE.power / 4000}, ""),
        ({"Yield": TABLE.power / 4}, ""),
        ({"AC_POWER": TABLE.power / 1000}, ""),
        ({"Pac (W)": LOAD * 0, "Dach (W)": TABLE.power}, ""),
        ({"Dach (W)": TABLE.power}, 'columns.temp_air = { column = "Luft" }'),
        ({"Pac 1": TABLE.power / -4000, "Pac 2": TABLE.power * 3 / -4000}, ""),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_obeying_each_message_gives_the_right_power(tmp_path, caplog, columns, before):
    text = local_export(pd.DataFrame({"Luft": TABLE.temp_air, **columns}))
    table, pasted = obey(tmp_path, text, caplog, before)
    assert_same(table[["power"]].iloc[-500:], POWER.iloc[-500:], 1e-3)
    assert pasted and not warned(caplog)


@pytest.mark.parametrize(
    ("name", "variable", "values"),
    [
        ("DNI", "dni", TABLE.dni / 1000),
        ("Air temperature", "temp_air", np.round(TABLE.temp_air * 1.8 + 32, 6)),
    ],
    ids=["kW/m2", "F"],
)
def test_obeying_brings_back_an_input_in_another_unit(tmp_path, caplog, name, variable, values):
    assert_same(obey(tmp_path, beside_power(**{name: values}), caplog)[0], TABLE[["power", variable]], 1e-3)
