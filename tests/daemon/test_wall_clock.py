import math
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest.daemon.means import Means
from tests.support import cli, plant, read_table, wait_for

MEAN = plant(inputs__voltage__merge="mean", inputs__voltage__valid=[0, 10])


def amendments(*steps, file=MEAN):
    """What each tick amends. A step is {share of the step: the voltage that arrives then}."""
    means, result = Means(file), []
    for k, arrivals in enumerate(steps):
        values = {}
        for share, voltage in arrivals.items():
            means.take(values := {"voltage": voltage}, k + share)
        result.append(means.tick(values, k + 1, file).get("voltage"))
    return result


def test_a_tick_amends_the_past_step_with_its_mean_over_time():
    assert amendments({0.5: 0}, {0.25: 8, 0.5: 0}, {0.75: 8}, {}, {0.5: 8}) == [None, 2, 2, None, None]


def test_an_invalid_value_stays_out_of_the_mean():
    assert amendments({0.5: 0}, {0.5: 8, 0.6: 99, 0.7: math.inf}, {}, {}) == [None, 4, 8, None]


def test_other_inputs_are_never_amended():
    assert amendments({0.5: 0}, {0.25: 8, 0.5: 0}, file=plant()) == [None, None]


def test_the_wall_clock_gives_unix_time_and_means_and_its_recording_replays(daemon):
    daemon.edit("step = 1.0", "step = 0.05").edit("[inputs.voltage]", '[inputs.voltage]\nmerge = "mean"')
    log, began = daemon.folder / "recording.csv", time.time()
    daemon.configure('clock = "wall"').start()
    recorder = daemon.beside("record", daemon.path, "--out", log)
    wait_for(lambda: log.exists() and log.read_text().count("\n") > 2)
    states = []
    for k in range(20):
        daemon.send({"voltage": 4 + 4 * (k % 2), "gauge": 0.3})
        # A Unix stamp is rounded, so the mean over the step may hold a trace of the value before.
        sent = pytest.approx(4 + 4 * (k % 2), abs=1e-3)
        states.append(
            daemon.expect("state", lambda state, sent=sent: state["signals"].get("voltage") == sent)
        )
    wait_for(lambda: float(log.read_text().split("\n")[-2].split(",")[0]) > states[-1]["t"])
    recorder.terminate()
    recorder.wait()

    rows = read_table(log)
    assert began < rows["t"][0] < rows["t"][-1] < time.time()
    steps = (rows["t"] - rows["t"][0]) / 0.05
    assert_allclose(steps, np.round(steps), atol=1e-4)
    means = np.flatnonzero((rows["voltage"] > 4) & (rows["voltage"] < 8))
    assert len(means) == 19
    assert rows["t"][means] == pytest.approx(rows["t"][means - 1], abs=1e-6)

    cli("replay", daemon.path, log, "--out", daemon.folder / "out")
    replayed = read_table(daemon.folder / "out/estimates.csv")
    assert_array_equal(replayed["t"], rows["t"])
    for name in ("level", "gain"):
        assert replayed[name][np.isfinite(rows["gauge"])] == pytest.approx(
            [s["values"][name] for s in states], rel=1e-6
        )
