"""Histories that broke similar products."""

import logging
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.features.window import Window, blocks
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.sun import sun_position
from sunahead_trainer.evaluation.windows import measured
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.history.table import seconds
from sunahead_trainer.methods.examples import TrainingData, observe
from tests.histories import assert_same, local_export, read, refusal, site_file, write
from tests.rig import write_tidy
from tests.weather import BARN, history

MESA = Site("mesa", 39.74, -105.18, 1829, "America/Denver")
MAY = history(14)[["power"]]
COUNTER = 'columns.power = { column = "power", unit = "kWh", counter = true }'


@pytest.mark.parametrize("order", ["as logged", "newest first", "sorted"])
def test_local_stamps_land_on_their_instants_across_both_changes(tmp_path, order):
    table = pd.concat([history(2, start=start)[["temp_air"]] for start in ("2024-03-30", "2024-10-26")])
    header, *rows = local_export(table).splitlines()
    assert sum(row.startswith("2024-10-27 02:15") for row in rows) == 2
    rows = {"newest first": rows[::-1], "sorted": sorted(rows, key=lambda row: row[:16])}.get(order, rows)
    assert_same(read(tmp_path, "\n".join([header, *rows])), table)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_row_that_cannot_be_placed_is_reported(tmp_path, caplog, day):
    text = "Time,Temperature\n" + "".join(f"{day} 0{hour}:30,{hour}\n" for hour in range(1, 5))
    assert list(read(tmp_path, text).temp_air) == [1, 3, 4]
    assert f"line 3: {day} 02:30 cannot be placed in Europe/Berlin" in caplog.text


SPRING = history(50, start="2024-02-20", site=MESA)[["power"]]
HOURLY = history(14, 60)[["power"]]


@pytest.mark.parametrize(
    ("table", "site", "text", "before", "finding", "setting"),
    [
        (
            MAY,
            BARN,
            local_export(MAY),
            'timezone = "UTC"',
            "2024-05-01 to 2024-05-14: its stamps are about 2 h late",
            'timezone = "Europe/Berlin"',
        ),
        (
            MAY,
            BARN,
            local_export(MAY, suffix="Z"),
            "",
            "about 2 h late",
            'timezone = "Europe/Berlin" and ignore_offsets = true',
        ),
        (MAY, BARN, local_export(MAY, "UTC"), "", "about 2 h early", 'timezone = "UTC"'),
        (MAY, BARN, local_export(MAY, "Etc/GMT-1"), "", "about 1 h early", 'timezone = "Etc/GMT-1"'),
        (HOURLY, BARN, local_export(HOURLY, earlier=60), "", "about 1 h early", 'label = "start"'),
        (
            SPRING,
            MESA,
            local_export(SPRING, MESA.timezone, suffix="-07:00"),
            "",
            "from 2024-03-10 to 2024-04-08: its stamps are about 1 h late",
            'timezone = "America/Denver" and ignore_offsets = true',
        ),
    ],
    ids=[
        "local as UTC",
        "local with Z",
        "UTC as local",
        "no daylight saving",
        "starts as ends",
        "false offset",
    ],
)
def test_a_wrong_clock_is_named_with_the_setting_that_mends_it(
    tmp_path, sunahead, table, site, text, before, finding, setting
):
    path, settings = write(tmp_path, text), site_file(tmp_path, before, site)
    converted = sunahead("convert", path, "--site", settings, "--out", tmp_path / "tidy.csv")
    trained = sunahead("train", path, "--site", settings, "--out", tmp_path / "model")
    assert (converted.status, trained.status) == (0, 2)
    for said in (converted.err, trained.err):
        assert finding in said
        assert re.search(r": set (.*?) under", said[said.index("the sun") :])[1] == setting
    mended = read(tmp_path, text, setting.replace(" and ", "\n"), site)
    assert_same(mended, table)
    assert_same(check_history(mended, Settings(site)).table, table)


@pytest.mark.parametrize(
    "site", [BARN, MESA, Site("bay", -33.9, 151.1, 30, "Australia/Sydney")], ids=lambda site: site.id
)
def test_a_longitude_with_the_wrong_sign_is_named(site):
    table = history(14, site=site)
    wrong = replace(site, longitude=-site.longitude)
    with pytest.raises(
        InputError, match=f"longitude seems to have the wrong sign.*longitude = {site.longitude} "
    ):
        check_history(table, Settings(wrong))


@pytest.mark.parametrize("capacity", [5000, None])
def test_kilowatts_declared_as_watts_get_a_warning_and_no_rescaling(tmp_path, caplog, capacity):
    text = "Time,Pac\n2024-06-01 13:00,3.2\n2024-06-01 13:15,3.1\n"
    table = read(
        tmp_path, text, 'columns.power = { column = "Pac", unit = "W" }', replace(BARN, capacity_w=capacity)
    )
    assert list(table.power) == [3.2, 3.1]
    assert 'If it is in kW, set power = { column = "Pac", unit = "kW" }' in caplog.text


def counters():
    total = MAY.power.cumsum() / 4000
    noon = 5 * 96 + 44
    lifetime = total + 12_000
    kinds = {
        "lifetime": lifetime,
        "daily": (MAY.power / 4000).groupby((MAY.index + pd.Timedelta("2h")).date).cumsum(),
    }
    kinds["reset at noon"] = lifetime.where(np.arange(len(total)) < noon, total - total.iloc[noon - 1])
    kinds["new meter"] = lifetime + 5000 * (np.arange(len(total)) >= noon)
    kinds["roll-over"] = (total + 900) % 1000
    kinds["zero while asleep"] = lifetime.where(MAY.power.rolling(3, center=True, min_periods=1).max() > 0, 0)
    for name, change in (("dip", -140), ("peak", 9000)):
        kinds[name] = lifetime + change * np.isin(np.arange(len(total)), (noon, noon + 1))
    kinds["small dip"] = lifetime - 1.5 * (np.arange(len(total)) == noon)
    return kinds


@pytest.mark.parametrize("kind", ["lifetime", "daily"])
@pytest.mark.parametrize("setting", ["", 'columns.power = { column = "power", unit = "kWh" }'])
def test_a_counter_declared_as_power_is_refused(tmp_path, kind, setting):
    said = refusal(tmp_path, local_export(counters()[kind].to_frame()), setting)
    assert "looks like a counter" in said and COUNTER.removeprefix("columns.") in said


@pytest.mark.parametrize("kind", counters())
def test_a_counter_gives_no_spikes(tmp_path, kind):
    power = read(tmp_path, local_export(counters()[kind].to_frame()), COUNTER).power
    assert 0 <= power.min() <= power.max() <= MAY.power.max() + 0.01
    assert ((power - MAY.power).abs() < 0.01).sum() >= len(MAY) - 5
    assert power.sum() == pytest.approx(MAY.power.sum(), rel=0.005)


def test_a_counter_runs_on_across_files_and_a_long_gap_stays_empty(tmp_path, caplog):
    counter = counters()["lifetime"].to_frame()
    parts = (counter[:140], counter[140:230], counter[250:])
    power = read(
        tmp_path, [write(tmp_path, local_export(part), f"{len(part)}.csv") for part in parts], COUNTER
    ).power
    assert list(power.index[power.isna()]) == list(MAY.index[230:251])
    assert (power - MAY.power).abs().max() < 0.01
    assert "were counted during gaps" in caplog.text


def test_power_declared_as_a_counter_is_refused(tmp_path):
    assert "it is no counter" in refusal(tmp_path, local_export(MAY), COUNTER)


def test_curtailed_power_is_left_out_of_training_features_and_scoring(caplog):
    caplog.set_level(logging.INFO, "sunahead_trainer")
    free = history(14, cloudy=False)[["power"]]
    capped = (free.index.day >= 10) & (free.index.day <= 12) & (free.power > 800)
    table = free.assign(power=free.power.mask(capped, 800), curtailed=capped.astype(float))
    checked, left_out = check_history(table, Settings(BARN))
    assert list(left_out.time) == list(table.index[capped]) and set(left_out.cause) == {"curtailed"}
    share = re.search(
        r"of power, ([\d.]+)% of its daylight, between 2024-05-10 and 2024-05-12: curtailed", caplog.text
    )
    assert float(share[1]) == pytest.approx(100 * capped.sum() / (free.power > 0).sum(), abs=0.5)

    site_state = observe(checked, BARN)
    examples = TrainingData(checked, site_state, "power").hour
    learned = examples.times > pd.Timestamp("2024-05-08T00:00Z").timestamp()
    assert examples.index[learned][examples.clear[learned] > 0.5].min() > 0.8
    noons = np.array(
        [site_state.timeline.position(pd.Timestamp(f"2024-05-{day}T11:00Z").timestamp()) for day in (11, 13)]
    )
    assert np.isnan(measured(site_state, "power", noons, 60)).tolist() == [True, False]
    available = Window(site_state, "power", noons).clear("power", blocks(15, 1))[:, 0]
    assert available == pytest.approx(free.power["2024-05-12T11:00Z"], rel=0.05)


def test_daily_shade_stays_and_is_learned():
    table = history(14, cloudy=False)[["power"]]
    sun = sun_position(seconds(table.index) - 450, BARN.latitude, BARN.longitude)
    shaded = (sun.azimuth > 180) & (sun.elevation < 28) & (sun.elevation > 0)
    table.loc[shaded, "power"] *= 0.3
    checked, left_out = check_history(table, Settings(BARN))
    assert left_out.empty
    examples = TrainingData(checked, observe(checked, BARN), "power").hour
    in_shade = examples.times == pd.Timestamp("2024-05-13T16:15Z").timestamp()
    assert shaded[table.index.get_loc("2024-05-13T16:30Z")]
    assert examples.index[in_shade][0, 0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("time", ["", " 23:59", "T00:00:00Z"])
def test_daily_totals_are_too_coarse(tmp_path, sunahead, time):
    path = write(
        tmp_path, "Day,Yield (kWh)\n" + "".join(f"2024-05-0{day}{time},{day % 4}\n" for day in range(1, 9))
    )
    result = sunahead("convert", path, "--site", site_file(tmp_path), "--out", tmp_path / "tidy.csv")
    assert result.status == 2 and "too coarse for an hourly forecast: it has one row every day" in result.err
    assert not (tmp_path / "tidy.csv").exists()


def test_a_short_file_converts_and_training_says_what_it_needs(tmp_path, sunahead):
    path, site = write_tidy(tmp_path / "short.csv", MAY[30:60]), site_file(tmp_path)
    assert sunahead("convert", path, "--site", site, "--out", tmp_path / "tidy.csv")[::2] == (0, "")
    result = sunahead("train", path, "--site", site, "--out", tmp_path / "model")
    assert result.status == 2 and "training needs 5 days" in result.err
