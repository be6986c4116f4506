import http.client
import subprocess
from urllib.parse import urlsplit

import pytest

from tests.browser import HOSTILE, TRAP, opened
from tests.live import PATIENCE
from tests.support import CONFIG, cli, pump_log, rows_of, wait_for

ROWS = rows_of(pump_log())
LEARNED = "document.querySelector('#maps .chart')?.data?.find((trace) => trace.name === 'learned').y"


def address_of(process):
    return next(word for word in process.stdout.readline().split() if word.startswith("http"))


def dashboard(daemon):
    return address_of(daemon.beside("dashboard", daemon.path, "--port", 0, stdout=subprocess.PIPE, text=True))


def shows(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for()


@pytest.mark.slow
def test_the_map_moves_a_fault_appears_and_the_page_outlives_the_daemon(daemon):
    with opened(dashboard(daemon.configure("stale_after = 600"))) as page:
        shows(page, "#gone", "Waiting for the daemon")
        daemon.start()
        assert set(wait_for(lambda: [round(y, 9) for y in page.evaluate(LEARNED) or []])) == {15}
        daemon.feed(ROWS[:1500])
        wait_for(lambda: 19.3 < max(page.evaluate(LEARNED)) < 20 and min(page.evaluate(LEARNED)) < 14)
        shows(page, "#maps .ytitle", "gain (mL/s/V)")
        shows(page, "#trends h2", "gauge sensor")

        daemon.feed([row | {"gauge": 0.0} for row in ROWS[1500:1560]])
        shows(page, "#status", "degraded")
        shows(page, "#reasons", "sensor gauge is stuck")
        shows(page, "#sensors .trouble", "stuck")

        daemon.stop()
        shows(page, "#gone", "silent")
        daemon.start().feed(ROWS[:300])  # the gauge is still known as stuck, and has a probation to serve
        shows(page, "#status", "ok")
        assert page.locator("#gone").is_hidden()
        assert max(page.evaluate(LEARNED)) > 19.3


@pytest.mark.slow
def test_markup_in_a_name_or_unit_stays_text_on_a_narrow_screen(daemon):
    daemon.write(HOSTILE).start().beside("sim", daemon.path, "--speed", 1000)
    with opened(dashboard(daemon), width=390) as page:
        for selector in ("h1", "#estimates", "#maps .ytitle", "#trends .ytitle"):
            shows(page, selector, TRAP)
        assert page.locator("body script, body img, body b").count() == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "chart"),
    [("engine", "heatmap"), ("reactions", "heatmap"), ("loop", "scatter"), ("actuator", "scatter")],
)
def test_it_works_for_any_plant_file(daemon, name, chart):
    daemon.write((CONFIG / f"{name}.toml").read_text(encoding="utf-8")).start()
    with opened(dashboard(daemon)) as page:
        shows(page, "#facts", "Method")
        values = dict.fromkeys(["u", "y", "a", "b"], 0.5) | {
            "rpm": 1500,
            "pressure": 110,
            "temperature": 20,
            "air": 20,
        }
        wait_for(lambda: daemon.ask(values) and page.locator("#trends .scatterlayer .trace").count())
        assert page.evaluate("document.querySelector('.chart')._fullData[0].type") == chart


def test_the_server_is_for_this_machine_and_only_reads(daemon):
    assert "--insecure" in cli("dashboard", daemon.path, "--host", "0.0.0.0", status=2).stderr
    server = urlsplit(dashboard(daemon)).netloc
    for method, path, host, status in (
        ("GET", "/data", server, 200),
        ("GET", "/data", "other.example", 403),
        ("POST", "/data", server, 501),
        ("GET", "/../server.py", server, 404),
    ):
        connection = http.client.HTTPConnection(server)
        connection.request(method, path, headers={"Host": host})
        assert connection.getresponse().status == status


@pytest.mark.slow
def test_the_demo_opens_on_a_pump_that_is_learned_and_gets_a_baseline(daemon, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    demo = daemon.beside("demo", "--dashboard", stdout=subprocess.PIPE, text=True)
    try:
        with opened(address_of(demo)) as page:
            shows(page, "#maps h2", "from its baseline")
    finally:
        demo.terminate()
    assert demo.wait(PATIENCE) == 0


@pytest.mark.slow
def test_a_poor_fit_is_shown_with_its_cause(daemon, tmp_path):
    daemon.configure("stale_after = 600").start()
    rows = rows_of(pump_log(samples=6000))
    daemon.feed([row | {"gauge": old["gauge"]} for row, old in zip(rows[3:], rows, strict=False)])
    with opened(dashboard(daemon)) as page:
        shows(page, "#fit", "fit poor")
        shows(page, "#findings", "[delay]")
        page.screenshot(path=tmp_path / "dashboard.png")
