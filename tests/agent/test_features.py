"""The default model's features, on skies whose index is known."""

import numpy as np
import pytest

from sunahead_agent.features.catalogue import column_names, feature
from sunahead_agent.features.window import Window
from sunahead_agent.observations.reading import Reading
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.sky.reference import reference
from sunahead_agent.times import DAY, HOUR, parse_time
from tests.release.test_models import FEATURES, VALUES
from tests.weather import BARN

NOW = parse_time("2024-05-10T10:00:00Z")
TIMES = NOW - 900 * np.arange(8 * 96)[::-1]


def window_on(**indices):
    """A window on GHI at `NOW`, where each variable is its index times the clear sky."""
    clear = reference(BARN, (TIMES[:, None] - 60 * np.arange(15) - 30).ravel())
    values = {each: getattr(clear, each).reshape(-1, 15).mean(axis=1) * indices[each] for each in indices}
    site_state = SiteState(BARN, TIMES[0], {})
    for row, time in enumerate(TIMES.tolist()):
        found = [(each, float(column[row])) for each, column in values.items()]
        site_state.take([Reading(time, each, value) for each, value in found if not np.isnan(value)])
    return Window(site_state, "ghi", np.array([site_state.timeline.position(NOW)]))


def seen(name, **indices):
    return feature(window_on(**indices), name)[0]


def test_alone_a_window_is_that_of_a_site_with_no_other_sensor():
    name, ghi = "sky_history+other_light+other_days", np.where(TIMES > NOW - HOUR, np.nan, 0.9)
    window = window_on(ghi=ghi, dni=0.3)
    assert np.array_equal(feature(window.alone().row(0), name)[0], seen(name, ghi=ghi))
    assert not np.array_equal(feature(window, name)[0], seen(name, ghi=ghi))


@pytest.mark.parametrize(("today", "days_alike"), [(0.9, 7), (0.3, 0)])
def test_a_daily_shade_is_expected_only_under_the_same_sky(today, days_alike):
    shaded = ((TIMES - NOW) % DAY > HOUR / 2) & ((TIMES - NOW) % DAY <= 2 * HOUR)
    index = np.where(TIMES > NOW - 8 * HOUR, today, 0.9 - 0.2 * shaded)
    fall = -0.2 * days_alike / (days_alike + 0.5)
    assert seen("like_days", ghi=index) == pytest.approx([days_alike**0.5, 0, 0, fall, fall], abs=0.002)


def test_another_sensors_past_days_are_set_beside_the_targets():
    expected = [0, 0, 0, 0, -0.3, -0.3, -0.4, -0.4]
    assert seen("other_days", ghi=0.9, dni=0.6) == pytest.approx(expected, abs=0.002)


def test_a_silent_sensor_has_no_past_days():
    assert not seen("other_days", ghi=0.9, dni=np.where(TIMES > NOW - HOUR, np.nan, 0.6)).any()


@pytest.mark.parametrize("name", FEATURES)
def test_every_column_has_a_name_of_its_own(name):
    assert len(set(column_names(name))) == VALUES[f"feature/power/{name}"].shape[1]


def test_a_columns_name_says_what_it_holds():
    index = np.where(TIMES > NOW - 900, 0.4, 0.9)
    name = "sky_history+other_light"
    columns = dict(zip(column_names(name), seen(name, ghi=index, dni=0.6), strict=True))
    assert columns["sky_history.latest"] == pytest.approx(0.4, abs=0.002)
    assert columns["sky_history.departure_15min_ago"] == pytest.approx(0.5, abs=0.002)
    assert columns["sky_history.highest_in_2h"] == pytest.approx(0.9, abs=0.002)
    assert columns["other_light.beam_latest"] == pytest.approx(0.6, abs=0.002)
    assert (columns["other_light.beam_present"], columns["other_light.global_present"]) == (1, 0)


def minutes_seen(index, step, late=0):
    """The columns from minutes at `NOW`, after two hours of such indices, as means over `step` minutes."""
    ends = NOW - 60 * late - 60 * np.arange(120)[::-1]
    values = (reference(BARN, ends - 30).ghi * index).reshape(-1, step).mean(axis=1)
    site_state = SiteState(BARN, ends[0], {})
    for time, value in zip(ends[step - 1 :: step].tolist(), values.tolist(), strict=True):
        site_state.take([Reading(time, "ghi", value)])
    name = "minute_history+reading_age"
    row = feature(Window(site_state, "ghi", np.array([site_state.timeline.position(NOW)])), name)[0]
    return {column.split(".")[1]: value for column, value in zip(column_names(name), row, strict=True)}


SHADOW_SINCE_3_MINUTES = np.where(np.arange(120) < 117, 1.0, 0.25)


def test_single_minutes_show_a_shadow_that_has_just_come():
    columns, quarter = minutes_seen(SHADOW_SINCE_3_MINUTES, step=1), (12 * 1.0 + 3 * 0.25) / 15
    expected = {
        "present": 1,
        "departure_3min_ago": 1 - quarter,
        "departure_2min_ago": 0.25 - quarter,
        "departure_0min_ago": 0.25 - quarter,
        "variability_over_3_steps": (0.75 / 3) ** 0.5,
        "variability_over_15_steps": (0.75 / 15) ** 0.5,
        "share_of_30min_like_now": 3 / 30,
        "highest_in_5min": 1 - quarter,
        "lowest_in_60min": 0.25 - quarter,
        "share_unread": 0,
    }
    assert {name: columns[name] for name in expected} == pytest.approx(expected, abs=0.003)


def test_five_minute_means_have_no_minutes_and_grow_old():
    columns = minutes_seen(SHADOW_SINCE_3_MINUTES, step=5, late=3)
    assert columns.pop("share_unread") == pytest.approx(3 / 15)
    assert not any(columns.values())
