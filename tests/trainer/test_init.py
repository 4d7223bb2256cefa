import io
import re

import pytest

from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.history import Column
from sunahead_agent.settings.site import Site
from sunahead_trainer.history.read import read_history
from tests.histories import assert_same, local_export, write
from tests.weather import history

PLACE = ("--id", "barn", "--latitude", 48.14, "--longitude", 11.58, "--timezone", "Europe/Berlin")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_flags_give_a_file_whose_commented_examples_are_valid_too(tmp_path, sunahead):
    assert sunahead("init", *PLACE, "--targets", "power,ghi", "dni", "--capacity-w", 9800).status == 0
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
