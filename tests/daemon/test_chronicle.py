"""What the real daemon records."""

import time

import pytest

from mapest import InputError
from mapest.client import Controller
from mapest.daemon.chronicle import Chronicle
from mapest.daemon.standing import Standing
from mapest.history import read
from mapest.protocol.keys import create_pair
from tests.live import PATIENCE
from tests.support import cli_json, plant, pump_log, rows_of, wait_for

pytestmark = pytest.mark.slow


def standing(status):
    return {found["code"]: found["since"] for found in status["findings"]}


def test_commands_retunes_and_findings_are_recorded_through_a_kill(daemon):
    def events(kind):
        return [event for event in cli_json("history", daemon.path)["events"] if event["kind"] == kind]

    began, rows = time.time(), rows_of(pump_log(samples=50))
    daemon.start().feed(rows)
    with Controller.from_file(daemon.path) as control:
        for _ in range(12):
            assert control.send("freeze", "gain", PATIENCE)["recorded"]
        with pytest.raises(InputError):
            control.send("reset", "gian", PATIENCE)
        daemon.edit("[parameters.gain]", "[parameters.gain]\nwear_alarm = 7")
        control.send("reload", timeout=PATIENCE)
        since = standing(control.send("status", timeout=PATIENCE))["frozen"]
        control.send("save", timeout=PATIENCE)
    wait_for(lambda: daemon.log.count("command: freeze") == 12)
    daemon.stop(kill=True)
    assert began < since < time.time()
    commands = [(event["command"], event["ok"]) for event in events("command")]
    assert commands == [("freeze", True)] * 12 + [("reset", False), ("reload", True), ("save", True)]

    daemon.edit("wear_alarm = 7", "wear_alarm = 9").start().feed(rows)
    with Controller.from_file(daemon.path) as control:
        assert standing(control.send("status", timeout=PATIENCE))["frozen"] == since
        control.send("resume", timeout=PATIENCE)
        assert "frozen" not in standing(control.send("status", timeout=PATIENCE))
    last = daemon.present_map()
    assert daemon.stop() == 0
    key = "parameters.gain.wear_alarm"
    assert [(e["key"], e["old"], e["new"]) for e in events("retune")] == [(key, None, 7), (key, 7, 9)]
    for kind, word in (("finding", "began"), ("cleared", "ended")):
        assert [event["since"] for event in events(kind) if event["code"] == "frozen"] == [since]
        assert daemon.log.count(f"frozen {word}") == 1
    assert (len(events("start")), len(events("stop"))) == (2, 1)
    found = cli_json("history", daemon.path)
    assert found["maps"]["gain"][-1]["values"] == last["values"]
    assert found["trend"]["values"].keys() == {"level", "gain"}


def test_a_command_is_recorded_with_its_clients_key(daemon, monkeypatch):
    for name in ("daemon", "hmi"):
        create_pair(daemon.folder / name)
    monkeypatch.setenv("MAPEST_KEY", str(daemon.folder / "hmi"))
    daemon.configure('curve = { key = "daemon", clients = ["hmi.key"] }').launch()
    with Controller.from_file(daemon.path) as control:
        control.send("save", timeout=PATIENCE)
    (command,) = (e for e in cli_json("history", daemon.path)["events"] if e["kind"] == "command")
    assert len(command["client"]) == 40
    assert command["client"] in (daemon.folder / "hmi.key").read_text()


def test_a_history_that_cannot_be_written_is_reported_and_catches_up(daemon):
    (obstacle := daemon.folder / "disk").touch()
    daemon.configure('history = "disk/pump.history"').start()
    daemon.status(lambda status: "history_failing" in standing(status))
    assert daemon.feed(rows_of(pump_log(samples=20)))[-1]["status"] == "ok"
    with Controller.from_file(daemon.path) as control:
        reply = control.send("freeze", timeout=PATIENCE)
        assert (reply["saved"], reply["recorded"]) == (True, False)
        assert "not in the history" in reply["message"]
        obstacle.unlink()
        obstacle.mkdir()
        (obstacle / "pump.history").write_bytes(b"damaged" * 1000)
        assert control.send("resume", timeout=PATIENCE)["recorded"]
        codes = standing(control.send("status", timeout=PATIENCE))
    assert [code for code in codes if code.startswith("history")] == ["history_damaged"]
    events = read(obstacle / "pump.history")["events"]
    assert [event["command"] for event in events if "command" in event] == ["freeze", "resume"]


def test_a_finding_from_before_a_restart_waits_for_the_first_step(tmp_path):
    pump = plant(service__history=str(tmp_path / "h"))
    jump, stuck = ({"code": code, "signal": "gauge", "text": code} for code in ("jump", "stuck"))
    first, _ = Standing("pump", chronicle := Chronicle(pump)).dated([jump, stuck], stepped=True)
    twin = Chronicle(pump)
    assert "in use" in next(twin.findings(0)).text
    twin.close()
    chronicle.close()
    again = Standing("pump", chronicle := Chronicle(pump))
    assert again.dated([], stepped=False) == []
    assert again.dated([jump], stepped=True) == [first]
    chronicle.close()
    events = [(event["kind"], event["code"]) for event in read(tmp_path / "h")["events"]]
    assert events == [("finding", "jump"), ("finding", "stuck"), ("cleared", "stuck")]


def test_a_departure_is_logged_recorded_and_still_stands_after_a_restart(daemon):
    rows = rows_of(pump_log(samples=2400, wear=0.3, wear_from=2000, wear_over=1))
    daemon.edit("[parameters.gain]", "[parameters.gain]\ndeparture_alarm = 10")
    daemon.start().feed(rows[:2000])
    with Controller.from_file(daemon.path) as control:
        assert "no_baseline" in standing(control.send("status", timeout=PATIENCE))
        control.send("baseline", timeout=PATIENCE)
        daemon.feed(rows[2000:2300])
        status = control.send("status", timeout=PATIENCE)
    assert status["wear"]["gain"]["departure_percent"] == pytest.approx(-30, abs=8)
    assert daemon.stop() == 0
    assert "departure began" in daemon.log
    daemon.start().feed(rows[2300:])
    with Controller.from_file(daemon.path) as control:
        assert (
            standing(control.send("status", timeout=PATIENCE))["departure"] == standing(status)["departure"]
        )
    events = cli_json("history", daemon.path)["events"]
    assert [(e["kind"], e["alarm"]) for e in events if e.get("code") == "departure"] == [("finding", True)]
