"""The slow parts of starting, testing and stopping a plant, off the loop."""

import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from pathlib import Path

from mapest.daemon.chronicle import Chronicle
from mapest.daemon.forecasts import Forecasts
from mapest.daemon.owners import note_owner
from mapest.daemon.reload import parse
from mapest.daemon.store import Store
from mapest.daemon.watcher import Content
from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.methods import method_for, native
from mapest.methods.kalman import Kalman
from mapest.plant import Plant
from mapest.plant.wiring import Wiring, load_wiring
from mapest.support.extras import require_extra


class Loader:
    """One thread reads files and loads compiled code, in the order asked. Another waits for the compiler, so
    that a plant that has to compile holds up none that does not. A third runs all plants' residual tests."""

    def __init__(self, gentle: bool) -> None:
        """With `gentle`, the compiler yields the processor to the plants that run."""
        self._worker, self._compiler = ThreadPoolExecutor(1, "load"), ThreadPoolExecutor(1, "compile")
        self._tester = ThreadPoolExecutor(1, "residuals")
        for pool in (self._worker, self._compiler, self._tester):
            pool.submit(int)  # starts the thread now, before the loop is pinned or its priority raised
        self.submit, self.forecasts = self._worker.submit, Forecasts()
        self._gentle, self._closed = gentle, False
        self._child: subprocess.Popen[bytes] | None = None

    def take_over_tests(self, estimator: Estimator) -> None:
        """A residual test can take a tenth of a second, for which the loop must not stand still."""
        if isinstance(estimator.method, Kalman):
            estimator.method.residual_test.worker = self._tester

    def compile(self, plant: Plant, obsolete: Callable[[], bool]) -> Future[Estimator | None]:
        """The estimator, or None if it was no longer wanted."""
        return self._compiler.submit(self._compile, plant, lambda: self._closed or obsolete())

    def _compile(self, plant: Plant, obsolete: Callable[[], bool]) -> Estimator | None:
        """A child process fills the cache, because the compiler's memory is never given back."""
        if obsolete():
            return None
        if estimator := cached_estimator(plant):  # another plant may have needed the same code
            return estimator
        command = [sys.executable, "-P", "-m", "mapest", "check", str(plant.path.absolute()), "--compile"]
        command += ["--method", plant.file.estimator.method]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as self._child:
            if self._closed:
                self._child.kill()
            elif self._gentle:
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, self._child.pid, os.getpriority(os.PRIO_PROCESS, 0) + 10)
        return None if obsolete() else Estimator(plant)

    def close(self) -> None:
        """Stop compiling and testing, and finish all else."""
        self._closed = True
        if self._child:
            self._child.kill()
        self.forecasts.close()
        self._tester.shutdown(cancel_futures=True)
        self._compiler.shutdown()
        self._worker.shutdown()


def read_plant(content: Content, path: Path, method: str | None) -> Plant:
    plant = parse(content, path, method)
    method_for(plant)
    if plant.service.metrics:
        require_extra("metrics", "prometheus_client")
        import_module("prometheus_client")
    return plant


def salvage(path: Path) -> Wiring | None:
    """The name and the endpoints of a file that has a mistake elsewhere."""
    try:
        return load_wiring(path)
    except InputError:
        return None


def cached_estimator(plant: Plant) -> Estimator | None:
    """None if its code has yet to be compiled."""
    with suppress(native.NotCached), native.cached_only():
        return Estimator(plant)
    return None


def open_files(estimator: Estimator, seed: Path | None) -> tuple[Store, Chronicle]:
    with ExitStack() as stack:
        store = stack.enter_context(closing(Store(estimator.plant)))
        store.restore(estimator, seed)
        note_owner(estimator.plant)
        chronicle = Chronicle(estimator.plant)
        stack.pop_all()
    return store, chronicle


def close_files(store: Store, chronicle: Chronicle, estimator: Estimator | None = None) -> None:
    """With `estimator`, save first."""
    with closing(chronicle), closing(store):
        if estimator:
            store.save_if_changed(estimator)
