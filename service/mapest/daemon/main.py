"""Putting the daemon together."""

import gc
import logging
import signal
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from mapest.daemon.loops import follow_samples, follow_wall
from mapest.daemon.reload import Reloader
from mapest.daemon.service import CHORES_EVERY, Service
from mapest.daemon.sockets import Sockets
from mapest.daemon.store import Store
from mapest.daemon.system import schedule
from mapest.estimator import Estimator
from mapest.methods import method_for, native
from mapest.methods.diagnosis import method_advice
from mapest.plant import Plant
from mapest.support import tomlfile
from mapest.support.extras import require_extra

log = logging.getLogger(__name__)


def serve(path: Path, method: str | None = None, seed: Path | None = None) -> None:
    content = tomlfile.read_bytes(path)
    plant = Plant.from_bytes(content, path, method)
    method_for(plant)
    for finding in method_advice(plant):
        log.warning("%s", finding.text)
    if plant.service.metrics:
        require_extra("metrics", "prometheus_client")
    with ExitStack() as stack:
        reloader = stack.enter_context(closing(Reloader(plant, content)))
        signal.signal(signal.SIGHUP, lambda *_: reloader.request())
        store = stack.enter_context(closing(Store(plant)))
        estimator = _load_estimator(plant)
        store.restore(estimator, seed)
        refused = schedule(plant.service)
        sockets = Sockets(plant, stack, CHORES_EVERY)
        service = Service(estimator, sockets, reloader, store)
        service.warnings += refused
        if plant.service.metrics:
            from mapest.daemon.metrics import serve_metrics

            serve_metrics(plant.service.metrics, service)
        log.info(
            "serving %s: samples on %s, estimates on %s",
            plant.name,
            sockets.samples.link.address,
            sockets.estimates.link.address,
        )
        _run(service)
    log.info("stopped")


def _run(service: Service) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(service, "running", False))
    gc.freeze()  # a full collection would otherwise walk all of Numba's objects
    sys.setswitchinterval(1e-4)  # how long the loop may wait for a thread that parses or saves
    service.supervisor.notify("READY=1")
    (follow_wall if service.estimator.plant.service.clock == "wall" else follow_samples)(service)
    service.supervisor.notify("STOPPING=1")
    service.store.save_if_changed(service.estimator)


def _load_estimator(plant: Plant) -> Estimator:
    """Load the estimator from the compiled cache. If it is not there, a child process compiles it, because
    the compiler's memory is never given back to the system."""
    try:
        with native.cached_only():
            return Estimator(plant)
    except native.NotCached:
        method = ["--method", plant.file.estimator.method]
        command = [
            sys.executable,
            "-P",
            "-m",
            "mapest",
            "check",
            str(plant.path.absolute()),
            "--compile",
            *method,
        ]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=False)
        return Estimator(plant)
