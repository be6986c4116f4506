import os
import shutil
import signal
import socket
import time
import urllib.request

import pytest
import zmq

from mapest.methods.cache import cache_root
from mapest_sim.sandbox import free_ports
from tests.live import PATIENCE
from tests.support import estimator, pump_log, rows_of, wait_for

ROWS = rows_of(pump_log(samples=300))


def test_silence_turns_the_status_stale_until_samples_return(daemon):
    daemon.configure("stale_after = 0.3").start().feed(ROWS[:5])
    assert (
        "no sample for"
        in daemon.status(lambda s: s["status"] == "stale" and s["counters"]["samples"])["reasons"][0]
    )
    assert daemon.ask(ROWS[5])["status"] == "ok"


def test_after_a_backlog_the_daemon_catches_up_and_says_how_old_its_estimate_is(daemon):
    daemon.start().suspend()
    start = time.time() - 299
    for k, row in enumerate(ROWS):
        daemon.send(row, t=start + k, seq=k)
    resumed = time.time()
    daemon.process.send_signal(signal.SIGCONT)
    for k in range(len(ROWS)):
        assert resumed - (start + k) <= daemon.expect("state")["age"] <= time.time() - (start + k)
    assert daemon.status(lambda status: status["counters"]["samples"] == 300)["counters"]["lost"] == 0


def test_a_stuck_gauge_shows_in_the_status_and_leaves_the_map_alone(daemon):
    daemon.start().feed(ROWS)
    before = daemon.present_map()["values"]
    assert daemon.feed([{"voltage": 6, "gauge": 0.0}] * 100)[-1]["status"] == "degraded"
    assert not daemon.status(lambda status: status["sensors"]["gauge"]["state"] == "stuck")["learning"][
        "gain"
    ]
    assert daemon.present_map()["values"] == before


@pytest.mark.slow
def test_a_stalled_subscriber_holds_nothing_up(daemon):
    daemon.start().socket(zmq.SUB, "estimates", hwm=1, rcvbuf=1024).subscribe(b"")
    for batch in range(30):
        for k in range(999):
            daemon.send(ROWS[k % 300], t=1000 * batch + k, seq=0)
        assert daemon.ask(ROWS[0], t=1000 * batch + 999)["t"] == 1000 * batch + 999


def test_metrics_are_served(daemon):
    (port,) = free_ports(1)
    daemon.configure(f'metrics = "127.0.0.1:{port}"').start().feed(ROWS)
    daemon.status(lambda status: status["counters"]["samples"] == 300)
    text = (
        urllib.request.build_opener(urllib.request.ProxyHandler({}))
        .open(f"http://127.0.0.1:{port}/metrics")
        .read()
        .decode()
    )
    assert 'mapest_readings_total{plant="pump",sensor="gauge",verdict="fused"} 300.0' in text
    assert 'mapest_estimate{name="level",plant="pump"}' in text


def test_systemd_hears_of_readiness_life_and_the_end(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(daemon.folder / "notify"))
        systemd.settimeout(PATIENCE)
        daemon.launch(env={"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"})
        heard = iter(lambda: systemd.recv(100), None)
        assert next(heard) == b"READY=1"
        for _ in range(3):
            assert b"WATCHDOG=1" in heard
        daemon.process.terminate()
        assert b"STOPPING=1" in heard


def test_pinning_and_priority_apply_or_are_reported(daemon):
    cpu = max(os.sched_getaffinity(0))
    reasons = daemon.configure(f"cpus = [{cpu}]\npriority = 1").start().status()["reasons"]
    assert os.sched_getaffinity(daemon.process.pid) == {cpu}
    real_time = os.sched_getscheduler(daemon.process.pid) == os.SCHED_FIFO
    assert real_time != any("service.priority" in reason for reason in reasons)


@pytest.mark.slow
def test_it_starts_with_no_home_and_again_with_a_truncated_cache(daemon):
    nowhere = str(daemon.path / "nowhere")
    names = "HOME", "MAPEST_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"
    env = dict.fromkeys(names, nowhere) | {"TMPDIR": str(daemon.folder)}
    (shipped := daemon.folder / "shipped").mkdir()  # the kernels, as a wheel would have them
    estimator()
    for file in set(cache_root().glob("*.code")) - set(cache_root().glob("mapest_plant_*")):
        shutil.copy(file, shipped)
    env["MAPEST_PREBUILT"] = str(shipped)
    for compiled in (1, 2):
        assert daemon.start(env=env).ask(ROWS[0])["status"] == "ok"
        daemon.stop()
        assert daemon.log.count("compiling the plant's equations") == compiled
        cached = list(daemon.folder.glob("mapest-cache-*/*.code"))
        assert cached
        for file in cached:
            os.truncate(file, file.stat().st_size // 2)


def test_samples_whose_time_stands_still_turn_the_status_stale(daemon):
    daemon.configure("stale_after = 0.3").start()
    wait_for(lambda: daemon.ask(ROWS[0], t=5)["status"] == "stale")
    assert daemon.ask(ROWS[1], t=6)["status"] == "ok"
