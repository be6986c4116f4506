"""The daemon's main loop, in two forms: one steps on each sample, the other on the machine's clock."""

import math
import time

import zmq

from mapest.daemon.means import Means
from mapest.daemon.service import CHORES_EVERY, Service
from mapest.protocol.wire import Sample


def follow_samples(service: Service) -> None:
    """Answer each sample at once. The socket's receive timeout wakes the loop for its chores."""
    while service.running:
        if sample := service.intake.receive():
            service.step(sample)
        if (now := time.monotonic()) >= service.chores_due:
            service.do_chores(now)


def follow_wall(service: Service) -> None:
    """Tick on absolute deadlines with the freshest values. Ticks that were overrun are predicted through.

    The estimator's time is the Unix time of the start plus whole steps, so setting the machine's clock later
    does not disturb it.
    """
    step, start, tick = service.estimator.plant.step, time.monotonic(), 0
    epoch, means = time.time(), Means(service.estimator.plant)
    values: dict[str, float] = {}
    while service.running:
        now = time.monotonic()
        if now >= start + tick * step:
            due = max(tick, int((now - start) / step))
            service.timing.overruns += due - tick
            _gather(service, values, means, 0.0)
            if amended := means.tick(values, time.monotonic(), service.estimator.plant):
                # Just after the last tick, so that a replay keeps that tick's own row.
                service.amend(amended, math.nextafter(epoch + (tick - 1) * step, math.inf))
            service.step(Sample(values, epoch + due * step, due), tick=True)
            values, tick = {}, due + 1
        else:
            _gather(service, values, means, min(start + tick * step - now, CHORES_EVERY))
        if now >= service.chores_due:
            service.do_chores(now)


def _gather(service: Service, values: dict[str, float], means: Means, patience: float) -> None:
    """Merge waiting samples into `values`, after waiting up to `patience` seconds for the first."""
    if 0 < patience < 1e-3:  # ZeroMQ waits in whole milliseconds
        time.sleep(patience)
    timeout = int(patience * 1000)
    for _ in range(64):
        if not service.intake.socket.poll(timeout):
            return
        timeout = 0
        if sample := service.intake.receive(zmq.NOBLOCK):
            given = {
                name: value for name, value in sample.values.items() if value is not None and value == value
            }
            values |= given
            means.forget(sample.bad)
            means.take(given, service.intake.arrived)
