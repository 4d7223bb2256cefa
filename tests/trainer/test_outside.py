"""Backtests with weather files and neighbours."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sunahead as api
from sunahead_agent.engine.engine import Engine
from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.neighbours import NeighbourSettings
from sunahead_agent.times import parse_time
from sunahead_trainer.fleet.neighbours import neighbours_skies
from sunahead_trainer.history.table import rows
from sunahead_trainer.history.weather_file import read_weather, weather_forecasts
from tests import rig
from tests.outside import upwind, weather_table
from tests.weather import BARN, history

RELEASED_GRA_SVR = Path(__file__).parents[1] / "release/fixtures/models/gra-svr"
FILE = """issued,time,ghi,note
2024-05-01T05:00:00Z,2024-05-01T10:00:00Z,512.5,é
2024-05-01T05:00:00Z,2024-05-01T11:00:00Z,600,
"""


def write_fleet(folder, *sites):
    for site, table in sites:
        (folder / site.id).mkdir(parents=True, exist_ok=True)
        rig.write_site(folder / site.id, site)
        rig.write_tidy(folder / site.id / "history.csv", table)
    return folder


def test_later_weather_and_a_neighbours_future_change_nothing_earlier(tmp_path):
    whole, cut = history(days=2, step=30, seed=2), pd.Timestamp("2024-05-02T10:00Z")
    (mill, sky), weather = upwind(whole), weather_table(whole)
    later = weather[weather["time"] > cut].assign(issued=cut + pd.Timedelta(seconds=1), ghi=0)
    altered = sky.copy()
    altered[altered.index > cut] /= 3

    def backtest(weather, sky):
        fleet = write_fleet(tmp_path, (mill, sky))
        result = api.backtest(whole[["power"]], Settings(BARN), weather=weather, neighbours=fleet)
        return pd.concat((result.forecasts, result.outlooks), ignore_index=True)

    original = backtest(weather, sky)
    earlier = original["issued"] <= cut
    for changed in (backtest(pd.concat((weather, later)), sky), backtest(weather, altered)):
        pd.testing.assert_frame_equal(changed[earlier], original[earlier], check_exact=True)
        assert (changed["mean"] - original["mean"]).abs().max() > 50


def test_the_command_shows_both_gains_and_writes_outlooks_and_the_report(tmp_path, sunahead):
    whole = history(days=5, step=30, seed=2)
    fleet = write_fleet(tmp_path / "fleet", (BARN, whole[["power"]]), upwind(whole, minutes=60))
    weather_table(whole).to_csv(tmp_path / "weather.csv", index=False)
    result = sunahead(
        "backtest", fleet / "barn/history.csv", "--site", fleet / "barn/site.toml", "--from", "2024-05-04",
        "--weather", tmp_path / "weather.csv", "--neighbours", fleet,
        "--outlooks", tmp_path / "outlooks.csv", "--report", tmp_path / "report.html",
    )  # fmt: skip
    lines = result.out.partition("power with and without weather and neighbours\n")[2].splitlines()
    gains = {line.split()[0]: float(line.split()[-3].rstrip("%")) for line in lines[1:6]}
    assert gains["hour"] > 10 and gains["0-24"] > 15
    outlooks = pd.read_csv(tmp_path / "outlooks.csv")
    assert list(outlooks) == ["issued", "start", "end", "variable", "mean", "p10", "p50", "p90"]
    assert outlooks.groupby("issued").size().tolist() == [48] * 49
    assert "With and without weather and neighbours" in (tmp_path / "report.html").read_text()


def test_forecasts_between_the_quarters_leave_those_on_them_as_they_were():
    table, start = history(days=2, step=5)[["power"]][:"2024-05-02 10:00"], "2024-05-02T08:00"
    usual, each_minute, tens = (
        api.backtest(table, Settings(BARN), start=start, every=n) for n in (None, 1, 10)
    )
    assert [result.forecasts["issued"].nunique() for result in (usual, each_minute, tens)] == [9, 121, 13]
    on_quarters = each_minute.forecasts[each_minute.forecasts["issued"].isin(usual.forecasts["issued"])]
    np.testing.assert_allclose(on_quarters["mean"], usual.forecasts["mean"], atol=0.02)
    assert each_minute.scores.set_index("window")["rows"]["hour"] >= 61
    with pytest.raises(InputError, match="divide an hour"):
        api.backtest(table, Settings(BARN), every=7)


def test_a_farther_site_is_read_only_while_it_has_a_place(tmp_path):
    whole = history(days=5, step=60)
    (mill, sky), (dairy, _), (farm, _) = (
        upwind(whole, minutes=0),
        upwind(whole, "dairy", 0, 40),
        upwind(whole, "farm", 0, 150),
    )
    settings = Settings(BARN, neighbours=NeighbourSettings(nearest=1))

    def heard(nearest):
        fleet = write_fleet(tmp_path, (BARN, whole), (mill, nearest), (dairy, sky), (farm, sky))
        return {each.site.id: each.times[-1] for each in neighbours_skies(fleet, settings, whole.index)}

    assert heard(sky).keys() <= {"mill", "dairy"} and heard(sky).get("dairy", 0) < parse_time("2024-05-02")
    assert heard(sky[:"2024-05-02"])["dairy"] > parse_time("2024-05-05")


def test_a_released_gra_svr_gets_its_days_from_the_hourly_forecast():
    model, table = api.load_model(RELEASED_GRA_SVR), history(days=3, step=60)
    engine = Engine(replace(BARN, targets=tuple(model.targets)), model)
    for _, readings in rows(table[:5]):
        engine.take(readings)
    assert "weather:forecast" not in engine.outlook(int(parse_time("2024-05-01T05:00")))[0].flags
    engine.take_weather(weather_forecasts(weather_table(table), "weather")[0])
    assert "weather:forecast" in engine.outlook(int(parse_time("2024-05-01T05:00")))[0].flags
    ghi = table["ghi"]["2024-05-02 00:00":"2024-05-02 23:00"]
    assert dict(engine.snapshot()["weather"])["2024-05-02"]["ghi"] == pytest.approx(
        (0, ghi.mean(), ghi.max()), rel=0.01
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: ("sep=;\n" + text.replace(",", ";").replace("512.5", "512,5") + ";;;\n").encode(
            "cp1252"
        ),
        lambda text: (
            "Forecasts as issued\n# a note\n\n" + text.upper().replace(",", " , ") + "\n\n"
        ).encode(),
        lambda text: text.replace("T10:00:00Z", " 12:00+02:00").encode(),
    ],
)
def test_a_weather_file_as_people_save_it(tmp_path, saved):
    (tmp_path / "weather").write_bytes(saved(FILE))
    ((issued, step, ends, columns),) = read_weather(tmp_path / "weather")
    assert (issued, step, ends[0]) == (parse_time("2024-05-01T05:00"), 3600, parse_time("2024-05-01T10:00"))
    assert {name: values.tolist() for name, values in columns.items()} == {"ghi": [512.5, 600]}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is empty"),
        (FILE.replace("issued", "run"), "needs the columns"),
        (FILE.replace("11:00:00Z", "11:00:00"), "line 3: time is .* offset"),
        (FILE.replace("600", "2160000"), "line 3: ghi is '2160000'"),
        (FILE.replace("512.5", "sunny"), "line 2: ghi is 'sunny'"),
        (FILE.partition("\n")[0], "no row with a value"),
    ],
)
def test_a_bad_weather_file_names_its_fault(tmp_path, text, said):
    (tmp_path / "weather.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_weather(tmp_path / "weather.csv")


def test_a_forecaster_takes_weather_as_the_topic_does():
    forecaster, when = (
        api.Forecaster(Settings(replace(BARN, targets=("ghi",)))),
        pd.Timestamp("2024-05-01T05:00Z"),
    )
    before = forecaster.outlook(when)
    hours = pd.date_range(when, periods=48, freq="h")
    forecaster.add_weather(when, {"hours": [{"time": time, "cloud_cover": 100} for time in hours]})
    after = forecaster.outlook(when)
    assert (before.weather_issued, after.weather_issued, after.today.start) == (None, when, when)
    assert after.tomorrow.mean < 0.8 * before.tomorrow.mean
    with pytest.raises(InputError, match="no weather forecast"):
        forecaster.add_weather(when, "sunny")
