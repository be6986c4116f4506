import subprocess
import sys
import time

import pytest

from mapest.client import Publisher, State, Subscriber
from tests.live import PATIENCE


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


def test_the_client_loads_neither_numba_nor_numpy():
    script = "import sys, mapest.client; print(sorted({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
