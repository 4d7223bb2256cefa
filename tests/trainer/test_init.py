import io
import re
from pathlib import Path

import pandas as pd
import pytest

from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.history import Column
from sunahead_agent.settings.outputs import OutputSettings
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.read import read_history
from tests.histories import assert_same, local_export, write
from tests.weather import history

PLACE = ("--id", "barn", "--latitude", 48.14, "--longitude", 11.58, "--timezone", "Europe/Berlin")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_flags_give_a_file_whose_commented_examples_are_valid_too(tmp_path, sunahead):
    flags = ("--targets", "power,ghi", "dni", "--capacity-w", 9800, "--battery")
    assert sunahead("init", *PLACE, *flags).status == 0
    path = tmp_path / "site.toml"
    assert load_settings(path).site == Site(
        "barn", 48.14, 11.58, 0, "Europe/Berlin", ("power", "ghi", "dni"), 9800
    )
    path.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", path.read_text()))
    settings = load_settings(path)
    assert (settings.site.tilt, settings.history.label, settings.sensors[0].path) == (
        30,
        "start",
        "ENERGY.Power",
    )
    assert [sensor.variable for sensor in settings.sensors] == ["power", "battery_soc", "grid_power"]
    assert settings.outputs.evcc and settings.page.port == 8080
    assert settings.weather.provider and settings.neighbours.nearest == 10


def test_it_asks_again_after_a_wrong_answer_and_offers_the_nearest_zone(tmp_path, sunahead, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("mesa\nnorth\n139\n39,74\n-105.18\n1829\n\nghi\n\n"))
    result = sunahead("init")
    assert "'north' is not a number" in result.err and "from -90 to 90" in result.err
    assert load_settings(tmp_path / "site.toml").site == Site(
        "mesa", 39.74, -105.18, 1829, "America/Denver", ("ghi",)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give --latitude and --longitude"),
        ((*PLACE, "--tilt", 100), "--tilt is 100"),
        ((*PLACE, "absent.csv"), "no such file"),
    ],
)
def test_a_wrong_call_writes_nothing(tmp_path, sunahead, monkeypatch, arguments, message):
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    result = sunahead("init", *arguments)
    assert result.status == 2 and message in result.err and not list(tmp_path.iterdir())


def test_an_existing_file_is_replaced_only_when_forced(tmp_path, sunahead):
    path = write(tmp_path, "mine", "site.toml")
    assert sunahead("init", *PLACE).status == 2 and path.read_text() == "mine"
    assert sunahead("init", *PLACE, "--force").status == 0 and load_settings(path).site.id == "barn"


def test_a_sample_gives_a_history_table_that_reads_it(tmp_path, sunahead):
    table = history(3)[["power"]]
    name = 'Yield "roof\\1"\n[site] (kWh)'
    export = (table.cumsum() / 4000).set_axis([name], axis=1).assign(**{"Odd\n[mqtt]": 1})
    sample = write(tmp_path, local_export(export))
    assert sunahead("init", *PLACE, "--sample", sample).status == 0
    settings = load_settings(tmp_path / "site.toml")
    assert (settings.history.time, settings.history.columns) == (
        "Stamp",
        {"power": Column(name, "kWh", True)},
    )
    assert_same(read_history([sample], settings), table[1:], 1e-3)


def test_a_sample_that_needs_a_choice_leaves_a_note(tmp_path, sunahead):
    sample = write(tmp_path, "Time,Power\n01/02/2024 12:00,5\n01/02/2024 12:15,6\n")
    assert sunahead("init", *PLACE, sample).status == 0
    assert "date_order" in (tmp_path / "site.toml").read_text() and load_settings(tmp_path / "site.toml")


FIRST_ANSWERS = "barn\n48.14\n11.58\n520\n\n\n"


def answered(sunahead, monkeypatch, answers, *arguments):
    monkeypatch.setattr("sys.stdin", io.StringIO(FIRST_ANSWERS + answers))
    result = sunahead("init", *arguments)
    assert result.status == 0
    return result, load_settings(Path("site.toml")), Path("site.toml").read_text()


def test_a_script_that_stops_at_the_capacity_gets_nothing_more_turned_on(sunahead, monkeypatch):
    _, settings, text = answered(sunahead, monkeypatch, "9800\n")
    assert (settings.site.capacity_w, settings.site.export_limit_w, settings.page.port) == (9800, None, None)
    assert (
        settings.outputs == OutputSettings() and "battery_soc" not in text and not settings.weather.provider
    )


def test_it_asks_about_battery_export_limit_and_outputs(sunahead, monkeypatch):
    result, settings, text = answered(
        sunahead, monkeypatch, "9,8 kWp\nmaybe\nyes\n0\nevc\nHome Assistant, page\ny\n"
    )
    assert "Answer yes or no" in result.err and 'Did you mean "evcc"' in result.err
    assert (settings.site.capacity_w, settings.site.export_limit_w, settings.page.port) == (9800, 0, 8080)
    assert settings.outputs == OutputSettings(home_assistant=True) and not settings.sensors
    assert settings.weather.provider == "open-meteo" and not settings.neighbours.share
    assert all(part in text for part in ('"battery_soc"', '"grid_power"', "docs/available-power.md"))


def test_the_same_as_flags(tmp_path, sunahead):
    assert sunahead("init", *PLACE, "--export-limit-w", 600, "--publish", "evcc,telegraf").status == 0
    settings, text = load_settings(tmp_path / "site.toml"), (tmp_path / "site.toml").read_text()
    assert settings.site.export_limit_w == 600 and settings.outputs == OutputSettings(
        evcc=True, telegraf=True
    )
    assert '"grid_power"' in text and "battery_soc" not in text


@pytest.mark.parametrize(
    ("answer", "watts", "warned"), [("y\n", 6000, False), ("no\n", 6, False), ("", 6, True)]
)
def test_a_capacity_that_looks_like_kilowatts_gets_a_question(sunahead, monkeypatch, answer, watts, warned):
    result, settings, _ = answered(sunahead, monkeypatch, f"6\n{answer}")
    assert "Did you mean 6 kW?" in result.err and settings.site.capacity_w == watts
    assert ("set capacity_w = 6000" in result.err) == warned


def test_as_a_flag_it_gets_a_warning(tmp_path, sunahead):
    assert "If you meant 6 kW, set capacity_w = 6000" in sunahead("init", *PLACE, "--capacity-w", 6).err
    assert load_settings(tmp_path / "site.toml").site.capacity_w == 6


@pytest.mark.parametrize(("answer", "unit"), [("kw\n", "kW"), ("", None)])
def test_it_asks_for_a_unit_of_power_that_the_sample_lacks(tmp_path, sunahead, monkeypatch, answer, unit):
    sample = write(tmp_path, local_export(history(3)[["power"]].set_axis(["AC_POWER"], axis=1)))
    result, settings, text = answered(sunahead, monkeypatch, "\n" * 5 + answer, sample)
    assert "unit of 'AC_POWER'" in result.err and ("To do" in text) == (unit is None)
    assert settings.history.columns == {"power": Column("AC_POWER", unit)}


def test_it_says_when_the_sample_has_no_target(tmp_path, sunahead):
    sample = write(
        tmp_path, local_export(history(3)[["power", "temp_air"]].rename(columns={"power": "Dach (W)"}))
    )
    assert "No column was read as the target power" in sunahead("init", *PLACE, sample).err
    assert '# power = { column = "Dach (W)", unit = "W" }' in (tmp_path / "site.toml").read_text()


@pytest.mark.parametrize("battery", [True, False])
def test_a_batterys_columns_are_proposed_with_the_sign_of_import(tmp_path, sunahead, battery):
    power = history(3).power
    export = pd.DataFrame({"PV (W)": power, "SoC (%)": 20 + power // 100, "Grid (kW)": (power - 400) / 1000})
    sample = write(tmp_path, local_export(export))
    sunahead("init", *PLACE, sample, *["--battery"] * battery)
    table = read_history([sample], load_settings(tmp_path / "site.toml"))
    assert list(table) == ["power", *["battery_soc", "grid_power"] * battery]
    if battery:
        assert table.grid_power.to_numpy() == pytest.approx(400 - power.to_numpy())
