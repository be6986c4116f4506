"""What the daemon does with a sample, and what it does in between."""

import math
import time
from typing import Any

from mapest import wire
from mapest.daemon.intake import Intake
from mapest.daemon.outlet import Outlet
from mapest.daemon.reload import Reloader
from mapest.daemon.timing import Timing
from mapest.estimator import Estimator
from mapest.maps import describe

CHORES_EVERY = 0.02  # seconds
REPORT_EVERY = 1.0


class Service:
    def __init__(self, estimator: Estimator, intake: Intake, outlet: Outlet, reloader: Reloader) -> None:
        self.estimator, self.intake, self.outlet, self.reloader = estimator, intake, outlet, reloader
        self.timing = Timing()
        self.running = True
        self.chores_due = self._report_due = -math.inf
        self._t = 0.0
        self._seq = -1
        self._estimated = self._reported = "stale"

    def step(self, sample: wire.Sample, wall_time: float | None = None) -> None:
        """Step the estimator and publish. `wall_time` replaces the sample's time on the way out."""
        began = time.monotonic()
        estimate = self.estimator.step(sample.values, time.time() if sample.t is None else sample.t)
        self._estimated = estimate.status
        self._t = estimate.t if wall_time is None else wall_time
        self._seq = (self._seq + 1) % (1 << 63) if sample.seq is None else sample.seq
        self.outlet.publish_estimate(estimate, self._t, self._seq, self._status(began))
        self.timing.record(time.monotonic() - began)

    def do_chores(self, now: float) -> None:
        self.chores_due = now + CHORES_EVERY
        reloaded = self.reloader.apply(self.estimator)
        if self.outlet.has_new_subscriber() or now >= self._report_due:
            self._report_due = now + REPORT_EVERY
            for name in self.estimator.map_names:
                self.outlet.publish("map", {"t": self._t, **describe(self.estimator.map(name))})
        elif not reloaded and self._status(now) == self._reported:
            return
        status = self.status(now)
        self._reported = status["status"]
        self.outlet.publish("status", status)

    def _status(self, now: float) -> str:
        plant = self.estimator.plant
        limit = plant.file.service.stale_after or max(3 * plant.step, 1.0)
        return "stale" if now - self.intake.arrived > limit else self._estimated

    def status(self, now: float) -> dict[str, Any]:
        health, status, config = self.estimator.health(), self._status(now), self.reloader.config
        reasons = health["reasons"]
        if status == "stale":
            silence = now - self.intake.arrived
            reasons = [f"no sample for {silence:.0f} s" if silence < math.inf else "no sample yet"]
        reasons += self.intake.reasons(now)
        if config["error"]:
            reasons.append(f"the old tuning stays in force: {config['error']}")
        return health | {
            "protocol": wire.PROTOCOL,
            "t": self._t,
            "status": status,
            "reasons": reasons,
            "method": self.estimator.plant.file.estimator.method,
            "counters": health["counters"] | self.intake.counters | {"overruns": self.timing.overruns},
            "timing": self.timing.summary(),
            "config": config,
        }
