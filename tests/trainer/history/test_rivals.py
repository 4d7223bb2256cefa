"""Portals export the output beside the grid, the battery and a forecast. The values tell which is which."""

import numpy as np
import pandas as pd
import pytest

from tests.histories import assert_same, local_export, obey, read, refusal, warned
from tests.weather import history

TABLE = history(8).round()
OUTPUT = TABLE.power
POWER = TABLE[["power"]]
LOAD = pd.Series(np.random.default_rng(0).uniform(900, 2400, len(TABLE)).round(), TABLE.index)
CLEAR = history(8, cloudy=False).power.round()
OTHERS = {
    "feed-in": ((OUTPUT - LOAD).clip(lower=0), "as a grid meter would be"),
    "own use": (np.minimum(OUTPUT, LOAD), "as the house's own use would"),
    "forecast": ((0.7 * CLEAR).round(), "as if it were a forecast"),
    "net flow": ((OUTPUT - LOAD).where(OUTPUT > 0, 0), "flows both ways"),
    "with a battery": (OUTPUT.where(OUTPUT > 0, (LOAD / 3).where(TABLE.index.hour > 12, 0)), "after dark"),
}


def export(**columns):
    return local_export(pd.DataFrame(columns))


@pytest.mark.parametrize("kind", OTHERS)
def test_a_better_name_gives_way_to_the_column_that_is_the_output(tmp_path, caplog, kind):
    values, finding = OTHERS[kind]
    assert_same(read(tmp_path, export(**{"Active power (W)": values, "Yield (Wh)": OUTPUT / 4})), POWER)
    assert finding in warned(caplog)


@pytest.mark.parametrize("kind", OTHERS)
def test_the_output_is_not_doubted_beside_it(tmp_path, caplog, kind):
    text = export(**{"Active power (W)": OUTPUT, "Muu (W)": OTHERS[kind][0]})
    assert_same(read(tmp_path, text), POWER)
    assert not warned(caplog)


def test_among_names_in_an_unknown_language_the_output_is_proposed(tmp_path, caplog):
    names = ("Myynti (W)", "Oma (W)", "Ennuste (W)", "Verkko (W)", "Akku (W)")
    columns = {name: values for name, (values, _) in zip(names, OTHERS.values(), strict=True)}
    assert_same(obey(tmp_path, export(**columns, **{"Tuotto (W)": OUTPUT}), caplog)[0], POWER)


def test_a_clipped_output_is_not_the_own_use_of_its_input(tmp_path, caplog):
    clipped = OUTPUT.clip(upper=0.4 * OUTPUT.max())
    table = read(tmp_path, export(**{"AC power (W)": clipped, "DC power (W)": OUTPUT}))
    assert_same(table, clipped.to_frame())
    assert not warned(caplog)


def test_a_shaded_roof_is_not_outdone_by_the_one_beside_it(tmp_path):
    shaded = OUTPUT.where(TABLE.index.hour > 10, 0)
    table = read(tmp_path, export(**{"Pac 1 (W)": shaded, "Pac 2 (W)": OUTPUT}))
    assert_same(table, (shaded + OUTPUT).to_frame())


def test_a_sum_of_some_columns_is_not_added_to_them(tmp_path):
    east = (OUTPUT * np.interp(TABLE.index.hour, [4, 18], [0.8, 0.2])).round()
    columns = {"East power": east, "West power": OUTPUT - east, "Roof power": OUTPUT, "Shed power": east / 3}
    assert "'Roof power' is as much as" in refusal(tmp_path, export(**columns), 'combine = "sum"')


@pytest.mark.parametrize(
    "names", [("Pac 7E04A1B2 (W)", "Pac 7F19C3D4 (W)"), ("Power phase A (W)", "Power phase B (W)")]
)
def test_serial_numbers_and_phases_count_as_numbers(tmp_path, names):
    assert_same(read(tmp_path, export(**dict(zip(names, (OUTPUT / 4, OUTPUT * 3 / 4), strict=True)))), POWER)


def test_a_bare_temperature_among_volts_is_the_inverters_own(tmp_path, caplog):
    text = export(**{"Pac (W)": OUTPUT, "Uac (V)": 230 + LOAD / 1000, "Temperature (C)": TABLE.temp_air + 5})
    assert_same(read(tmp_path, text), POWER)
    assert "among an inverter's readings" in warned(caplog)


def test_direct_light_on_level_ground_is_no_dni(tmp_path, caplog):
    table = read(tmp_path, export(ghi=TABLE.ghi, direct_radiation=(0.7 * TABLE.ghi).round()))
    assert list(table) == ["ghi"] and "the beam on level ground" in warned(caplog)
    assert list(read(tmp_path, export(ghi=TABLE.ghi, direct_radiation=TABLE.dni))) == ["ghi", "dni"]


def test_a_bare_irradiance_brighter_than_the_winter_sky_is_no_ghi(tmp_path, caplog):
    winter = history(8, start="2024-01-05", cloudy=False)
    table = read(tmp_path, export(**{"Pac (W)": winter.power, "Irradiance (W/m2)": 2.2 * winter.ghi}))
    assert list(table) == ["power"] and "as if its sensor were tilted" in warned(caplog)


def test_light_as_energy_with_no_unit_leads_to_its_unit(tmp_path, caplog):
    text = export(**{"Pac (W)": OUTPUT, "Global radiation": TABLE.ghi / 4})
    assert_same(obey(tmp_path, text, caplog)[0], TABLE[["power", "ghi"]])


def test_a_weather_stations_solar_is_light(tmp_path):
    assert_same(read(tmp_path, export(**{"Solar (W/m2)": TABLE.ghi})), TABLE[["ghi"]])
    assert_same(read(tmp_path, export(Solar=TABLE.ghi.map("{:.0f} w/m2".format))), TABLE[["ghi"]])
