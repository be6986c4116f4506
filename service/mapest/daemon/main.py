"""Putting the daemon together. This module alone owns sockets and signals."""

import logging
import signal
from contextlib import ExitStack, closing
from pathlib import Path

import zmq

from mapest import tomlfile
from mapest.daemon.intake import Intake
from mapest.daemon.loops import follow_samples, follow_wall
from mapest.daemon.outlet import Outlet
from mapest.daemon.reload import Reloader
from mapest.daemon.service import CHORES_EVERY, Service
from mapest.estimator import Estimator
from mapest.plant import Plant
from mapest.transport import daemon_link, open_socket
from mapest.wire import topic

log = logging.getLogger(__name__)


def serve(path: Path, method: str | None = None) -> None:
    content = tomlfile.read_bytes(path)
    plant = Plant.from_bytes(content, path, method)
    with ExitStack() as stack:
        reloader = stack.enter_context(closing(Reloader(plant, content)))
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: reloader.request())
        estimator = Estimator(plant)
        context = stack.enter_context(zmq.Context())
        samples, estimates = daemon_link(plant, "samples"), daemon_link(plant, "estimates")
        incoming: dict[int, int | bytes] = {
            zmq.SUBSCRIBE: topic(plant.name, "sample"),
            zmq.RCVTIMEO: int(CHORES_EVERY * 1000),
        }
        outlet = Outlet(
            plant.name,
            stack.enter_context(
                open_socket(context, zmq.XPUB, estimates, {zmq.XPUB_VERBOSE: 1, zmq.SNDHWM: 10_000})
            ),
        )
        intake = Intake(plant, stack.enter_context(open_socket(context, zmq.SUB, samples, incoming)))
        service = Service(estimator, intake, outlet, reloader)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(service, "running", False))
        log.info("serving %s: samples on %s, estimates on %s", plant.name, samples.address, estimates.address)
        (follow_wall if plant.file.service.clock == "wall" else follow_samples)(service)
    log.info("stopped")
