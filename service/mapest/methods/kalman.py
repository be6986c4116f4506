"""The methods built on one unscented Kalman filter: standard, dual and joint."""

import hashlib
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mapest.findings import Finding
from mapest.kernels.kalman.stepping import KalmanWork, run_kalman
from mapest.kernels.model import DUAL, JOINT, STANDARD
from mapest.kernels.protection.rivals import RIVALS, stop_all
from mapest.kernels.runtime.records import Record
from mapest.kernels.thresholds import PATIENCE
from mapest.maps import monotone, priors
from mapest.maps.map import Floats, Map, frozen, shown_blocks
from mapest.maps.scale import shown
from mapest.memory.memory import Memory
from mapest.methods.adaptation import Adaptation
from mapest.methods.bands import CHANGED, Known, band_findings
from mapest.methods.base import Method, units_differ, unstable
from mapest.methods.covariance import Covariance, copy_upper
from mapest.methods.derived import derived_findings, describe_derived, tune_derived
from mapest.methods.diagnosis import Diagnosis
from mapest.methods.disturbances import Disturbances
from mapest.methods.needs import require, require_readings
from mapest.methods.relations import hidden_axes, is_entangled
from mapest.methods.residuals.standing import ResidualTest
from mapest.methods.survival import put, take
from mapest.methods.watch import Nodes, Watch
from mapest.plant import Plant
from mapest.plant.schema import PlantFile

PERSISTENCE = 0.98  # of an offset from step to step, where dual keeps its covariance with the maps


def _timing(file: PlantFile) -> list[Any]:
    """The dead time and lag of each signal, with constants as their values."""
    signals = *file.inputs.values(), *file.sensors.values()
    times = (time for signal in signals for time in (signal.delay, signal.lag))
    return [file.constants.get(time, time) if isinstance(time, str) else time for time in times]


class Kalman(Method[KalmanWork]):
    WORKSPACE = KalmanWork
    KERNEL = run_kalman

    @classmethod
    def check(cls, plant: Plant) -> None:
        require_readings(plant)
        for table, key in (("sensors", "noise"), ("states", "sd"), ("parameters", "sd")):
            require(plant, table, key)

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        describe_derived(self.model, plant)
        self._charts = dict(zip(plant.maps, self.model.charts, strict=False))
        self._parts = {name: slice(chart.first, chart.last) for name, chart in self._charts.items()}
        self._grids = {name: priors.grid_of(parameter) for name, parameter in plant.maps.items()}
        self._plain, size = slice(self.model.n_states, self.model.n_scalars), self.model.n_coefficients
        self.disturbances = Disturbances(self.work, plant)
        # These are written now, so that memory stays flat.
        self._Z, self._first_Z, *self._spare = np.full((3 + RIVALS, size, size), 0.0)
        self.work.maps.Z.point_at(self._Z)
        self.model.prior.point_at(self._first_Z)
        for copy, Z in zip(
            [*self.work.rivals.filters, self.work.referee.before_jump], self._spare, strict=True
        ):
            copy.maps.Z.point_at(Z)
        self._of_maps = Covariance(self.model, self.work.maps, self._Z)
        self._baseline, self._baseline_sd = np.full((2, len(plant.plain) + size), np.nan)  # as in a memory
        self.watch = Watch(self._nodes, lambda: self.work.progress.age, plant)
        self._spreads: dict[str, Any] = {}
        if (
            self.model.method == DUAL
            and plant.maps
            and not any(chart.weight for chart in plant.maps.values())
        ):
            self.model.persistence = PERSISTENCE
        self.model.may_anchor = any(self._charts[name].in_sensors for name, _ in hidden_axes(plant))
        self._adaptation = Adaptation(self.model, self.work.honesty, list(plant.file.sensors))
        self.residual_test = ResidualTest(plant, self._adaptation, self.work.guard)
        self._tuned = plant.file
        self._tune()
        self.recall(self.prior())

    @classmethod
    def build(cls, plant: Plant) -> Self:
        method = super().build(plant)
        for twin in method._twins:
            assert isinstance(twin, Kalman)
            twin._adaptation.record_into(method._adaptation.rings)
        return method

    def _tune(self) -> None:
        before, now = self._tuned.sensors, self.plant.file.sensors
        noises = self._adaptation.noises()
        noises = {
            name: noises[name] for name in noises if not units_differ(before[name].unit, now[name].unit)
        }
        super()._tune()
        tune_derived(self.model, self.plant)
        self.watch.plant = self.plant
        self._tuning = hashlib.sha256(
            repr(self.plant.file.model_dump(exclude={"service"}, warnings=False)).encode()
        ).hexdigest()
        self.work.sigma.stages.needed = 0
        self.model.adapt = self.plant.file.estimator.adapt and self.model.protect
        self.model.seeks = self.model.adapt
        self.disturbances.tune(self.plant)
        hidden = dict(hidden_axes(self.plant)) if self.model.method == JOINT or self.model.persistence else {}
        for name, chart in self._charts.items():
            chart.anchored = self.model.adapt and name in hidden and chart.in_sensors and not chart.computed
        self.model.anchored = any(chart.anchored for chart in self._charts.values())
        self._adaptation.put_in_force(noises)
        if self.plant.file != self._tuned:
            self._forget_errors()
        if not self.model.adapt:
            self._adaptation.forget_moves()
            self.disturbances.drop_own()
        elif _timing(self.plant.file) != _timing(self._tuned):
            # A disturbance that was found under a wrong dead time or lag has been standing in for it.
            self.disturbances.drop_own()
            self._drop_copies()
        self._tuned, self._diagnosis = (
            self.plant.file,
            Diagnosis(self.plant, self.work.guard, self._adaptation),
        )
        for name, parameter in self.plant.maps.items():
            spread = parameter.initial, parameter.internal.sd, parameter.slope_sd, parameter.curvature_sd
            if self._spreads.get(name) != spread:  # a large smoothed map's prior takes long to work out
                part = self._parts[name]
                self.model.guess[part], self._first_Z[part, part] = priors.prior(parameter)
                self.model.cap[part] = self._first_Z.diagonal()[part]
                self._spreads[name] = spread
        for belief in (self.work.belief, self.work.prior):
            self._bound(belief.x, self.model.n_states)

    def _forget_errors(self) -> None:
        self._adaptation.forget_errors()
        self.residual_test.start(self.plant)

    def trust_every_reading(self) -> None:
        """Turn the gate and all other protection off."""
        for method in (self, *self._twins):
            method.model.protect = False
            method._tune()
            for sensor in method.model.sensors[: self.model.n_sensors]:
                sensor.gate = np.inf

    def hold(self, memory: Memory) -> None:
        """Use the noises and disturbances of this memory, and learn no others, until the next retune."""
        for method in (self, *self._twins):
            assert isinstance(method, Kalman)
            method.model.adapt = self.plant.file.estimator.adapt
            method._adaptation.put_in_force(memory.noises)
            method.disturbances.restore(memory.disturbances)
            method.model.adapt = method.model.seeks = False

    def retune(self, plant: Plant) -> None:
        super().retune(plant)
        if self.watch.departure:
            self.watch.departure.retune()

    def findings(self) -> Iterator[Finding]:
        yield from unstable(self.work.sigma.stages.needed, self.plant)
        on_maps, on_errors = list(self._findings_on_maps()), list(self.residual_test.findings())
        if any(found.code in ("delay", "lag", "backlash", "dynamics") for found in on_errors):
            on_maps = [found for found in on_maps if found.code != "changed"]  # that keeps a map moving
        if any(found.code == "changed" for found in on_maps):
            # An old map leaves a pattern in the errors, which says nothing against the equations.
            on_errors = [found for found in on_errors if found.code == "input_noise"]
        filtered = self.disturbances.facts()["jitter"]
        yield from (
            found for found in on_errors if found.code != "input_noise" or found.signal not in filtered
        )
        yield from self.disturbances.findings()
        yield from self._diagnosis.findings()
        yield from on_maps
        yield from derived_findings(self.plant, self.work.derived)

    def _findings_on_maps(self) -> Iterator[Finding]:
        if self.model.adapt:
            belief, maps, size = self.work.belief, self.work.maps, len(self._Z)
            known = Known(
                self._adaptation.items,
                np.concatenate([belief.x[self._plain], maps.curves.z[:size]]),
                np.concatenate([belief.P.diagonal()[self._plain], self._Z.diagonal()]).clip(0.0),
                np.concatenate([np.ones(len(self.plant.plain)), maps.visits[:size]]),
            )
            yield from band_findings(self.plant, self.model, self.work.honesty.bands, known)
        referee = self.work.referee
        for name in self.names_in(
            referee.relearned * (self.work.progress.steps - referee.relearned_at < PATIENCE)
        ):
            text = f"the plant has changed: {name} proved wrong in several places, and is being learned anew"
            yield Finding("changed", name, None, text)
        if referee.takeovers and self.work.progress.steps - referee.taken_at < PATIENCE:
            text = "a plain filter that held no reading back predicted them better, and took over"
            yield Finding("takeover", None, referee.takeovers, text)

    def has_checked_fit(self) -> bool:
        return self.residual_test.has_verdict()

    def noise_of(self, j: int) -> float | None:
        level, scale = super().noise_of(j), self.work.honesty.sensors[j].scale
        return level if level is None or self.model.sensors[j].computed else level * math.sqrt(scale)

    def _accept(self, name: str) -> None:
        self.work.referee.accepted |= self.model.sensors[self.columns.sensors.index(name)].reach
        super()._accept(name)
        rows, self.work.samples.rows = self.work.samples.rows, 0
        self._kernel()(self.work.pointer)
        self.work.samples.rows = rows

    def counters(self) -> dict[str, int]:
        return {name: getattr(self.work.referee, name) for name in super().counters()}

    def facts(self) -> dict[str, Any]:
        dual = self.model.method == DUAL and self.plant.maps
        form = {"form": "joint" if self.work.maps.coupled else "dual"} if dual else {}
        return form | self.disturbances.facts()

    def _covariance(self, rows: Any, columns: Any) -> Floats:
        """Z[rows, columns] for index arrays, with the open step's downdates and the idle nodes' aging."""
        return self._of_maps.entries(rows, columns)

    def _coefficients(self, name: str) -> Floats:
        """A map's part of the grid vector, as it is handed out."""
        places, directions = np.arange(len(self._Z))[self._parts[name]], self.plant.maps[name].directions
        z = self.work.maps.curves.z[places]
        return (
            monotone.project(z, self._covariance(places, places), self._grids[name], directions)
            if directions
            else z
        )

    def map(self, name: str) -> Map:
        part, parameter, grid = self._parts[name], self.plant.maps[name], self._grids[name]
        z, visits = frozen(self._coefficients(name)), frozen(self.work.maps.visits[part])
        places = grid.cells + part.start
        margins = self.work.honesty.bands.margin[self.model.n_variables + places]
        blocks = shown_blocks(self._covariance(places[:, :, None], places[:, None, :]), margins)
        chart = Map(name, parameter.unit, grid, z, blocks, visits, priors.bounds_of(parameter))
        if name not in self.watch.courses:
            return chart
        baseline = frozen(shown(chart.scale, self._nodes(name).baseline).reshape(grid.shape))
        return replace(chart, baseline=baseline, wear=self.watch.wear(name))

    def _nodes(self, name: str, slopes: bool = False) -> Nodes:
        """Without a cubic map's slopes, unless asked. The baselines are views."""
        if name in self._parts:
            first, parameter = self._parts[name].start, self.plant.maps[name]
            count = parameter.coefficients if slopes else self._grids[name].n_nodes
            mean, visits = self._coefficients(name)[:count], self.work.maps.visits[first : first + count]
            place = len(self.plant.plain) + first

            def covariance(rows: Any, columns: Any) -> Floats:
                return self._covariance(first + rows, first + columns)
        else:
            place, count = list(self.plant.plain).index(name), 1
            i, belief = self.model.n_states + place, self.work.belief
            mean, visits = belief.x[i : i + 1], np.array([1.0 + self.work.progress.age / self.plant.step])

            def covariance(rows: Any, columns: Any) -> Floats:
                return np.asarray(belief.P[i + rows, i + columns])

        part = slice(place, place + count)
        return Nodes(mean, visits, self._baseline[part], self._baseline_sd[part], covariance)

    def set_baseline(self, name: str) -> None:
        nodes = self._nodes(name, slopes=True)
        places = np.arange(len(nodes.mean))
        nodes.baseline[:] = nodes.mean
        nodes.baseline_sd[:] = np.sqrt(np.maximum(nodes.covariance(places, places), 0.0))
        self.watch.begin(name)
        if self.watch.departure:
            self.watch.departure.rebase(name)
        self._connect()

    def wear(self) -> tuple[dict[str, dict[str, Any]], Iterable[Finding]]:
        wears = {name: self.watch.wear(name) for name in self.watch.courses}
        return wears, self.watch.findings(wears)

    def room(self) -> int:
        return self.watch.room if self.watch.courses else super().room()

    def _connect(self) -> None:
        """Only a plant with a baseline pays for the watch."""
        if self._attached:
            kernel, samples = self._attached
            watch = self.watch

            def watched(work: int) -> None:
                kernel(work)
                watch.take(samples)

            self.take = watched if watch.courses else kernel

    def _set_frozen(self, names: Collection[str]) -> None:
        if set(names).difference(self.frozen):  # a takeover would change what is frozen now
            self._drop_copies()
        super()._set_frozen(names)

    def _drop_copies(self) -> None:
        stop_all(self.work.rivals)
        for contest in self.work.referee.contests[: self.model.n_groups]:
            contest.kept_until = 0

    def recall(self, memory: Memory) -> None:
        self._adaptation.forget_moves()
        self._forget_errors()
        self._adaptation.put_in_force(memory.noises)
        put(self.work.maps, self.model, memory.form)
        self.work.rounds.clear()
        self.disturbances.restore(memory.disturbances)
        self.work.honesty.bands.near[: len(self._Z)] = memory.visits[len(self.plant.plain) :]
        super().recall(memory)
        self.watch.restore(memory.wear)
        self._connect()

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        put(self.work.referee, self.model, memory.extra.get("referee", {}))
        bands = memory.extra.get("bands", {}) if self.model.adapt else {}
        if np.max(bands.get("runs", 0), initial=0) < CHANGED:
            # No change stands. A part may have been swapped since, which the old moves would hide.
            bands = {key: bands[key] for key in bands.keys() - {"shift", "travel", "learned", "runs"}}
        put(self.work.honesty.bands, self.model, bands)
        if memory.extra.get("tuning") == self._tuning:  # an edit may have mended what the test had found
            self.residual_test.restore(memory.extra["fit"])

    def _records_of(self, j: int) -> dict[str, Record]:
        return super()._records_of(j) | {"errors": self.work.honesty.sensors[j]}

    def memory(self) -> Memory:
        return self._snapshot(np.empty(self._bulk()))()

    def _bulk(self) -> tuple[int, ...]:
        return (len(self.plant.plain) + len(self._Z),) * 2

    def _snapshot(self, room: Floats) -> Callable[[], Memory]:
        plant, belief, maps, plain = self.plant, self.work.belief, self.work.maps, self._plain
        n_plain, size = len(plant.plain), len(self._Z)
        room[:n_plain, :n_plain] = belief.P[plain, plain]
        room[:n_plain, n_plain:] = maps.curves.C[plain, :size]
        copy_upper(room[n_plain:, n_plain:], self._Z)
        pending = self._of_maps.pending()
        taken: dict[str, Any] = {
            "mean": np.concatenate([belief.x[plain], maps.curves.z[:size]]),
            "visits": np.concatenate([np.zeros(n_plain), maps.visits[:size]]),
            "baseline": self._baseline.copy(),
            "baseline_sd": self._baseline_sd.copy(),
            "wear": self.watch.saved(),
            "disturbances": self.disturbances.saved(),
            "time": self.work.progress.t,
            "margin": self._adaptation.margins(),
            "noises": self._adaptation.noises(),
            "age": self.work.progress.age,
            "frozen": self.frozen,
            "sensors": self._sensors(),
            "form": take(maps, self.model),
            "extra": {
                "referee": take(self.work.referee, self.model),
                "bands": take(self.work.honesty.bands, self.model),
                "fit": self.residual_test.verdicts(),
                "tuning": self._tuning,
            },
        }

        def finish() -> Memory:
            pending.complete(room[n_plain:, n_plain:])
            room[n_plain:, :n_plain] = room[:n_plain, n_plain:].T
            return replace(Memory.blank(plant), covariance=room, **taken)

        return finish

    def _restart(self) -> None:
        super()._restart()
        model, belief, n = self.model, self.work.belief, self.model.n_variables + self.model.n_extras
        belief.x[:n], belief.P[:n, :n] = model.initial[:n], 0.0
        for chart, stencil in zip(self._charts.values(), self.work.maps.curves.at, strict=False):
            # The dual's offset gets the map's own variance on its first move from a stencil of zeros.
            stencil.clear()
            if model.method == STANDARD or (model.method == DUAL and chart.weight):
                belief.P[chart.variable, chart.variable] = model.initial_variance[chart.variable]

    def _couples(self) -> bool:
        """Whether the maps keep their covariance with the filter. `kalman.hindsight` says why dual may."""
        groups, active = self.model.groups[: self.model.n_groups], self.work.belief.active
        disturbed = any(group & active and group & self.model.offsets for group in groups)
        stays = (self.work.maps.coupled and self.work.progress.age > 0) or disturbed
        may = self.model.adapt and self.model.persistence > 0
        return self.model.method == JOINT or (may and (stays or is_entangled(self.plant, self.frozen)))

    def _load(self, memory: Memory) -> None:
        model, maps, plain = self.model, self.work.maps, self._plain
        n, n_plain, size = model.n_variables, len(self.plant.plain), len(self._Z)
        x, P, Z = self.work.belief.x[:n].copy(), np.zeros((n, n)), memory.covariance[n_plain:, n_plain:]
        states, offsets = slice(model.n_states), range(model.n_scalars, n)
        P[states, states], P[offsets, offsets] = (
            self.work.belief.P[part, part] for part in (states, offsets)
        )
        x[plain], P[plain, plain] = memory.mean[:n_plain], memory.covariance[:n_plain, :n_plain]
        was_coupled, maps.coupled = maps.coupled, self._couples()
        if model.method != STANDARD and (was_coupled or maps.coupled):
            # An offset's variance holds the map's, which is about to change.
            P[offsets, offsets] = maps.coupled * model.process_noise[offsets] / (1 - model.persistence**2)
            for stencil in maps.curves.at[: model.n_maps]:
                stencil.clear()
        for belief, curves in ((self.work.belief, maps.curves), (self.work.prior, maps.prior)):
            belief.x[:n], belief.P[:n, :n], curves.z[:size] = x, P, memory.mean[n_plain:]
            curves.C[:n, :size], curves.slopes[:, :size] = 0.0, np.nan
            curves.C[plain, :size] = memory.covariance[:n_plain, n_plain:] * maps.coupled
        self._Z[:] = maps.aged[:size] = 0.0
        for part in [slice(size)] if maps.coupled else self._parts.values():
            self._Z[part, part] = Z[part, part]
        for course in maps.courses[: model.n_maps]:
            course.aged = 0.0
        maps.visits[:size] = memory.visits[n_plain:]
        self._baseline[:], self._baseline_sd[:] = memory.baseline, memory.baseline_sd
        self._baseline[:n_plain][~(self._baseline_sd[:n_plain] > 0)] = np.nan  # older checkpoints have zeros
        for belief, curves in ((self.work.belief, maps.curves), (self.work.prior, maps.prior)):
            # The extras keep their estimates, but no tie to the rest.
            extras = slice(n, n + model.n_extras)
            belief.P[extras, :n] = belief.P[:n, extras] = curves.C[extras, :size] = 0.0
        maps.n_downdates = self.work.guard.taught = 0
        self._adaptation.inherit(memory)
        self._drop_copies()
