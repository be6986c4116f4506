import subprocess
import sys
import time

import pytest

from mapest import InputError
from mapest.client import Controller, Publisher, State, Subscriber
from tests.live import PATIENCE
from tests.support import cli, cli_json, pump_estimator, pump_log, rows_of


def test_the_client_sends_samples_and_receives_typed_estimates(daemon):
    daemon.start()
    with (
        Publisher.from_file(daemon.path) as out,
        Subscriber.from_file(daemon.path, topics=["state", "map"]) as back,
    ):
        assert back.receive(PATIENCE).name == "gain"
        assert out.wait(PATIENCE)
        sent = time.time()
        out.send({"voltage": 5, "gauge": 0.31}, seq=7)
        state = next(message for message in back if isinstance(message, State))
    assert (state.seq, state.status) == (7, "ok")
    assert state.values["level"] == pytest.approx(0.31, abs=1e-4)
    assert sent <= state.t <= time.time()


def test_the_daemon_forecasts_as_the_library_does(daemon):
    library, rows = pump_estimator(), rows_of(pump_log())[:60]
    daemon.start().feed(rows[:50])
    for row in rows[:50]:
        library.step(row)
    with Controller.from_file(daemon.path) as controller:
        for values, steps in (({"voltage": [4, None, 6]}, 100), ({}, 10_000), ({"voltage": 7}, 30)):
            ahead = controller.forecast(values, steps, PATIENCE)
            assert ahead == {name: list(column) for name, column in library.forecast(values, steps).items()}
        for values, steps, message in (
            ({}, 10_001, "from 0 to 10,000"),
            ({"voltge": 1}, 5, "did you mean"),
            ({"voltage": {"a": 1}}, 5, "array of numbers"),
            ({"voltage": [0.5] * 40_000}, 5, "the daemon takes"),
        ):
            with pytest.raises(InputError, match=message):
                controller.forecast(values, steps, PATIENCE)
    command = "ctl", daemon.path, "forecast", 30, "--input", "voltage", 7, "--timeout", PATIENCE
    assert cli_json(*command)["columns"] == ahead
    assert cli(*command).output.splitlines()[-1].split()[:2] == ["30", f"{ahead['level'][-1]:.5g}"]
    assert "number of steps" in cli(*command[:3], status=2).output
    assert daemon.ask(rows[50])["values"] == library.step(rows[50]).values


def test_the_client_loads_neither_numba_nor_numpy():
    script = "import sys, mapest.client; print(sorted({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
