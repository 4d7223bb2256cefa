import logging
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import Settings
from sunahead_agent.settings.history import HistorySettings
from sunahead_agent.settings.site import Site
from sunahead_agent.sky.clearsky import clear_sky, on_plane
from sunahead_agent.sky.sun import sun_position
from sunahead_trainer.history.checks import check_history
from sunahead_trainer.history.quality.sun_check import sun_mismatches
from sunahead_trainer.history.table import seconds
from tests.weather import BARN, history

SITES = [
    BARN,
    Site("equator", 1.3, 103.8, 10, "Asia/Singapore"),
    Site("south", -41.3, 174.8, 10, "Pacific/Auckland"),
    Site("north", 64.1, -21.9, 10, "Atlantic/Reykjavik"),
    Site("polar", 78.2, 15.6, 10, "Arctic/Longyearbyen"),
]


@pytest.fixture(autouse=True)
def _reports(caplog):
    caplog.set_level(logging.INFO, "sunahead_trainer")


def arrays(site, step):
    """A year of each kind of array, under one sky."""
    table = history(365, step, site, "2023-01-01")
    sun = sun_position(seconds(table.index) - 30 * step, site.latitude, site.longitude)
    sky = clear_sky(sun, site.altitude)._replace(
        **{name: table[name].to_numpy() for name in ("ghi", "dni", "dhi")}
    )
    east, diffuse = 5 * on_plane(sun, sky, 60, 90), 4 * table.dhi
    kinds = {
        "east": east,
        "west wall": 5 * on_plane(sun, sky, 90, 270),
        "late inverter": np.where(east > 150, east, 0),
        "shaded": table.power.mask((sun.azimuth < 180) & (sun.elevation < 25), diffuse),
        "dark mornings": table.power.mask((sun.azimuth < 180) & (sun.elevation < 15), 0),
        "clipped": table.power.clip(upper=2500),
        "tracking": 4 * table.dni + diffuse,
    }
    return {name: pd.DataFrame({"power": np.round(power, 1)}, table.index) for name, power in kinds.items()}


@pytest.mark.parametrize("site", SITES, ids=lambda site: site.id)
def test_a_sound_site_passes_whole_and_in_short_pieces(caplog, site):
    for name, table in arrays(site, 30).items():
        assert check_history(table, Settings(site)).left_out.empty, name
        assert not [record for record in caplog.records if record.levelno > logging.INFO], name
        assert "change of capacity" not in caplog.text, name
        for first, rows in ((20, 3), (3000, 30), (5011, 100), (8000, 400), (12_000, 700)):
            assert not sun_mismatches(table[first : first + rows], Settings(site)), (name, first)


@pytest.mark.parametrize("name", ["east", "west wall", "shaded", "clipped", "tracking"])
@pytest.mark.parametrize("hours", [-1, 1])
def test_an_hour_is_found_whichever_way_the_array_faces(name, hours):
    table = arrays(BARN, 30)[name][4000:5000]
    with pytest.raises(InputError, match=f"disagrees with the sun.* {'late' if hours > 0 else 'early'}"):
        check_history(table.shift(hours, "h"), Settings(BARN))


def test_a_quarter_of_an_hour_is_doubtful_and_training_goes_on(caplog):
    check_history(history().shift(-15, "min"), Settings(BARN))
    assert "seems to disagree with the sun" in caplog.text and 'label = "start"' in caplog.text


def test_the_refusal_can_be_overridden(caplog):
    late = history()[["power"]].shift(1, "h")
    with pytest.raises(InputError, match="sun_check = false"):
        check_history(late, Settings(BARN))
    check_history(late, Settings(BARN), training=False)
    assert not caplog.text
    check_history(late, Settings(BARN, HistorySettings(sun_check=False)))
    assert "disagrees with the sun" in caplog.text


def test_a_clock_that_was_wrong_for_a_while_is_dated():
    table = history(60)[["power"]]
    table.loc["2024-05-20":"2024-06-05"] = table.shift(12)
    with pytest.raises(
        InputError, match=r"from 2024-05-20 to 2024-06-05: .* 3 h late\. The other dates agree"
    ):
        check_history(table, Settings(BARN))


def test_a_latitude_with_the_wrong_sign_is_named():
    with pytest.raises(InputError, match=r"latitude = 48\.14 "):
        check_history(history(), Settings(replace(BARN, latitude=-48.14)))


@pytest.mark.parametrize(
    ("variable", "first", "last", "value", "cause"),
    [
        ("power", "05-05 10:00", "05-05 10:00", 60_000, "impossible"),
        ("power", "05-05 23:00", "05-05 23:15", 3000, "impossible"),
        ("ghi", "05-05 05:00", "05-05 05:00", 900, "impossible"),
        ("temp_air", "05-05 05:00", "05-05 05:00", 85, "impossible"),
        ("ghi", "05-05 07:00", "05-05 09:00", 333.3, "stuck"),
        ("power", "05-05 09:00", "05-06 09:00", 4900, "stuck"),
        ("temp_air", "05-05 00:00", "05-06 00:00", 33.3, "stuck"),
        ("power", "05-05 09:00", "05-05 11:00", 0, "outage"),
    ],
)
def test_bad_values_and_no_others_are_left_out(caplog, variable, first, last, value, cause):
    table = history(cloudy=False)
    rows = table[f"2024-{first}" : f"2024-{last}"].index
    table.loc[rows, variable] = value
    checked, left_out = check_history(table, Settings(BARN))
    assert left_out.to_numpy().tolist() == [[time, variable, cause] for time in rows]
    assert checked.isna().sum().sum() == checked.loc[rows, variable].isna().sum() == len(rows)
    assert table.notna().all(axis=None)
    assert f"Left out {len(rows)} values of {variable}" in caplog.text


def test_a_cap_on_some_days_is_left_out_and_clipping_stays(caplog):
    table = history(30, cloudy=False)[["power"]].clip(upper=3500)
    table.loc["2024-05-10":"2024-05-11"] = table.clip(upper=800)
    left_out = check_history(table, Settings(BARN)).left_out
    assert list(left_out.time) == list(table.index[table.power == 800]) and set(left_out.cause) == {"capped"}
    assert "clipped" in caplog.text


@pytest.mark.parametrize(
    ("start", "temperature", "snow"),
    [
        ("2024-01-01", None, True),
        ("2024-07-01", None, False),
        ("2024-05-01", -4, True),
        ("2024-01-01", 15, False),
    ],
)
def test_days_without_output_stay_if_it_could_be_snow(caplog, start, temperature, snow):
    table = history(start=start)[["power", "temp_air"]]
    table.iloc[5 * 96 : 8 * 96, 0] = 0
    table = (
        table[["power"]] if temperature is None else table.assign(temp_air=temperature + table.temp_air / 9)
    )
    assert set(check_history(table, Settings(BARN)).left_out.cause) == (set() if snow else {"outage"})
    assert ("snow" in caplog.text) == snow


@pytest.mark.parametrize(("factor", "words"), [(0.5, "fell"), (2, "rose")])
def test_a_lasting_change_of_capacity_is_reported_and_stays(caplog, factor, words):
    table = history(70, 30, cloudy=False)[["power"]]
    table.loc["2024-06-05":] *= factor
    assert check_history(table, Settings(BARN)).left_out.empty
    found = re.search(rf"near 2024-06-05, the output of clear days {words} to (\d+)%", caplog.text)
    assert int(found[1]) == pytest.approx(100 * factor, rel=0.05)


def test_a_target_that_is_mostly_impossible_is_refused():
    with pytest.raises(InputError, match="Check its `unit`"):
        check_history(history()[["power"]] * 1000, Settings(replace(BARN, capacity_w=5000)))


def test_months_from_many_years_are_refused_with_the_setting():
    table = pd.concat([history(5, 60, start=start) for start in ("1991-01-01", "2005-02-01")])
    with pytest.raises(InputError, match="year = 2001"):
        check_history(table, Settings(BARN))
