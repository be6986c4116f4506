"""Disturbances and jitter, wherever the status is shown."""

from contextlib import closing
from urllib.request import ProxyHandler, build_opener

import pytest

from mapest import Estimator
from mapest.plant import Plant
from mapest.support.text import describe_status
from mapest.view.monitor import Monitor
from mapest.view.server import dashboard
from mapest_sim.sandbox import free_ports
from tests.browser import TRAP, opened
from tests.daemon.test_alerts import scraped
from tests.plant.test_disturbances import ROOM
from tests.support import CONFIG, cli, cli_json, plant, pump_log, write_log
from tests.view import test_dashboard
from tests.view.test_dashboard import shows
from tests.view.test_overview import StandIn
from tests.view.year import status_with

KEYS = ("kind", "place", "size", "memory", "value", "unit")
FOUND = {
    "disturbances": {
        "gauge": dict(zip(KEYS, ("rate", "level", 5e-4, 400.0, -2e-4, "m/s"), strict=True)),
        "probe": dict(zip(KEYS, ("reading", "probe", 0.5, 100.0, 0.25, ""), strict=True)),
        "draw": dict(zip(KEYS, ("named", "draw", 30.0, 3000.0, 12.5, TRAP), strict=True)),
    },
    "jitter": {"voltage": 0.04},
}
LINES = [
    "disturbance acts on value size unit memory (s)",
    "gauge rate of level -0.0002 0.0005 m/s 400",
    "probe reading of probe 0.25 0.5 100",
    f"draw its equations 12.5 30 {TRAP} 3000",
    "voltage 0.04",
]
OLDER = {key: value for key, value in status_with().items() if key not in FOUND}
SAMPLES = 6000
LOADED = "--load", 8, "--load-memory", 400, "--setpoint", 0.15, "--setpoint", 0.3, "--samples", SAMPLES


def lacking(text):
    return set(LINES) - {" ".join(line.split()) for line in text.splitlines()}


def test_the_text_has_a_line_for_each():
    assert not lacking(describe_status(status_with() | FOUND))


def test_the_trend_of_a_named_one_is_not_called_a_state():
    assert Monitor(plant(ROOM)).snapshot()["kinds"] == {"temp": "state", "draw": "disturbance"}


def test_each_is_a_metric():
    series, plant = scraped(status_with() | FOUND), 'job="mapest",instance="here",plant="pump"'
    labels = f'{{{plant},name="gauge",kind="rate",place="level"}}'
    names = "size", "memory_seconds", "value"
    assert [series[f"mapest_disturbance_{name}{labels}"] for name in names] == [5e-4, 400, -2e-4]
    assert series[f'mapest_jitter{{{plant},input="voltage"}}'] == 0.04


@pytest.mark.parametrize("status", [status_with(), OLDER], ids=["none", "older daemon"])
def test_without_any_nothing_is_said(status):
    said = describe_status(status) + "".join(scraped(status))
    assert "disturbance" not in said
    assert "jitter" not in said


def test_a_replay_has_them_in_its_summary_its_json_and_its_report(tmp_path, monkeypatch):
    health = Estimator.health
    monkeypatch.setattr(Estimator, "health", lambda self: health(self) | FOUND)
    log = write_log(tmp_path / "log.csv", pump_log(samples=50))
    command = "replay", CONFIG / "pump.toml", log, "--out", tmp_path
    assert not lacking(cli(*command).stdout)
    assert FOUND.items() <= cli_json(*command).items()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>gauge</td><td>rate of level</td><td>-0.0002</td><td>0.0005</td><td>m/s</td><td>400<" in report
    assert "<td>voltage (V)</td><td>0.04</td>" in report
    assert "<script" not in report


@pytest.mark.slow
def test_the_cards_come_and_go_and_keep_markup_as_text_on_a_phone(tmp_path):
    with closing(StandIn(tmp_path)) as plants:
        plant = Plant.load(plants.add("pump", OLDER))
        with dashboard(plant, "127.0.0.1", 0) as address, opened(address, width=360) as page:
            shows(page, "#facts", "Method")
            headings = page.locator("aside h2:visible")
            assert headings.all_inner_texts() == ["Estimates", "Sensors", "Daemon"]
            plants.statuses["pump"] = status_with() | FOUND
            shows(page, "#disturbances", f"12.5 {TRAP}")
            cells = page.locator("#disturbances tr:nth-child(2) td").all_inner_texts()
            assert cells == ["gauge", "rate of level", "-0.0002 m/s", "0.0005 m/s", "400 s"]
            shows(page, "#jitter", "0.04 V")
            assert page.locator("body script, body img, body b").count() == 0
            plants.statuses["pump"] = status_with()
            page.get_by_role("heading", name="Disturbances").wait_for(state="hidden")
            assert headings.count() == 3


@pytest.mark.slow
def test_a_loaded_pump_shows_in_the_status_the_metrics_and_the_dashboard(daemon):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    daemon.configure(f'metrics = "{address}"\nstale_after = 600').start()
    cli("sim", daemon.path, "--fast", *LOADED)
    status = daemon.status(lambda status: status["counters"]["samples"] == SAMPLES)
    assert list(status["disturbances"]) == ["gauge"]
    assert "rate of level" in cli("ctl", daemon.path, "status").stdout
    with build_opener(ProxyHandler({})).open(f"http://{address}/metrics") as reply:
        metrics = reply.read().decode()
    assert 'mapest_disturbance_size{kind="rate",name="gauge",place="level",plant="pump"}' in metrics
    with opened(test_dashboard.dashboard(daemon)) as page:
        shows(page, "#disturbances", "rate of level")


@pytest.mark.slow
def test_a_loaded_pump_shows_in_the_replay_and_its_report(tmp_path):
    cli("sim", "--out", tmp_path / "log.csv", *LOADED)
    summary = cli_json("replay", CONFIG / "pump.toml", tmp_path / "log.csv", "--out", tmp_path)
    assert list(summary["disturbances"]) == ["gauge"]
    assert 1 / 3 < summary["disturbances"]["gauge"]["size"] / (8e-6 / 0.0154) < 3
    assert "rate of level" in (tmp_path / "report.html").read_text(encoding="utf-8")
