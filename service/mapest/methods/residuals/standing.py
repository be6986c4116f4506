"""When each sensor is tested, and which verdict stands meanwhile."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, NamedTuple

from mapest.findings import MISFITS, Finding
from mapest.kernels.honesty.records import BLOCK, RECORDED
from mapest.kernels.protection.records import Guard
from mapest.maps.map import Floats
from mapest.methods.adaptation import Adaptation
from mapest.methods.residuals.advice import Advice
from mapest.methods.residuals.layout import layout_of
from mapest.methods.residuals.screen import excitation_of
from mapest.methods.residuals.series import Layout, series_of
from mapest.methods.residuals.verdict import TIMING, judge
from mapest.plant import Plant

ENOUGH = 768  # readings
FEWEST = 64  # usable readings, for a test that cannot wait for more
FRESH = 512  # new readings, after which a sensor is tested again
CALMER = 0.5  # a window with less than this share of a misfit's excitation cannot overturn it
# The fewer other causes a code can stand in for, the surer it is.
SURENESS = {
    "changed": 5,
    "delay": 4,
    "lag": 4,
    "backlash": 3,
    "dynamics": 3,
    "follows": 2,
    "pattern": 1,
    "bias": 1,
}


class Standing(NamedTuple):
    findings: tuple[Finding, ...]
    excitation: dict[str, float]
    """How far each input has moved in a window that showed them."""
    share: float
    """Of the sensor's errors that its pattern explains."""

    @property
    def misfit(self) -> Finding | None:
        return next((found for found in self.findings if found.code in MISFITS), None)

    @property
    def rank(self) -> tuple[int, float]:
        return SURENESS[self.misfit.code] if self.misfit else 0, self.share


class Outcome(NamedTuple):
    standing: Standing
    likeliest: str
    """The code of the best cause, named or not."""
    regressed: bool
    since_change: int | None


class ResidualTest:
    def __init__(self, plant: Plant, adaptation: Adaptation, guard: Guard) -> None:
        self._adaptation, self._guard, self._names = adaptation, guard, list(plant.file.sensors)
        self.worker: Executor | None = None
        """If set, the tests run there, and each verdict counts from the first look after it is ready."""
        self._running: dict[int, tuple[int, Future[Outcome | None]]] = {}
        """For each sensor under test, its count of readings at the time, and the outcome to come."""
        self.start(plant)

    def start(self, plant: Plant) -> None:
        """Forget all verdicts. This goes with `Adaptation.forget_errors`."""
        self._abandon()
        self._plant, self._standing = plant, dict[str, Standing]()
        self._due, self._layouts = [ENOUGH] * len(self._names), dict[int, Layout]()

    def _abandon(self) -> None:
        while self._running:
            _, (_, outcome) = self._running.popitem()
            outcome.cancel()

    def verdicts(self) -> dict[str, Any]:
        """What stands for each sensor that has been tested, as data for JSON."""
        return {
            name: standing._asdict() | {"findings": [found._asdict() for found in standing.findings]}
            for name, standing in self._standing.items()
        }

    def restore(self, verdicts: Mapping[str, Any]) -> None:
        self._abandon()
        self._standing = {
            name: Standing(**saved | {"findings": tuple(Finding(**found) for found in saved["findings"])})
            for name, saved in verdicts.items()
            if name in self._names
        }

    def has_verdict(self) -> bool:
        self._catch_up()
        return bool(self._standing)

    def conclude(self) -> dict[str, int]:
        """At the end of a log, test each sensor that has no verdict yet. Returns the readings that each
        verdict rests on."""
        self._catch_up()
        counts = {}
        for j, name in enumerate(self._names):
            layout, rows = self._layout(j), self._adaptation.recorded(j)
            rows = rows[len(rows) // 10 :]
            counts[name] = int(series_of(rows, layout).used.sum()) if len(rows) >= FEWEST else 0
            if name not in self._standing and counts[name] >= FEWEST:
                self._take(j, len(rows), _examine(self._plant, name, layout, rows, FEWEST))
        return counts

    def findings(self) -> Iterator[Finding]:
        """One cause shows in all sensors of a part of the plant, so the one that shows it best speaks."""
        self._catch_up()
        spoken, said = set(), set()
        for name, standing in sorted(self._standing.items(), key=lambda item: item[1].rank, reverse=True):
            j = self._names.index(name)
            group = self._adaptation.model.sensors[j].group
            for found in standing.findings:
                own = found.code == "input_noise" or (found.code in TIMING and found.signal == name)
                if (own or group < 0 or group not in spoken) and found[:2] not in said:
                    said.add(found[:2])
                    yield found
            spoken |= {group} if standing.share else set()

    def _catch_up(self) -> None:
        for j in range(len(self._names) if self._adaptation.model.adapt else 0):
            if j in self._running and self._running[j][1].done():
                readings, outcome = self._running.pop(j)
                self._take(j, readings, outcome.result())
            readings = self._adaptation.honesty.sensors[j].readings
            if readings >= self._due[j] and j not in self._running:
                self._test(j, readings)

    def _layout(self, j: int) -> Layout:
        name, spec, inputs = self._names[j], self._adaptation.model.sensors[j], list(self._plant.file.inputs)
        if j not in self._layouts:
            self._layouts[j] = layout_of(
                self._plant, name, [inputs[i] for i in spec.watched[: spec.n_watched]]
            )
        return self._layouts[j]._replace(disturbed=bool(self._guard.sensors[j].disturbed))

    def _test(self, j: int, readings: int) -> None:
        # The first readings surprise for other reasons, while the map is still unknown.
        rows = self._adaptation.recorded(j)[min(readings // 3, FRESH) - readings :]  # a copy
        examine = partial(_examine, self._plant, self._names[j], self._layout(j), rows)
        self._due[j] = readings + FRESH
        if self.worker:
            self._running[j] = readings, self.worker.submit(examine)
        else:
            self._take(j, readings, examine())

    def _take(self, j: int, readings: int, outcome: Outcome | None) -> None:
        if outcome is None:
            return
        if outcome.regressed and readings > RECORDED:  # that takes long, and says little new so soon
            self._due[j] = readings + RECORDED // 2
        if outcome.since_change:  # the finding stands until the old plant has left the window
            self._due[j] = readings + max(RECORDED - outcome.since_change + 2 * BLOCK, FRESH)
        name = self._names[j]
        self._standing[name] = _successor(self._standing.get(name), outcome.standing, outcome.likeliest)


def _examine(
    plant: Plant, name: str, layout: Layout, rows: Floats, fewest: int = ENOUGH // 2
) -> Outcome | None:
    """None if too few of the rows are evidence. It touches no estimator, so any thread may run it."""
    series = series_of(rows, layout)
    if series.used.sum() < fewest:
        return None
    verdict = judge(series, layout)
    findings = tuple(Advice(plant, name, layout).findings(verdict, series.interval))
    share, likeliest = (verdict.pattern.share, verdict.pattern.cause.code) if verdict.pattern else (0.0, "")
    standing = Standing(findings, excitation_of(series, layout), share)
    return Outcome(standing, likeliest, verdict.regressed, verdict.since_change)


def _successor(old: Standing | None, new: Standing, likeliest: str) -> Standing:
    """What stands after a test. `likeliest` is the code of its best cause, named or not."""
    if old and old.misfit and old.misfit.code == "changed" and likeliest == "bias":
        return old if new.misfit else new  # the map has not caught up yet
    if not (old and old.misfit) or old.misfit.code in ("bias", "changed"):  # these need no movement
        return new
    names = [old.misfit.signal] if old.misfit.signal in old.excitation else list(old.excitation)
    calmer = any(new.excitation.get(name, 0.0) < CALMER * old.excitation[name] for name in names if name)
    if calmer and not (new.misfit and new.share > old.share):
        return old
    if likeliest == old.misfit.code and not (new.misfit and new.misfit.code == likeliest):
        return old
    if new.misfit and new.misfit[:2] == old.misfit[:2]:
        # Otherwise the mark would sink step by step, while a movement leaves the window.
        most = {name: max(now, old.excitation.get(name, 0.0)) for name, now in new.excitation.items()}
        return new._replace(excitation=most)
    return new
