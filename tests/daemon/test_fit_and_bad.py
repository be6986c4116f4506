import json
import math
import socket
from functools import partial
from urllib.request import urlopen

import pytest

from mapest.client import Controller, Publisher
from mapest.daemon.means import Means
from mapest.errors import InputError
from mapest.support.text import describe_status
from tests.live import PATIENCE
from tests.support import cli, plant, pump_log, read_table, rows_of, wait_for

pytestmark = pytest.mark.slow

ROWS = rows_of(pump_log())


def codes(status):
    return [found["code"] for found in status["findings"]]


def test_a_jump_shows_everywhere_until_it_is_accepted(daemon):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    daemon.configure(f'metrics = "{address}"').start()
    with Controller.from_file(daemon.path) as control:
        status = control.send("status")
        json.dumps(status, allow_nan=False)
        assert (status["fit"], codes(status)) == ("unknown", ["no_samples"])
        with pytest.raises(InputError, match="no jump to accept"):
            control.send("accept", "gauge")
        daemon.feed(ROWS[:2000])
        wait_for(lambda: "fit: good" in daemon.log)
        daemon.feed([row | {"gauge": row["gauge"] + 0.1} for row in ROWS[2000:2200]])
        status = daemon.status(lambda status: "jump" in codes(status))
        assert set(status["reasons"]) <= {found["text"] for found in status["findings"]}
        assert "[jump]\nfit: good" in describe_status(status)
        with urlopen(f"http://{address}/metrics") as reply:
            metrics = reply.read().decode()
        assert 'mapest_finding{code="jump",plant="pump",signal="gauge"} 1.0' in metrics
        assert 'mapest_fit{fit="good",plant="pump"} 1.0' in metrics
        assert 'mapest_noise{plant="pump",sensor="gauge"} 0.002' in metrics
        cli("ctl", daemon.path, "accept", "gauge")
        assert "jump" not in codes(control.send("status"))


def test_a_bad_input_pauses_learning_and_its_recording_replays(daemon):
    log = daemon.folder / "recording.csv"
    daemon.start().beside("record", daemon.path, "--out", log)
    wait_for(lambda: "stale" in daemon.status()["status"] and log.exists() and log.read_text())
    daemon.status()
    for bad, cause in (("voltage", "not a list"), ([1], "not a list"), (["voltag"], "neither an input")):
        daemon.send({}, bad=bad)
        daemon.status(lambda status, cause=cause: any(cause in reason for reason in status["reasons"]))
    states = []
    with Publisher.from_file(daemon.path, wait=60) as samples:
        for k, row in enumerate(ROWS[:60]):
            samples.send(row, k, k, bad=["voltage"] * (20 <= k < 40) + ["gauge"] * (k == 10))
            states.append(daemon.expect("state"))
            if k == 30:
                assert not daemon.status(lambda status: "input_bad" in codes(status))["learning"]["gain"]
    assert "gauge" not in states[10]["signals"] or states[10]["signals"]["gauge"] is None
    wait_for(lambda: log.read_text().count("\n") == 61)
    cli("replay", daemon.path, log, "--out", daemon.folder / "out")
    replayed = read_table(daemon.folder / "out/estimates.csv")
    for name in ("level", "gain"):
        assert replayed[name].tolist() == [state["values"][name] for state in states]


@pytest.mark.parametrize("merge", ["", 'merge = "mean"'])
def test_under_the_wall_clock_an_input_stays_bad_until_a_good_value_comes(daemon, merge):
    daemon.edit("step = 1.0", "step = 0.05")
    daemon.edit('unit = "V"', f'unit = "V"\n{merge}')
    daemon.configure('clock = "wall"').start()
    daemon.send({"voltage": 5, "gauge": 0.3})
    daemon.expect("state", lambda state: state["signals"].get("voltage") == pytest.approx(5))
    daemon.send({"voltage": 8})
    daemon.send({"voltage": 0}, bad=["voltage"])
    steps = daemon.status(lambda status: "input_bad" in codes(status))["counters"]["steps"]
    assert "input_bad" in codes(daemon.status(lambda status: status["counters"]["steps"] > steps + 3))
    daemon.send({"voltage": 6})
    daemon.status(lambda status: "input_bad" not in codes(status))


def test_a_step_with_a_bad_input_has_no_mean():
    file = plant(inputs__voltage__merge="mean")
    means = Means(file)
    means.take({"voltage": 0}, 0.5)
    means.tick({"voltage": 0}, 1, file)
    means.take({"voltage": 8}, 1.25)
    means.forget(["voltage"])
    assert means.tick({"voltage": math.inf}, 2, file) == means.tick({}, 3, file) == {}


@pytest.mark.parametrize("command", [None, "reset", "rollback", "reload"])
def test_the_loop_runs_on_during_a_residual_test_whose_verdict_counts_unless_it_is_outdated(daemon, command):
    (hold := daemon.folder / "judge.hold").touch()
    daemon.start(faulty=True, env={"HOLD_JUDGE": str(hold)}).feed(ROWS[:800])
    with Controller.from_file(daemon.path) as control:
        ask = partial(control.send, timeout=PATIENCE)
        wait_for(lambda: ask("status") and hold.with_suffix(".begun").exists())
        daemon.feed(ROWS[800:810])
        assert ask("status")["fit"] == "unknown"
        ask("save")
        if command == "reload":
            daemon.edit("noise = 2e-3", "noise = 3e-3")
        if command:
            ask(command)
        hold.unlink()
        for _ in range(3 if command else 0):
            daemon.ask(ROWS[daemon.seq])
            assert daemon.status()["fit"] == "unknown"
        daemon.feed(ROWS[daemon.seq : 1700])
        wait_for(lambda: ask("status")["fit"] == "good")
