import signal
import time

import pytest
import zmq

from mapest.client import Publisher, Subscriber
from tests.live import PATIENCE
from tests.support import PUMP, plant, pump_estimator, pump_log, rows_of, wait_for

ROWS = rows_of(pump_log(samples=300))


def reloaded(count):
    return lambda status: status["config"]["reloads"] == count


def test_the_daemon_gives_the_librarys_numbers_on_every_topic(daemon):
    library = pump_estimator()
    expected = [library.step(row) for row in ROWS]
    states = daemon.start().feed(ROWS)
    assert [(s["t"], s["status"], s["values"], s["sd"]) for s in states] == [
        (e.t, "ok", e.values, e.sd) for e in expected
    ]
    assert daemon.expect("offset") == {"t": 299, "values": expected[-1].offsets, "sd": expected[-1].offset_sd}
    chart = daemon.present_map()
    assert chart["values"] == library.map("gain").values.tolist()
    assert (chart["name"], chart["unit"], chart["over"]["voltage"][-1]) == ("gain", "mL/s/V", 10)
    status = daemon.status(lambda status: status["counters"]["samples"] == 300)
    assert (status["protocol"], status["sensors"]["gauge"]["fused"]) == (1, 300)
    assert daemon.stop() == 0


def test_the_daemon_can_dial_out_for_its_samples(daemon):
    daemon.edit("samples = { bind", "samples = { connect").launch()
    with (
        Publisher.from_file(daemon.path, wait=PATIENCE) as out,
        Subscriber.from_file(daemon.path, topics="status") as back,
    ):
        out.send({"voltage": 5, "gauge": 0.31})
        assert next(status for status in back if status.counters["samples"]).sensors["gauge"]["fused"] == 1


def test_a_misspelt_signal_is_named_in_the_status(daemon):
    misspelt = {"voltage": 5, "guage": 0.3}
    assert daemon.start().ask(misspelt)["status"] == "degraded"
    # The reason expires, so the sample is repeated until a status shows it.
    wait_for(lambda: daemon.ask(misspelt) and 'did you mean "gauge"' in " ".join(daemon.status()["reasons"]))


def test_the_wall_clock_ticks_without_samples_and_counts_overruns(daemon):
    daemon.edit("step = 1.0", "step = 0.02").configure('clock = "wall"').start()
    assert daemon.expect("state")["status"] == "stale"
    sent = time.time()
    daemon.send({"voltage": 5, "gauge": 0.5})
    daemon.send({"gauge": None})
    assert sent <= daemon.expect("state", lambda state: state["values"]["level"] > 0.49)["t"] <= time.time()
    daemon.suspend()
    ten_ticks_later = time.monotonic() + 10 * 0.02
    wait_for(lambda: time.monotonic() > ten_ticks_later)
    daemon.process.send_signal(signal.SIGCONT)
    daemon.status(lambda status: status["counters"]["overruns"] >= 5)


@pytest.mark.parametrize("save", ["in place", "rename", "symlink"])
def test_saving_the_file_retunes_with_no_sample_or_learning_lost(daemon, save):
    edited = daemon.text.replace("noise = 2e-3", "noise = 4e-3").replace("area = 0.0154", "area = 0.016")
    for version, text in (("one", daemon.text), ("two", edited)):
        (daemon.folder / version).mkdir()
        (daemon.folder / version / "plant.toml").write_text(text, encoding="utf-8")
    if save == "symlink":  # as Kubernetes mounts a ConfigMap
        daemon.path.unlink()
        (daemon.folder / "..data").symlink_to("one")
        daemon.path.symlink_to("..data/plant.toml")
    daemon.start().feed(ROWS[:200])
    if save == "in place":
        daemon.path.write_text(edited, encoding="utf-8")
    elif save == "rename":
        (daemon.folder / "two" / "plant.toml").replace(daemon.path)
    else:
        (daemon.folder / "next").symlink_to("two")
        (daemon.folder / "next").replace(daemon.folder / "..data")
    daemon.status(reloaded(1))

    library = pump_estimator()
    for row in ROWS[:200]:
        library.step(row)
    library.retune(plant(edited))
    assert [state["values"] for state in daemon.feed(ROWS[200:])] == [
        library.step(row).values for row in ROWS[200:]
    ]


def test_sighup_reloads(daemon):
    daemon.start().process.send_signal(signal.SIGHUP)
    assert daemon.status(reloaded(1))["config"]["error"] is None


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: text.index("gain * voltage")], "not valid TOML"),
        (lambda text: text[: text.index("[parameters")], 'unknown name "gain"'),
        (
            lambda text: text.replace("nodes = 10", "nodes = 5"),
            "parameters.gain.over: this change needs a restart",
        ),
        (lambda text: text + 'clock = "wall"', "service.clock: this change needs a restart"),
    ],
)
def test_a_bad_file_leaves_the_old_tuning_in_force_and_says_why(daemon, spoil, words):
    good, library = daemon.text, pump_estimator()
    daemon.start().path.write_text(spoil(good.replace("noise = 1e-4", "noise = 1")), encoding="utf-8")
    status = daemon.status(lambda status: status["config"]["error"])
    assert any(words in reason for reason in status["reasons"])
    assert [state["values"] for state in daemon.feed(ROWS[:20])] == [
        library.step(row).values for row in ROWS[:20]
    ]
    daemon.path.write_text(good, encoding="utf-8")
    assert daemon.status(reloaded(1))["config"]["error"] is None


def test_a_new_subscriber_gets_the_map_before_any_sample(daemon):
    subscriber = daemon.write(PUMP).start().socket(zmq.SUB, "estimates")
    subscriber.subscribe(b"pump/map")
    assert subscriber.poll(1000 * PATIENCE)
    assert subscriber.recv_multipart()[0] == b"pump/map"
