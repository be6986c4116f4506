"""What the daemon does with a sample, and what it does in between."""

import logging
import math
import time
from collections.abc import Iterator
from typing import Any

from mapest.daemon.control import Control
from mapest.daemon.intake import Intake
from mapest.daemon.outlet import Outlet
from mapest.daemon.reload import Reloader
from mapest.daemon.sockets import Sockets
from mapest.daemon.store import Store
from mapest.daemon.system import Supervisor
from mapest.daemon.timing import Timing
from mapest.estimate import Estimate
from mapest.estimator import Estimator
from mapest.findings import MISFITS, Finding
from mapest.protocol import wire

log = logging.getLogger(__name__)
CHORES_EVERY = 0.02  # seconds
REPORT_EVERY = 1.0


class Service:
    def __init__(self, estimator: Estimator, sockets: Sockets, reloader: Reloader, store: Store) -> None:
        self.estimator, self.reloader, self.store = estimator, reloader, store
        self.intake = Intake(estimator.plant, sockets.samples.socket)
        self.outlet = Outlet(estimator.plant.name, sockets.estimates.socket)
        self.supervisor, self.timing = Supervisor(), Timing()
        self._sockets = sockets
        self._control = Control(sockets.control.socket, estimator, store, reloader, self.status)
        self._stale_after = estimator.plant.stale_after
        self._steps = 0
        self._started = time.time()
        self.running = True
        self.chores_due = self._report_due = self._advanced = -math.inf
        self.warnings: list[str] = []
        self.last_estimate: Estimate | None = None
        self.last_status: dict[str, Any] = {}
        self.last_reports: list[tuple[str, dict[str, Any]]] = []
        self._t, self._seq, self._estimated = 0.0, -1, "stale"

    def step(self, sample: wire.Sample, tick: bool = False) -> None:
        """Step the estimator and publish. With `tick`, the step comes from the wall clock, and the estimate
        is stamped with the machine's time."""
        began, wall = time.monotonic(), time.time()
        t = wall if sample.t is None else sample.t
        self.last_estimate = estimate = self.estimator.step(sample.values, t)
        if tick:
            self._advanced = self.intake.arrived
        elif estimate.t != self._t or self._advanced == -math.inf:
            self._advanced = began
        self._estimated, self._t = estimate.status, wall if tick else estimate.t
        self._seq = (self._seq + 1) % (1 << 63) if sample.seq is None else sample.seq
        age = self.timing.follow(self._t, wall)
        self.outlet.publish_estimate(estimate, self._t, self._seq, self._status(began), age)
        self._record(sample.values, t)
        self.timing.record(time.monotonic() - began)

    def amend(self, values: dict[str, float], t: float) -> None:
        """Give the estimator better values for the present step, without publishing an estimate."""
        self.estimator.step(values, t)
        self._record(values, t)

    def _record(self, values: dict[str, Any], t: float) -> None:
        self._steps += 1
        if self.outlet.recording:
            self.outlet.publish(wire.RECORDED, {"t": t, "values": values, "number": self._steps})

    def do_chores(self, now: float) -> None:
        self.chores_due = now + CHORES_EVERY
        self.supervisor.keep_alive(now)
        self._sockets.look(now)
        self.intake.losses.settle(now, self._stale_after)
        self.store.save_if_due(self.estimator, now)
        changed = self.reloader.apply(self.estimator) | self._control.serve()
        if self.outlet.has_new_subscriber() or changed or now >= self._report_due:
            self._report_due = now + REPORT_EVERY
            self.last_reports = self.estimator.method.reports()
            for topic, body in self.last_reports:
                self.outlet.publish(topic, {"t": self._t, **body})
        elif self._status(now) == self.last_status["status"]:
            return
        status = self.status(now)
        if status["status"] != self.last_status.get("status"):
            log.info("status: %s", "; ".join([status["status"], *status["reasons"]]))
            self.supervisor.notify(f"STATUS={status['status']}")
        if status["fit"] != self.last_status.get("fit", "unknown"):
            causes = [found["text"] for found in status["findings"] if found["code"] in MISFITS]
            log.log(
                logging.WARNING if causes else logging.INFO, "fit: %s", "; ".join([status["fit"], *causes])
            )
        self.last_status = status
        self.outlet.publish("status", status)

    def _status(self, now: float) -> str:
        return "stale" if now - self._advanced > self._stale_after else self._estimated

    def status(self, now: float) -> dict[str, Any]:
        health, samples = self.estimator.health(), self._sockets.samples
        counters = health["counters"] | self.intake.counters | {"lost": self.intake.losses.lost}
        counters["malformed"] += samples.redials + self._control.malformed
        counters |= {"overruns": self.timing.overruns, "disconnects": samples.disconnects}
        first, last = list(self._timeliness(now)), list(self._troubles(now))
        findings = [*first, *(Finding(**found) for found in health["findings"]), *last]
        return health | {
            "protocol": wire.PROTOCOL,
            "t": self._t,
            "age": self.timing.age(time.time()),
            "started": self._started,
            "status": self._status(now),
            "reasons": [found.text for found in first] + health["reasons"] + [found.text for found in last],
            "findings": [_plain(found) for found in findings],
            "method": self.estimator.plant.file.estimator.method,
            "counters": counters,
            "timing": self.timing.summary(),
            "config": self.reloader.config,
            "checkpoint": self.store.status,
        }

    def _timeliness(self, now: float) -> Iterator[Finding]:
        silence, age = now - self.intake.arrived, self.timing.age(time.time()) or 0.0
        if silence > self._stale_after:
            text = f"no sample for {silence:.0f} s" if silence < math.inf else "no sample yet"
            yield Finding("no_samples", None, silence, text)
        elif now - self._advanced > self._stale_after:
            yield Finding("stalled", None, None, "samples are coming, but their time does not advance")
        elif age - silence > self._stale_after:
            text = f"the estimate is {age:.1f} s old: samples are queued, or their source's clock lags"
            yield Finding("old", None, age, text)

    def _troubles(self, now: float) -> Iterator[Finding]:
        yield from self.intake.findings(now)
        yield from self.store.findings(now)
        yield from (Finding("scheduling", None, None, text) for text in self.warnings)
        if error := self.reloader.config["error"]:
            yield Finding("config_refused", None, None, f"the old tuning stays in force: {error}")


def _plain(finding: Finding) -> dict[str, Any]:
    """The finding with a value that MessagePack and JSON can both hold."""
    value = finding.value
    return finding._replace(
        value=float(value) if value is not None and math.isfinite(value) else None
    )._asdict()
