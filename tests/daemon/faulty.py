"""The mapest command, in which a plant's name or file decides on a fault that no plant file can cause."""

import os
import time
from pathlib import Path

import zmq

from mapest.cli import main
from mapest.daemon import loader, sockets
from mapest.estimator import Estimator
from mapest.methods.residuals import standing
from mapest.protocol import transport

step, cached_estimator, compile_ = Estimator.step, loader.cached_estimator, loader.Loader._compile
judge = standing.judge


def faulty_step(self, values, t):
    if values.get("voltage") == 666:
        raise ZeroDivisionError("out of the blue")
    if values.get("voltage") == 777:
        time.sleep(2.5)
    if self.plant.name == "sloth":
        time.sleep(0.03)
    return step(self, values, t)


def faulty_step_row(self, sample):
    return faulty_step(self, dict(zip(self.plant.signals, sample[1:], strict=True)), sample[0]).row


def is_held(plant):
    """The plant counts as not compiled while there is a file NAME.hold beside its own."""
    return Path(plant.path).with_suffix(".hold").exists()


def slow_compile(self, plant, obsolete):
    while is_held(plant) and not obsolete():
        time.sleep(0.01)
    return compile_(self, plant, obsolete)


def held_judge(series, layout):
    """It says that it has begun, and goes on once the file that HOLD_JUDGE names has gone."""
    hold = Path(os.environ["HOLD_JUDGE"])
    hold.with_suffix(".begun").touch()
    while hold.exists():
        time.sleep(0.01)
    return judge(series, layout)


if __name__ == "__main__":
    if "HOLD_JUDGE" in os.environ:
        standing.judge = held_judge
    if "IMPATIENT" in os.environ:
        sockets.HEARTBEAT |= {zmq.HEARTBEAT_IVL: 200, zmq.HEARTBEAT_TIMEOUT: 1000}
        transport.KEEPALIVE |= {
            zmq.TCP_KEEPALIVE_IDLE: 1,
            zmq.TCP_KEEPALIVE_INTVL: 1,
            zmq.TCP_KEEPALIVE_CNT: 1,
        }
    Estimator.step, loader.Loader._compile = faulty_step, slow_compile
    Estimator.step_row = faulty_step_row
    loader.cached_estimator = lambda plant: None if is_held(plant) else cached_estimator(plant)
    main()
