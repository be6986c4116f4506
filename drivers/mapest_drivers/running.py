"""Running bridge files side by side, each in a thread, so that a slow device holds up no other."""

import logging
import os
import signal
import threading
import time
from collections.abc import Sequence

from mapest.client import Publisher, Subscriber
from mapest.support.supervisor import Supervisor
from mapest_drivers.bridge import LAST_RETRY, Bridge
from mapest_drivers.driver import Driver

log = logging.getLogger(__name__)


class Runner(threading.Thread):
    def __init__(self, driver: Driver, alone: bool, patient: bool) -> None:
        """A bridge that is `alone` ends at a failure. One of several has to go on, for the others' sake."""
        super().__init__(name=driver.config.path.name, daemon=True)
        self._driver, self._alone, self._ending = driver, alone, threading.Event()
        self._patient = patient
        self._bridge: Bridge | None = None
        self.failure: Exception | None = None

    def run(self) -> None:
        while not self._ending.is_set():
            try:
                self._run_bridge()
            except Exception as error:
                if self._alone:
                    self.failure = error
                    return
                self._bridge = None
                log.warning("%s: %s; starting again", type(error).__name__, error)
                self._ending.wait(LAST_RETRY)

    def _run_bridge(self) -> None:
        config = self._driver.config
        if config.period > config.plant.stale_after:
            log.warning(
                "with a period of %g s the daemon turns stale between polls; raise its stale_after",
                config.period,
            )
        key = config.file.key and config.folder / config.file.key
        topics = ("state", "offset", "map", "status") if config.write or config.protocol == "mqtt" else ()
        with (
            Subscriber.from_file(config.plant, key, topics=topics) as estimates,
            Publisher.from_file(config.plant, key) as samples,
        ):
            self._bridge = Bridge(self._driver, samples, estimates, self._patient)
            self._bridge.running = not self._ending.is_set()
            self._bridge.run()

    @property
    def hangs(self) -> bool:
        return bool(self._bridge and self._bridge.hangs)

    def end(self) -> None:
        self._ending.set()
        if self._bridge:
            self._bridge.running = False


def _is_service() -> bool:
    """Whether systemd has started this process, or it is the first of a container."""
    return "NOTIFY_SOCKET" in os.environ or str(os.getpid()) in ("1", os.environ.get("SYSTEMD_EXEC_PID"))


def run(drivers: Sequence[Driver], alone: bool, retry: bool = False) -> None:
    """Until a signal ends it. Raises what has ended a bridge that is `alone`.

    Nobody watches a service start, and after a power cut a device may refuse what it will soon accept.
    So a service retries every refusal.
    """
    patient = retry or not alone or _is_service()
    runners, supervisor = [Runner(driver, alone, patient) for driver in drivers], Supervisor()

    def end(*_: object) -> None:
        supervisor.notify("STOPPING=1")
        for runner in runners:
            runner.end()

    before = {number: signal.signal(number, end) for number in (signal.SIGINT, signal.SIGTERM)}
    for runner in runners:
        runner.start()
    supervisor.notify("READY=1")
    while alive := [runner for runner in runners if runner.is_alive()]:
        if not any(runner.hangs for runner in alive):
            supervisor.keep_alive(time.monotonic())
        alive[0].join(0.1)
    for number, handler in before.items():
        signal.signal(number, handler)
    for runner in runners:
        if runner.failure:
            raise runner.failure
