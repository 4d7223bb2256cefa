import numpy as np
import pytest

from sunahead_agent.features.window import Window, blocks
from sunahead_agent.observations.reading import Reading
from sunahead_agent.observations.site_state import SiteState
from sunahead_agent.times import DAY, parse_time
from tests.weather import BARN

NOON = int(parse_time("2024-06-01T11:00:00Z"))


def observed(pairs, variable="ghi"):
    site_state = SiteState(BARN, NOON, {})
    for offset, value in pairs:
        site_state.take([Reading(NOON + offset, variable, value)])
    return site_state


def means(site_state, end, width, count, variable="ghi"):
    window = Window(site_state, variable, np.array([site_state.timeline.position(NOON + end)]))
    return window.mean(variable, blocks(width, count))[0].tolist()


@pytest.mark.parametrize("step", [1, 10, 60, 300, 900, 3600])
def test_any_rate_gives_the_same_hourly_mean(step):
    ramp = [(time, (time - step / 2) / 10) for time in range(step, 7201, step)]
    assert means(observed(ramp), 7200, 60, 1) == pytest.approx([540])


def test_readings_are_weighted_by_time_not_by_number():
    uneven = [(0, 0), (50, 100), *((second, 700) for second in range(51, 61))]
    assert means(observed(uneven), 60, 1, 1) == pytest.approx([200])


def test_a_gap_stays_empty():
    site_state = observed([(0, 1), (900, 2), (1800, 3), (4500, 6)])
    assert means(site_state, 4500, 15, 5) == pytest.approx([2, 3, np.nan, np.nan, 6], nan_ok=True)


def test_late_and_repeated_readings_count_once_in_their_own_interval():
    site_state = observed([(0, 1), (900, 2), (1800, 3), (3600, 5), (2700, 4), (2700, 9), (3600, 5)])
    assert means(site_state, 3600, 15, 4) == pytest.approx([2, 3, 4, 5])
    assert site_state.rejected == {"repeated": 2}


def test_a_late_reading_takes_its_share_back_from_the_next():
    assert means(observed([(0, 0), (60, 300), (20, 600)]), 60, 1, 1) == pytest.approx([400])


def test_wind_direction_is_averaged_round_the_circle():
    site_state = observed([(0, 350), (60, 350), (120, 10)], "wind_direction")
    assert means(site_state, 120, 2, 1, "wind_direction")[0] % 360 == pytest.approx(0)


def test_the_past_week_outlasts_the_making_of_room():
    site_state = observed([(hour * 3600, hour) for hour in range(40 * 24 + 1)], "pressure")
    assert means(site_state, 40 * DAY, 60, 168, "pressure") == pytest.approx(list(range(793, 961)))


def test_a_window_cannot_see_ahead():
    site_state = observed([(time, 500) for time in range(0, 7201, 900)])
    window = Window(site_state, "ghi", np.array([site_state.timeline.position(NOON + 3600)]))
    assert np.isnan(window.mean("ghi", blocks(15, 4, end=60))).all()
