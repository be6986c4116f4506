"""Outputs and feedforward, on their way from the daemon to each place that shows them."""

import subprocess
import urllib.request

import pytest

from mapest_sim.sandbox import free_ports
from tests.browser import opened
from tests.support import ADVISED, estimator, pump_log, rows_of, wait_for
from tests.view.test_dashboard import address_of, shows

ROWS = [row | {"setpoint": 0.3} for row in rows_of(pump_log(samples=300))]
TOO_LOW = ROWS[-1] | {"setpoint": 0.001}


def test_they_reach_the_message_the_metrics_and_the_terminal(daemon):
    (port,), twin = free_ports(1), estimator(ADVISED)
    daemon.write(ADVISED).configure(f'metrics = "127.0.0.1:{port}"\nstale_after = 600').start()
    rows = [*rows_of(pump_log(samples=1)), *ROWS[1:], ROWS[-1] | {"gauge": None}, TOO_LOW]
    states = daemon.feed(rows)
    for state, estimate in zip(states, map(twin.step, rows), strict=True):
        assert (state["values"], state["sd"]) == (estimate.values, estimate.sd)
        assert state["feedforward"] == estimate.feedforward
    assert [states[k]["feedforward"]["drive"] for k in (0, -3, -2, -1)] == [
        "unsolved",
        "ok",
        "ok",
        "unreachable",
    ]

    daemon.status(lambda status: status["counters"]["samples"] == len(rows))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode()
    assert 'mapest_estimate{name="drive",plant="pump"} 2.0' in text
    assert f'mapest_estimate_sd{{name="flow",plant="pump"}} {states[-1]["sd"]["flow"]}' in text
    assert 'mapest_feedforward{name="drive",plant="pump",state="unreachable"} 1.0' in text
    assert 'mapest_feedforward{name="drive",plant="pump",state="ok"} 0.0' in text

    watch = daemon.beside("watch", daemon.path, stdout=subprocess.PIPE, text=True)
    lines = (line.split() for line in watch.stdout if daemon.ask(TOO_LOW))
    assert next(words for words in lines if words[:1] == ["flow"])[-1] == "mL/s"
    words = next(lines)
    assert (words[:4], words[-1]) == (["drive", "(feedforward", "unreachable)", "2"], "V")


@pytest.mark.slow
def test_the_dashboard_draws_them_with_units_and_bands(daemon):
    daemon.write(ADVISED).configure("stale_after = 600").start().feed(ROWS)
    server = daemon.beside("dashboard", daemon.path, "--port", 0, stdout=subprocess.PIPE, text=True)
    with opened(address_of(server)) as page:
        wait_for(lambda: daemon.ask(TOO_LOW) and page.locator("#trends .scatterlayer .trace").count())
        shows(page, "#estimates .trouble", "drive (unreachable)")
        for title, unit in (("flow output", "mL/s"), ("drive feedforward", "V")):
            chart = page.locator("#trends .card").filter(has_text=title).locator(".chart")
            assert chart.evaluate("(chart) => chart.layout.yaxis.title.text") == unit
            assert chart.evaluate("(chart) => chart.data[1].name") == "95% band"
