"""Each form that the `weather` topic takes gives the same forecast."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunahead_agent.observations.weather import Weather
from sunahead_agent.sensors.payloads import decode
from sunahead_agent.sensors.weather import Hourly, WeatherReader, native_document, read_native
from sunahead_agent.times import HOUR, format_time, parse_time
from tests.weather import BARN

NOW = parse_time("2026-06-01T08:20:00Z")
ENDS = [int(NOW // HOUR + hour) * HOUR for hour in (1, 2, 3)]
GHI, COVER = [612.0, 700.5, 420.0], [35.0, 0.0, 100.0]
LOCAL = ["2026-06-01T11:00", "2026-06-01T12:00", "2026-06-01T13:00"]
HOME_ASSISTANT = [
    {
        "datetime": f"2026-06-01T{hour}:00:00+02:00",
        "condition": "cloudy",
        "cloud_coverage": cover,
        "temperature": 70,
    }
    for hour, cover in zip((10, 11, 12), COVER, strict=True)
]


def read(document, arrived=NOW):
    rejected = Counter()
    return WeatherReader(BARN.zone, rejected).read(decode(json.dumps(document).encode()), arrived), rejected


@pytest.mark.parametrize(
    "document",
    [
        {"hours": [{"time": format_time(end), "ghi": ghi} for end, ghi in zip(ENDS, GHI, strict=True)]},
        {"hours": [{"time": time, "ghi": str(ghi)} for time, ghi in zip(LOCAL, GHI, strict=True)][::-1]},
        {"utc_offset_seconds": 0, "hourly": {"time": ENDS, "shortwave_radiation": GHI}},
        {"utc_offset_seconds": 7200, "hourly": {"time": LOCAL, "shortwave_radiation": GHI}},
        {"hourly": {"time": [format_time(end)[:16] for end in ENDS], "shortwave_radiation": GHI}},
        [
            {
                "hourly": {
                    "time": ENDS,
                    "shortwave_radiation_instant": COVER,
                    "shortwave_radiation_icon_d2": GHI,
                }
            }
        ],
        {"hourly": {"time": [*ENDS, ENDS[-1] + HOUR], "shortwave_radiation": [*GHI, None]}},
    ],
)
def test_forms_with_irradiance(document):
    (forecast, stamped, _), rejected = read(document)
    assert (forecast.issued, forecast.step, forecast.ends.tolist(), stamped) == (NOW, HOUR, ENDS, False)
    assert ({name: each.tolist() for name, each in forecast.columns.items()}, rejected) == ({"ghi": GHI}, {})


@pytest.mark.parametrize(
    "document",
    [
        HOME_ASSISTANT,
        {"forecast": HOME_ASSISTANT},
        {"weather.home": {"forecast": HOME_ASSISTANT}},
        {"changed_states": [], "service_response": {"weather.home": {"forecast": HOME_ASSISTANT}}},
    ],
)
def test_home_assistants_rows_are_stamped_at_their_start(document):
    forecast = read(document)[0].forecast
    assert forecast.ends.tolist() == ENDS
    assert {name: each.tolist() for name, each in forecast.columns.items()} == {"cloud_cover": COVER}


def test_quarter_hours_and_fahrenheit():
    table = {"time": [ENDS[0], ENDS[0] + 900], "shortwave_radiation": GHI[:2], "temperature_2m": [68, None]}
    forecast = read({"minutely_15": table, "minutely_15_units": {"temperature_2m": "°F"}})[0].forecast
    assert (forecast.step, forecast.columns["temp_air"][0]) == (900, 20)
    again = read_native(json.dumps(native_document(forecast)).encode())
    np.testing.assert_equal(again, forecast)


def test_without_a_time_of_arrival_the_first_row_dates_it():
    assert read(HOME_ASSISTANT, arrived=None)[0].forecast.issued == ENDS[0] - HOUR


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"error": True, "reason": "Daily API request limit exceeded"}, "missing"),
        ({"weather.home": {"forecast": []}}, "missing"),
        ([{"datetime": "2026-06-01T10:00:00Z", "condition": "sunny"}], "missing"),
        ({"hours": [{"time": "noon", "ghi": 5}]}, "bad_time"),
        ({"issued": "today", "hours": [{"time": ENDS[0], "ghi": 5}]}, "bad_time"),
        ({"hours": [{"time": "2020-06-01T10:00:00Z", "ghi": 5}]}, "late"),
        ({"hours": [{"time": ENDS[0], "ghi": 1_800_000}]}, "invalid"),
        ("sunny", "unreadable"),
    ],
)
def test_what_is_no_forecast_is_counted(document, cause):
    found, rejected = read(document)
    assert found is None and rejected[cause] == 1


values = st.none() | st.floats(-10, 1200) | st.sampled_from(["", "7", [], {}, True, 1e308])
times = st.sampled_from([*ENDS, *LOCAL, None, 0, "x"]) | st.integers(ENDS[0] - 10**6, ENDS[0] + 10**6)
names = ("ghi", "dni", "cloud_cover", "cloud_coverage")
rows = st.lists(
    st.fixed_dictionaries({}, optional={"time": times, "datetime": times} | dict.fromkeys(names, values))
)
tables = st.fixed_dictionaries(
    {"time": st.lists(times, max_size=2), "cloud_cover": st.lists(values, max_size=2)}
)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    st.fixed_dictionaries({}, optional={"hours": rows, "hourly": tables, "issued": times, "step_s": values})
)
def test_whatever_is_accepted_gives_a_sound_index(document):
    if isinstance(found := read(document)[0], Hourly):
        weather = Weather(BARN)
        weather.take(found.forecast)
        if expected := weather.at(found.forecast.issued):
            index, weight = expected.index("dni", found.forecast.ends - 60)
            assert ((index >= 0) & (index <= 1.5001) | (weight == 0)).all()
