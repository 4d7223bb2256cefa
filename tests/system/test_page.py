"""The page: its server over real sockets, and what a real browser makes of it."""

import contextlib
import json
import shutil
import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.messages import json_message
from sunahead_agent.page import page as page_module
from sunahead_agent.page import server as server_module
from sunahead_agent.page.page import Page
from sunahead_agent.page.server import LONGEST_REQUEST, MOST_CONNECTIONS, Resource, Server
from sunahead_agent.settings.file import load_settings
from sunahead_agent.settings.page import PageSettings
from sunahead_agent.settings.weather import OPEN_METEO_CREDIT
from sunahead_trainer.embedded_broker import free_port
from tests import rig
from tests.field import Field
from tests.weather import BARN, history

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-background-networking", "--disable-component-update", "--disable-gpu", "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]  # fmt: skip
MARKUP = '<img src=x onerror="document.title=1"></li>'


def connect(port, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", port), rig.PATIENCE, (source, 0))


def ask(port, request, source="127.0.0.1"):
    """The status and the body of the answer to a raw request."""
    with connect(port, source) as client:
        client.sendall(request.encode())
        head, _, body = client.makefile("rb").read().partition(b"\r\n\r\n")
    return int(head.split()[1]), body


def get(port, path="/", host="localhost", method="GET", **options):
    return ask(port, f"{method} {path} HTTP/1.1\r\nHost: {host}\r\n\r\n", **options)


@contextlib.contextmanager
def serving(port=None, **settings):
    port = port or free_port()
    resources = {"/": Resource("text/plain", b"hello"), "/large": Resource("text/plain", b"x" * 2**23)}
    server = Server(PageSettings(port, **settings), resources.get)
    server.start()
    try:
        rig.eventually(lambda: not connect(port).close())
        yield port
    finally:
        server.stop()


def test_the_server_only_reads_and_only_what_it_was_given():
    with serving() as port:
        assert get(port, "/?fresh=1") == (200, b"hello")
        assert get(port, method="HEAD") == (200, b"")
        assert len(get(port, "/large")[1]) == 2**23
        assert [get(port, method=method)[0] for method in ("POST", "PUT", "DELETE")] == [405] * 3
        assert [get(port, path)[0] for path in ("/../site.toml", "//", "/page.py")] == [404] * 3
        assert ask(port, "hello\r\n\r\n")[0] == 400
        assert ask(port, "GET / HTTP/1.1\r\nCookie: ".ljust(LONGEST_REQUEST, "x"))[0] == 431


def test_the_server_answers_to_its_own_names_alone():
    ours = ["127.0.0.1:80", "[::1]:8080", "LOCALHOST", socket.gethostname(), "solar.lan:8080", "solar.lan."]
    others = [
        "other.example",
        "localhost.other.example",
        "127.0.0.1.other.example",
        "",
        "localhost\r\nHost: a",
    ]
    with serving(names=("Solar.lan",)) as port:
        assert [get(port, host=host)[0] for host in ours] == [200] * len(ours)
        assert [get(port, host=host)[0] for host in others] == [403] * len(others)
        assert b"`names` under [page]" in ask(port, "GET / HTTP/1.0\r\n\r\n")[1]


def test_behind_a_proxy_only_the_proxy_is_served_under_any_name():
    with serving(proxy="127.0.0.2") as port:
        assert get(port, host="home.example", source="127.0.0.2") == (200, b"hello")
        assert get(port)[0] == 403


def test_idle_and_slow_clients_are_bounded_and_lock_nobody_out(monkeypatch):
    with serving() as port, contextlib.ExitStack() as stack:
        idle = [stack.enter_context(connect(port)) for _ in range(MOST_CONNECTIONS + 8)]
        idle[-1].sendall(b"GET /large HTTP/1.1\r\nHost: localhost\r\n\r\n")  # and never reads
        assert get(port) == (200, b"hello")
        idle[-2].setblocking(False)
        with pytest.raises(BlockingIOError):  # the newer ones are still open
            idle[-2].recv(1)
        for client in idle[:8]:
            client.settimeout(2)  # far less than a connection's lifetime
            assert client.recv(1) == b""
        monkeypatch.setattr(server_module, "_CONNECTION_LIFETIME", 0.1)
        assert stack.enter_context(connect(port)).recv(1) == b""


def test_a_port_that_is_taken_is_reported_and_tried_again(monkeypatch, caplog):
    monkeypatch.setattr(server_module, "_RETRY_AFTER", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as taken, serving(taken.getsockname()[1]) as port:
        rig.eventually(lambda: "Check `host` and `port` under [page]" in caplog.text)
        taken.close()
        assert rig.eventually(lambda: get(port)) == (200, b"hello")


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('host = "0.0.0.0"', "page.port is missing"),
        ("port = 0", "from 1 to 65535"),
        ('port = 80\nhost = "http://pi"', "no IP address"),
        ('port = 80\nnames = ["pi:80"]', "Give names alone"),
        ('port = 80\nproxy = "nginx"', "no IP address"),
    ],
)
def test_a_wrong_page_setting_names_its_remedy(tmp_path, table, complaint):
    with pytest.raises(InputError, match=complaint):
        load_settings(rig.write_site(tmp_path, extra=f"[page]\n{table}"))


def test_the_page_is_not_even_imported_while_it_is_off(tmp_path):
    program = (
        "import sys, pathlib; from sunahead_agent.service.loop import Service;"
        "from sunahead_agent.settings.file import load_settings;"
        "Service(load_settings(pathlib.Path(sys.argv[1])), None);"
        "sys.exit('sunahead_agent.page' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program, rig.write_site(tmp_path)]).returncode == 0


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def tab(browser):
    """A phone far from the site. Any error in the page's script, or request to another host, fails."""
    with browser.new_context(
        viewport={"width": 360, "height": 700}, timezone_id="Asia/Tokyo", locale="en-GB"
    ) as context:
        tab, problems = context.new_page(), []
        tab.set_default_timeout(1000 * rig.PATIENCE)
        tab.on("pageerror", lambda error: problems.append(error))
        tab.on("console", lambda line: "Content Security" in line.text and problems.append(line.text))
        tab.on("request", lambda request: "//127.0.0.1:" in request.url or problems.append(request.url))
        yield tab
        assert problems == []


def test_a_browser_follows_a_running_agent_until_it_stops(tmp_path, port, tab):
    page_port, table = free_port(), history(days=1)[["power"]][:40]
    (tmp_path / "password").write_text("hunter2")
    site_file = rig.write_site(
        tmp_path, port=port, extra=f"[page]\nport = {page_port}\n[outputs]\nevcc = true"
    )
    login = '[mqtt]\nusername = "barn"\npassword_file = "password"'
    site_file.write_text(site_file.read_text().replace("[mqtt]", login))
    with rig.subscriber(port) as client, rig.agent(site_file):
        client.expect(BARN.topic("status"), lambda status: status == "online")
        rig.eventually(lambda: get(page_port))
        tab.goto(f"http://127.0.0.1:{page_port}/")
        tab.get_by_text("waiting for its first reading").wait_for()
        for moment, row in table.iterrows():
            client.publish(BARN.topic("sensors"), {"time": moment.isoformat(), **row})
        last = client.expect(BARN.topic("forecast/power"), lambda f: f["issued"] == "2024-05-01T10:00:00Z")

        tab.get_by_text("1 May, 12:00").wait_for()  # with no reload, and in the site's time
        assert tab.inner_text("#hour-mean") == f"{last['hour']['mean'] / 1000:.1f} kW"
        assert last["cluster"]["name"] in tab.inner_text("#sky")
        assert f"{table['power'].sum() / 4000:.1f} kWh" in tab.inner_text("#figures")
        assert "still being learned" in tab.inner_text("#notices")
        assert tab.locator("#today-chart path.measured, .chart path.mean").count() == 3
        assert tab.evaluate("document.documentElement.scrollWidth") == 360
        tab.hover("#outlook-chart")
        assert " to " in tab.inner_text(".readout")

        assert json.loads(get(page_port, "/api/forecast/power")[1]) == last
        assert json.loads(get(page_port, "/api/evcc")[1])[0]["start"] == last["issued"]
        shown = get(page_port, "/api")[1].decode() + get(page_port, "/api/health")[1].decode()
        assert "uptime_s" in shown
        assert not [secret for secret in ("hunter2", "challenge", "48.14", str(tmp_path)) if secret in shown]
    tab.get_by_text("The agent does not answer").wait_for()
    assert tab.inner_text("#quality") == "Out of date"


def test_the_measurements_are_todays_and_take_in_late_readings(tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "_RENEW_AFTER", 0)
    field = Field(tmp_path, "system", now="2024-05-01T21:50:00Z")  # ten minutes to the site's midnight
    page = Page(field.settings, field.agent.store.minutes)

    def measured(minutes, **reading):
        for _ in range(minutes):
            field.now, field.uptime = field.now + 60, field.uptime + 60
            if reading:
                field.say(**reading)
            field.agent.tick()
            page.take(next(m for m in reversed(field.sent) if m.topic == BARN.topic("forecast/power")))
            page.renew()
        rows = json.loads(page._resources["/api"].body)["measured"]
        return [(row["start"][11:16], row["end"][11:16], row["power"]) for row in rows]

    assert measured(7, power=0)[-1] == ("21:55", "21:57", 0)
    assert measured(10, power=0) == [("22:00", "22:05", 0), ("22:05", "22:07", 0)]
    field.wait(11 * 3600)
    assert measured(5, power=3000)[-1] == ("09:10", "09:12", 3000)
    field.say("2024-05-02T07:00:00Z", power=1500)
    assert ("07:00", 1500) in [row[1:] for row in measured(3, power=3100)]


def test_text_stays_text_and_zeros_without_a_scale_are_no_figures(tmp_path, tab, monkeypatch):
    monkeypatch.setattr(page_module, "_RENEW_AFTER", 0)
    field = Field(tmp_path, site=replace(BARN, targets=("power", "ghi")))
    field.feed(history(days=1)[["power", "ghi"]][36:40])
    changes = {
        "forecast/power": {"flags": ["no_scale", MARKUP], "model": MARKUP, "cluster": {"name": MARKUP}},
        "outlook/power": {"flags": ["no_scale"]},
        "health": {
            "hints": [MARKUP],
            "rejected": {MARKUP: 1},
            "weather": {"age_s": 7200, "source": "open-meteo", "error": MARKUP, "credit": OPEN_METEO_CREDIT},
            "neighbours": {"sites": [{"site": MARKUP, "distance_km": 12.2, "age_s": 30}]},
        },
    }
    settings = replace(field.settings, page=PageSettings(free_port()))
    with Page(settings, field.agent.store.minutes) as page:
        for message in field.sent:
            page.take(message)
        for name, change in changes.items():
            page.take(json_message(BARN.topic(name), field.last(name) | change))
        page.renew()
        rig.eventually(lambda: get(settings.page.port))
        tab.goto(f"http://127.0.0.1:{settings.page.port}/")
        tab.get_by_text("No forecast yet", exact=True).wait_for()
        assert tab.inner_text("body").count(MARKUP) == 8  # the flag is there as a sentence and as a tag
        assert tab.locator("main img, #notices img").count() == 0
        assert not any(character.isdigit() for character in tab.inner_text("#hour-mean"))
        assert tab.locator(".chart path.mean").count() == 0
        assert [link.get_attribute("href") for link in tab.locator("#outlook a").all()] == [
            OPEN_METEO_CREDIT[key] for key in ("url", "licence")
        ]
        tab.get_by_role("button", name="GHI").click()
        assert tab.inner_text("#hour-mean") == f"{field.last('forecast/ghi')['hour']['mean']:.0f} W/m²"
