import json

import pytest

from sunahead_agent.observations.reading import DayWeather
from sunahead_agent.sensors.payloads import MAX_DEPTH, MAX_PAYLOAD_BYTES, MAX_ROWS, decode
from sunahead_agent.sensors.weather import WeatherReader
from tests.devices.bench import NATIVE, NOON, Bench, sensor
from tests.weather import BARN


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        *((word, "invalid") for word in ("nan", "-inf", "null", "unknown", "true", "1e999", "1_0", "12,5")),
        ("unavailable", "unavailable"),
        ("", "empty"),
        (" \n", "empty"),
        (b"\xff\xfe\x80", "unreadable"),
        ('{"p": 64', "unreadable"),
        ("[640]", "invalid"),
    ],
)
def test_junk_is_counted_and_never_taken_as_zero(payload, cause):
    bench = Bench(sensor())
    assert bench.send("a", payload) == []
    assert bench.rejected == {cause: 1}
    assert bench.send(NATIVE, payload) == []
    assert bench.rejected.total() == 2
    assert bench.send("a", "0") == [("power", 0, 0)]


@pytest.mark.parametrize("payload", ["640", " 640.0\r\n", '"640"', "+6.4e2", b"\xef\xbb\xbf640", b"640\0"])
def test_a_bare_number_in_any_dress(payload):
    assert Bench(sensor()).send("a", payload) == [("power", 640, 0)]


@pytest.mark.parametrize(
    ("payload", "settings", "watts"),
    [
        ("1,250 kW", {"decimal": '","'}, 1250),
        ("1,250", {"decimal": '","', "unit": '"kW"'}, 1250),
        ("1.250", {"decimal": '","'}, 1250),
        ("1.250,5 W", {"decimal": '","'}, 1250.5),
        ('"1\u202f250,5\u00a0W"', {"decimal": '","'}, 1250.5),
        ('{"p": 1.25}', {"decimal": '","', "unit": '"kW"', "path": '"p"'}, 1250),
        ("1,250 W", {"decimal": '"."'}, 1250),
        ("1,250.5W", {}, 1250.5),
        ("1'250 W", {}, 1250),
        ("\u22121.25 kW", {"sign": -1}, 1250),
        ("980 W", {"unit": '"kW"'}, 980),
        ("1,250 kW", {}, None),
        ("1.25 kW", {"decimal": '","'}, None),
        ("0,250", {"decimal": '"."'}, None),
        ("12 34", {}, None),
        ("1.25 kWh", {}, None),
        ("230 V", {}, None),
        ("2026-06-01", {}, None),
    ],
)
def test_a_number_as_people_write_it_is_read_or_refused_but_never_guessed(payload, settings, watts):
    assert Bench(sensor(**settings)).send("a", payload) == ([("power", watts, 0)] if watts else [])


def test_a_comma_of_unknown_meaning_gets_a_hint():
    bench = Bench(sensor())
    bench.send("a", "1,250 kW")
    assert 'Set `decimal = ","`' in bench.reader.new_hints()[0]


def test_the_native_topic_takes_units_too():
    readings = Bench().send(NATIVE, {"power": "4.5 kW", "temp_air": "50 °F", "battery_soc": "87%"})
    assert readings == [("power", 4500, 0), ("temp_air", 10, 0), ("battery_soc", 87, 0)]


@pytest.mark.parametrize(
    ("path", "payload"),
    [
        ('"a.b[1]"', {"a": {"b": [1, 640]}}),
        ('"$.a.b.1"', {"a": {"b": [1, "640"]}}),
        ('"1.p"', [{"p": 1}, {"p": 640}]),
        ('"metrics.0.p"', {"metrics": [{"p": 640}]}),
        ('"sensor.pv"', {"sensor.pv": 640}),
        ('["a", "1.8.0"]', {"a": {"1.8.0": 640}}),
        ('"power"', "pv power=640i"),
        ('"p"', b'{"unit": "\xb0C", "t": nan, "p": 640}'),
    ],
)
def test_paths(path, payload):
    assert Bench(sensor(path=path)).send("a", payload) == [("power", 640, 0)]


def test_an_absent_key_an_invalid_value_and_zero_differ():
    bench = Bench(sensor(path='"p"', unit='"kW"', scale=0.1))
    results = [bench.send("a", payload) for payload in ({}, {"p": None}, {"p": 0}, {"p": 25}, {"p": 1e308})]
    assert results == [[], [], [("power", 0, 0)], [("power", 2500, 0)], []]
    assert bench.rejected == {"missing": 1, "invalid": 2}


@pytest.mark.parametrize("bad", ["null", "NaN", "nan", "-Infinity", "true", '"x"', "[1]", "{}", "9" * 5000])
def test_one_bad_value_does_not_cost_the_row(bad):
    bench = Bench()
    readings = bench.send(NATIVE, f'{{"ghi": {bad}, "power": "5310", "curtailed": true, "other": 1}}')
    assert readings == [("power", 5310, 0), ("curtailed", 1, 0)]
    assert bench.rejected == {"invalid": 1}


@pytest.mark.parametrize(
    "stamp",
    [
        *("2026-06-01T10:01:00Z", "2026-06-01t10:01:00.000z", "2026-06-01T06:01:00-0400"),
        *("2026-06-01 12:01", "2026-06-01 10:01:00 UTC", "2026-06-01T10:01:00.000000000Z"),
        *(int(NOON + 60) * 1000**power for power in range(4)),
        str(NOON + 60),
    ],
)
@pytest.mark.parametrize("arrival", [500, None])
def test_stamps(stamp, arrival):
    assert Bench().send(NATIVE, {"time": stamp, "ghi": 5}, arrival, retained=True) == [("ghi", 5, 60)]


@pytest.mark.parametrize(
    "stamp",
    [
        0,
        -1,
        86400,
        1e300,
        True,
        [],
        "",
        "noon",
        "2026-06-01",
        "1970-01-01T00:00:09",
        "0001-01-01T00:00+05:00",
    ],
)
def test_a_stamp_that_is_no_time_costs_its_row(stamp):
    bench = Bench()
    assert bench.send(NATIVE, {"time": stamp, "ghi": 5}) == []
    assert bench.rejected == {"bad_time": 1}


def test_local_stamps_pass_through_the_doubled_autumn_hour_in_order():
    bench = Bench()
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    times = [bench.send(NATIVE, {"time": f"2026-10-25T{text}", "ghi": 0}, None)[0][2] for text in clock]
    assert [time - times[0] for time in times] == [0, 1800, 3600, 5400, 7200, 9000]


def test_a_sensor_may_name_its_stamp_and_zone():
    bench = Bench(sensor(path='"p"', time='"at.local"', timezone='"Etc/GMT-1"'))
    assert bench.send("a", {"p": 1, "at": {"local": "2026-06-01 11:00:30"}}, 99) == [("power", 1, 30)]


def test_without_a_stamp_only_a_live_message_on_the_system_clock_counts():
    bench = Bench()
    assert bench.send(NATIVE, {"power": 640}, retained=True) == bench.send(NATIVE, {"power": 640}, None) == []
    assert bench.send(NATIVE, {"time": None, "power": 640}, 7) == [("power", 640, 7)]
    assert bench.rejected == {"retained": 1, "unstamped": 1}


def test_the_native_topic_takes_a_list_of_rows_and_works_beside_sensors():
    bench = Bench(sensor())
    rows = [{"time": NOON, "ghi": 1}, 7, {"time": NOON + 60, "ghi": 2}]
    assert bench.send(NATIVE, rows) == [("ghi", 1, 0), ("ghi", 2, 60)]


def test_the_limits_are_where_they_are_stated():
    bench = Bench()
    assert bench.send(NATIVE, '{"ghi": 1}'.ljust(MAX_PAYLOAD_BYTES))
    assert not bench.send(NATIVE, '{"ghi": 1}'.ljust(MAX_PAYLOAD_BYTES + 1))
    for depth, passes in ((MAX_DEPTH, True), (MAX_DEPTH + 1, False), (60_000, False)):
        payload = '{"ghi": 1, "a": [], "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"
        assert bool(bench.send(NATIVE, payload)) == passes
    assert bench.send(NATIVE, {"a": "\\", "b": '"' + "[" * 99, "c": [[]] * 99, "ghi": 1})
    assert bench.rejected == {"too_large": 1, "too_deep": 2}


@pytest.mark.parametrize("batch", [lambda n: json.dumps([{"p": 1}] * n), lambda n: "pv p=1\n" * n])
def test_the_limit_on_rows(batch):
    bench = Bench(sensor(path='"p"'))
    assert [len(bench.send("a", batch(rows))) for rows in (MAX_ROWS, MAX_ROWS + 1)] == [MAX_ROWS, 0]
    assert bench.rejected == {"too_large": 1}


def weather(bench, document):
    return WeatherReader(BARN.zone, bench.reader.rejected).read(decode(json.dumps(document).encode()), None)


@pytest.mark.parametrize("bad", [[1, 2], [3, 2, 1], [0, None, 2], [0, True, 2], [0, 1, 1e308], "123", 5])
def test_weather_keeps_its_sound_ranges(bad):
    bench = Bench()
    day = weather(bench, {"date": "2024-06-02", "ghi": [0, "310", 880], "temp_air": bad})
    assert day == DayWeather("2024-06-02", {"ghi": (0, 310, 880)})
    assert bench.rejected == {"invalid": 1}


@pytest.mark.parametrize("date", [None, 5, "tomorrow", "2024-02-30"])
def test_weather_needs_a_date(date):
    bench = Bench()
    assert weather(bench, {"date": date, "ghi": [0, 310, 880]}) is None
    assert bench.rejected == {"bad_time": 1}
