"""What the daemon does with a plant's sample, and what it does in between."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from mapest.daemon.chronicle import Chronicle
from mapest.daemon.inlet import Lane
from mapest.daemon.intake import COMPLAIN_FOR, Intake
from mapest.daemon.links import Links
from mapest.daemon.outlet import MORE
from mapest.daemon.packing import SampleLayout, StatePacker
from mapest.daemon.reload import Config
from mapest.daemon.standing import Standing
from mapest.daemon.status import plain
from mapest.daemon.store import Store
from mapest.daemon.timing import Timing
from mapest.daemon.wall import WallClock
from mapest.estimate import STATUSES, Estimate
from mapest.estimator import Estimator
from mapest.findings import MISFITS, Finding
from mapest.protocol import wire

log = logging.getLogger(__name__)
REPORT_EVERY = 1.0  # seconds
UNHEARD_EVERY = 10.0  # seconds between looks at the fit, for the log, while nobody asks for the status
SLOW = 0.01  # seconds for a typical step, beyond which a plant holds up the others
BEHIND = 1.0  # seconds that a sample has waited for its plant's turn
GOLDEN = 0.6180339887  # the fractional parts of its multiples are evenly spread, however many there are
_turns = itertools.count()


class Service:
    def __init__(
        self,
        estimator: Estimator,
        store: Store,
        chronicle: Chronicle,
        links: Links,
        config: Config,
        fail: Callable[[Exception], None],
    ) -> None:
        """`fail` is told of an exception in a step."""
        assert links.outlet
        plant = estimator.plant
        self.estimator, self.store, self.config, self.name = estimator, store, config, plant.name
        self.intake, self.outlet, self.timing, self._links = Intake(plant), links.outlet, Timing(), links
        self.chronicle, self._standing = chronicle, Standing(plant.name, chronicle)
        self.wall = WallClock(plant) if plant.service.clock == "wall" else None
        self.lane = Lane(plant.name, self._gather if self.wall else self._answer, self.intake.refuse, fail)
        self._stale_after = plant.stale_after
        self._columns = estimator.method.columns
        self._layout: SampleLayout | None = None
        self._unusual: bytes | None = None  # the last sample that did not have that layout
        self._pack, self._send = StatePacker(self._columns).pack, links.outlet.audience.send
        self._topic = wire.topic(plant.name, "state")
        self._phase = next(_turns) * GOLDEN % 1 * REPORT_EVERY
        self._steps = 0
        self._started = time.time()
        self._report_due = self._status_due = self._advanced = -math.inf
        self.warnings: list[Finding] = []
        self.twins: set[str] = set()
        """The other files that have this plant's name."""
        self._row: list[float] = []
        self.last_status: dict[str, Any] = {}
        self._t, self._seq, self._estimated = 0.0, -1, "stale"

    def _answer(self, body: bytes, arrived: float) -> None:
        """Whatever the state's message does not need comes after it has gone."""
        began, layout = time.monotonic(), self._layout
        if layout and len(body) == layout.size and (fields := layout.unpack(body))[::2] == layout.texts:
            numbers = layout.numbers(fields)
            if numbers[0] - numbers[0] == 0:  # t is finite
                self._publish(self.estimator.step_row(numbers), layout.seq and fields[layout.seq], began)
                self._steps += 1
                if wire.RECORDED in self.outlet.wanted:
                    self._record(wire.unpack_sample(body).values, numbers[0])
                self.intake.count_later(body, arrived)
                return
        if sample := self.intake.parse(body):
            self._step(
                sample.values,
                time.time() - (began - arrived) if sample.t is None else sample.t,
                sample.seq,
                began,
            )
            self.intake.count(sample, arrived)
            self._unusual = body

    def _gather(self, body: bytes, arrived: float) -> None:
        assert self.wall
        if sample := self.intake.parse(body):
            self.wall.gather(sample, arrived)
            self.intake.count(sample, arrived)

    def tick(self, now: float) -> None:
        """Step on the wall clock."""
        assert self.wall
        tick = self.wall.tick(now, self.estimator.plant)
        self.timing.overruns += tick.overruns
        if tick.means:  # better values for the step that ends, for which no estimate is published
            self.estimator.step(tick.means, tick.means_at)
            self._steps += 1
            self._record(tick.means, tick.means_at)
        self._step(tick.values, tick.t, tick.number, now)

    def _step(self, values: dict[str, Any], t: float, seq: int | None, began: float) -> None:
        self._publish(self.estimator.step(values, t).row, seq, began)
        self._steps += 1
        self._record(values, t)

    def _publish(self, row: list[float], seq: int | None, began: float) -> None:
        wall, columns = time.time(), self._columns
        t = wall if self.wall else row[columns.t]
        if self.wall:
            self._advanced = self.intake.arrived
        elif t != self._t or self._advanced == -math.inf:
            self._advanced = began
        self._estimated, self._t = STATUSES[int(row[columns.status])], t
        self._seq = seq = (self._seq + 1) % (1 << 63) if seq is None else seq
        age = self.timing.follow(t, wall)
        if "state" in self.outlet.wanted or self.outlet.wants("state"):
            packed = self._pack(row, t, seq, self._status(began), age)
            self._send(self._topic, MORE)
            self._send(packed)
        self.timing.record(time.monotonic() - began)
        self._row = row
        if self.outlet.wants("offset"):
            estimate = Estimate(columns, row)
            self.outlet.publish("offset", {"t": t, "values": estimate.offsets, "sd": estimate.offset_sd})

    @property
    def last_estimate(self) -> Estimate | None:
        return Estimate(self._columns, self._row) if self._row else None

    def _record(self, values: dict[str, Any], t: float) -> None:
        if wire.RECORDED in self.outlet.wanted:
            self.outlet.publish(wire.RECORDED, {"t": t, "values": values, "number": self._steps})

    def report_soon(self) -> None:
        self._report_due = self._status_due = -math.inf

    def tend(self, now: float, measured: bool) -> None:
        """Save and report, if it is time. `measured` says that metrics are served."""
        self.store.save_if_due(self.estimator, now)
        outlet = self.outlet
        if now >= self._report_due or outlet.has_newcomer:
            # Each plant reports at a moment of its own within the second, so that they never do all at once.
            self._report_due = now + REPORT_EVERY - (now - self._phase) % REPORT_EVERY
            outlet.has_newcomer = False
            self.intake.catch_up()
            self.intake.losses.settle(now, self._stale_after)
            if self._unusual:
                self._layout = (
                    SampleLayout.of(self._unusual, list(self.estimator.plant.signals)) or self._layout
                )
                self._unusual = None
            self._report_learning()
            if measured or "status" in outlet.wanted or now >= self._status_due:
                self._report_status(now)
        if self._status(now) != self.last_status["status"]:
            self._report_status(now)
        if self.chronicle.is_due(now) and (estimate := self.last_estimate):
            self.chronicle.sample(now, self.estimator, estimate, self.last_status)
        self.chronicle.tend(now)

    def record_maps(self) -> None:
        self.chronicle.maps(self.estimator, self._t)

    def _report_learning(self) -> None:
        wanted = self.outlet.wanted
        if "map" in wanted or "posterior" in wanted:
            reports = self.estimator.method.reports()
            for topic, body in reports:
                if topic in wanted:
                    self.outlet.publish(topic, {"t": self._t, **body})

    def _report_status(self, now: float) -> None:
        status, self._status_due = self.status(now), now + UNHEARD_EVERY
        if status["status"] != self.last_status.get("status"):
            log.info("%s: status: %s", self.name, "; ".join([status["status"], *status["reasons"]]))
        if status["fit"] != self.last_status.get("fit", "unknown"):
            causes = [found["text"] for found in status["findings"] if found["code"] in MISFITS]
            level = logging.WARNING if causes else logging.INFO
            log.log(level, "%s: fit: %s", self.name, "; ".join([status["fit"], *causes]))
        self.last_status = status
        if self.outlet.wants("status"):
            self.outlet.publish("status", status)

    def _status(self, now: float) -> str:
        return "stale" if now - self._advanced > self._stale_after else self._estimated

    def status(self, now: float) -> dict[str, Any]:
        self.intake.catch_up()
        health, samples, control = self.estimator.health(), self._links.inlet, self._links.switchboard
        assert samples
        assert control
        counters = health["counters"] | self.intake.counters | {"lost": self.intake.losses.lost}
        counters["malformed"] += samples.redials + control.malformed
        counters |= {"overruns": self.timing.overruns, "disconnects": samples.disconnects}
        counters["dropped"] = self.lane.dropped
        first, last = list(self._timeliness(now)), list(self._troubles(now))
        findings = [
            *first,
            *(Finding(*map(found.get, Finding._fields)) for found in health["findings"]),
            *last,
        ]
        return health | {
            "protocol": wire.PROTOCOL,
            "t": self._t,
            "age": self.timing.age(time.time()),
            "started": self._started,
            "status": self._status(now),
            "reasons": [found.text for found in first] + health["reasons"] + [found.text for found in last],
            "findings": self._standing.dated([plain(found) for found in findings], self._steps > 0),
            "method": self.estimator.plant.file.estimator.method,
            "counters": counters,
            "timing": self.timing.summary(),
            "config": self.config.status,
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
        yield from self._crowding(now)
        yield from self.intake.findings(now)
        yield from self.store.findings(now)
        yield from self.chronicle.findings(now)
        yield from self.warnings
        for twin in sorted(self.twins):
            text = f"{twin} has this plant's name too, and is not served; give it a name of its own"
            yield Finding("duplicate", None, None, text)
        if error := self.config.status["error"]:
            yield Finding("config_refused", None, None, f"the old tuning stays in force: {error}")

    def _crowding(self, now: float) -> Iterator[Finding]:
        lane = self.lane
        wait = now - lane.backlog[0][1] if lane.backlog else 0.0
        if (dropping := now - lane.dropped_at < COMPLAIN_FOR) or wait > BEHIND or lane.is_full:
            effect = "the oldest are dropped" if dropping else f"they wait {wait:.1f} s for their turn"
            yield Finding("flooded", None, wait, f"samples come faster than they can be taken, so {effect}")
        if self._links.has_company and (typical := self.timing.summary()["median"]) > SLOW:
            text = f"a step takes {1e3 * typical:.0f} ms, during which the other plants wait"
            yield Finding("slow", None, typical, f"{text}; give this one a daemon of its own")
