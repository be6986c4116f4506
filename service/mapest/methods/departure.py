"""Whether the plant differs from its baseline right now.

The estimator itself is slow to believe a change, and may reject the readings that show it. So a second filter
takes the same samples. It holds the maps at their baselines and believes every reading but a short burst of
spikes, and its watched parameters move freely. How far one of them has moved is the departure.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mapest.kernels.protection.records import FUSED, REJECTED
from mapest.maps.map import Floats, Grid, shown_blocks
from mapest.memory.memory import Memory
from mapest.methods.kalman import Kalman
from mapest.methods.tracing import holding_maps

READINGS = 15  # in which a watched parameter may wander by a third of its alarm
SIGNIFICANT = 3.0  # standard deviations of a filter that expects wandering; of the noise alone, over four
IN_A_ROW = 15  # significant readings that an alarm needs
YOUNG, OLD = 100, 1000  # readings over which the scatter is averaged, at first and in the end
SLOW = 60  # readings; what lasts longer than this is no noise
CLEARS = 2 / 3  # share of the alarm below which it ends
BURST = 3  # readings in a row outside the gate that are taken for spikes
KNOWN = 0.05  # share of the alarm; a baseline with a larger sd is completed from the readings
SETTLED = 0.95  # share of the second filter's memory that a stay must fill to complete the baseline
BATCH = 256  # samples that wait, at most, until the result is asked for
LEAST = 0.25  # share of a map's usual size, which percentages refer to where the map is smaller


@dataclass
class Track:
    """One watched parameter, in the filter's units. A plain one counts as a map with one cell and one node.

    A plant may move on to where the baseline was little known. Its first calm readings there complete the
    baseline, each cell by itself and only until that is known, so that wear cannot creep into it.
    """

    baseline: Floats
    blocks: Floats  # the covariance of each cell's coefficients
    added: Floats  # to each cell's coefficients, by completing
    usual: float  # size of the baseline where the plant has run
    offset: float = 0.0  # from the baseline, as the second filter has it
    variance: float = 0.0
    # The filter averages over the last readings, so what is compared with it is averaged alike.
    shift: float = 0.0  # what `added` comes to
    doubt: float = 0.0  # the baseline's standard deviation
    cell: int = -1  # of the present stay where the baseline is little known
    filled: float = 0.0  # the share of the average that this stay makes up
    weights: Floats = field(default_factory=lambda: np.zeros(0))  # of the cell's coefficients in it
    # Noise that is slow or larger than stated makes the departure scatter more than the filter expects.
    mean: float = 0.0  # of the last departures
    scatter: float = 1.0  # the variance about that, over the expected one
    count: int = YOUNG
    wider: float = 1.0  # the scatter before the present run
    run: int = 0
    percent: float | None = None
    alarm: bool = False

    def judge(self, rows: Floats, grid: Grid | None, scale: str, alarm: float) -> list[tuple[float, bool]]:
        """A row holds the filter's offset and its variance after a reading, and then the operating point."""
        if grid:
            cells, weights = grid.stencil(*rows[:, 2:].T)
            values = np.sum(weights * self.baseline[grid.cells[cells]], axis=1)
        else:
            cells, weights = np.zeros(len(rows), np.intp), np.ones((len(rows), 1))
            values = weights @ self.baseline
        wander, results = self.wander(scale, alarm), list[tuple[float, bool]]()
        while (k := len(results)) < len(rows):
            c, here = weights[k:], cells[k:]
            shifts = np.sum(c * self.added[here], axis=1)
            sds = np.sqrt(np.einsum("ki,kij,kj->k", c, self.blocks[here], c).clip(0.0))
            sizes = np.maximum(np.abs(values[k:] + shifts), LEAST * self.usual)
            table = np.column_stack([rows[k:, :2], shifts, sds, np.ones(len(c)) if scale == "log" else sizes])
            for n, (self.offset, self.variance, shift, sd, size) in enumerate(table.tolist(), k):
                gain = wander / (self.variance + wander)
                self.shift += gain * (shift - self.shift)
                self.doubt = max(sd, self.doubt + gain * (sd - self.doubt))
                change, limit = self.offset - self.shift, size * alarm / 100
                moved = math.expm1(min(change, 700.0)) if scale == "log" else change
                unsettled = abs(shift - self.shift)
                sure = self._is_significant(change, self.doubt + unsettled)
                stands = self.alarm and abs(moved) > CLEARS * max(limit, SIGNIFICANT * self.doubt)
                self.alarm = stands or (self.run >= IN_A_ROW and abs(moved) > limit)
                self.percent = 100 * moved / size if self.alarm or self.doubt < limit else None
                results.append((math.nan if self.percent is None else self.percent, self.alarm))
                if sd <= KNOWN * limit or sure or self.alarm:
                    self.cell = -1
                elif self._complete(int(cells[n]), weights[n], gain, limit):
                    break
        return results

    def _is_significant(self, change: float, doubt: float) -> bool:
        """Also counts the run of such readings, and learns the scatter."""
        sure = change * change > SIGNIFICANT**2 * (self.variance * self.wider + doubt * doubt)
        self.run = self.run + 1 if sure else 0
        if self.run < IN_A_ROW and not self.alarm and doubt * doubt < self.variance:
            # Noise alone accounts for half of the filter's variance.
            found = min(2 * (change - self.mean) ** 2 / self.variance, 2 * SIGNIFICANT**2 * self.wider)
            self.mean += (change - self.mean) / SLOW
            self.count = min(self.count + 1, OLD)
            self.scatter += (found - self.scatter) / self.count
        if not sure:
            self.wider = max(self.scatter, 1.0)
        return sure

    def wander(self, scale: str, alarm: float) -> float:
        """The variance that the offset gains from one reading to the next."""
        return ((1.0 if scale == "log" else self.usual) * alarm / 300) ** 2 / READINGS

    def _complete(self, cell: int, weights: Floats, gain: float, limit: float) -> bool:
        """Add a calm reading to the stay. True if that was long enough to correct the baseline."""
        if cell != self.cell:
            self.cell, self.filled, self.weights = cell, 0.0, np.zeros(len(weights))
        self.filled += gain * (1 - self.filled)
        self.weights = self.weights + gain * (weights - self.weights)
        if self.filled < SETTLED:
            return False
        spread = self.blocks[cell] @ self.weights
        known = float(self.weights @ spread)
        total = known + self.variance + (limit / SIGNIFICANT) ** 2  # a calm plant may stray that far
        surprise = (self.offset - self.shift) / total
        self.added[cell] += spread * surprise
        self.blocks[cell] -= np.outer(spread, spread) / total
        self.shift, self.cell = self.shift + known * surprise, -1
        return True


class Departure:
    """Watches each parameter that has both a baseline and a `departure_alarm`."""

    def __init__(self, method: Kalman) -> None:
        self._method = method
        self._tracks: dict[str, Track] = {}
        self._waiting = bytearray()
        self._recorded: dict[str, list[Floats]] | None = None
        self._build()

    def rebase(self, name: str) -> None:
        """The method has just set this parameter's baseline."""
        self._catch_up()
        self._tracks.pop(name, None)
        self._build(fresh=name)

    def retune(self) -> None:
        """Follow the method's plant file, baselines and noise levels as they are now."""
        self._catch_up()
        self._build()

    def state(self, name: str) -> tuple[float | None, bool]:
        """The departure in percent, or None if the baseline says too little here; and the alarm."""
        self._catch_up()
        track = self._tracks.get(name)
        return (track.percent, track.alarm) if track else (None, False)

    def record(self) -> dict[str, Floats]:
        """For each track, a row per sample since the last call: the percent, and the alarm. The first call
        starts the record."""
        self._catch_up()
        recorded, self._recorded = self._recorded or {}, {}
        return {name: np.vstack(tables) for name, tables in recorded.items()}

    def saved(self) -> dict[str, Any]:
        self._catch_up()
        return {name: deepcopy(vars(track)) for name, track in self._tracks.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        """Call it once the method has its baselines back."""
        self._waiting.clear()
        self._tracks = {name: Track(**deepcopy(kept)) for name, kept in saved.items()}
        self._build()

    def take(self, samples: Floats) -> None:
        """`samples` has a row per sample: its time, the inputs and the readings."""
        if self._tracks:
            self._waiting += samples.tobytes()
            if len(self._waiting) >= 8 * BATCH * samples.shape[1]:
                self._catch_up()

    def _catch_up(self) -> None:
        if not self._waiting:
            return
        plant, waiting, self._waiting = self._shadow.plant, self._waiting, bytearray()
        samples = np.frombuffer(waiting).reshape(-1, 1 + len(plant.signals))
        table, fused = self._filter(samples)
        for (name, track), (reach, first, last) in zip(self._tracks.items(), self._places, strict=True):
            parameter, grid = plant.file.parameters[name], self._grids[name]
            rows = table[:, first:last] if grid else table[:, first:last] - (track.baseline[0], 0.0)
            read = (fused & reach != 0) & np.isfinite(rows).all(axis=1)
            before = math.nan if track.percent is None else track.percent, track.alarm
            results = track.judge(rows[read], grid, parameter.scale, parameter.departure_alarm or math.inf)
            if self._recorded is not None:
                self._recorded.setdefault(name, []).append(np.array([before, *results])[np.cumsum(read)])

    def _filter(self, samples: Floats) -> tuple[Floats, Any]:
        """For each sample, what `Track.judge` needs of each track, and a mask of the sensors it fused."""
        shadow, columns = self._shadow, self._shadow.columns
        sample, estimate = np.empty((1, samples.shape[1])), np.empty((columns.width, 1))
        kernel, work = shadow.attach(sample, estimate)
        report, n = estimate[columns.reading :, 0], len(columns.sensors)
        x, P, rows, masks = shadow.work.belief.x, shadow.work.belief.P, list[float](), []
        for sample[0] in samples:
            kernel(work)
            told, fused = report.tolist(), 0
            for j in range(n):
                reading, predicted, sd, verdict = told[j::n]
                # A delayed sensor's last reading is shown until the next one comes.
                if verdict in (FUSED, REJECTED) and (reading, predicted) != self._shown[j]:
                    self._shown[j], fused = (reading, predicted), fused | (verdict == FUSED) << j
                    outside = abs(reading - predicted) > self._gates[j] * sd
                    if outside or self._outside[j]:
                        self._set_run(j, self._outside[j] + 1 if outside else 0)
            masks.append(fused)
            for i, point in self._variables:
                rows += x.item(i), P.item(i, i), *point.tolist()
        return np.reshape(rows, (len(samples), self._places[-1][2])), np.array(masks, np.int64)

    def _set_run(self, j: int, outside: int) -> None:
        """Sensor j has been outside its gate this often in a row. After a burst, the gate stands open."""
        self._outside[j] = outside
        for each in self._shadow.copies:
            each.model.sensors[j].gate = math.inf if outside >= BURST else self._gates[j]

    def _build(self, fresh: str | None = None) -> None:
        """Keep the tracks whose baselines stand, and start the second filter from them."""
        parameters = self._method.plant.file.parameters
        watched = [name for name, parameter in parameters.items() if parameter.departure_alarm]
        kept, self._tracks = self._tracks, {}
        if not watched:
            return
        memory = self._method.memory()
        self._grids = {name: entry.grid for name, entry in memory.entries.items()}
        for name, entry in memory.entries.items():
            baseline, parameter = memory.baseline[entry.part], parameters[name]
            if np.isnan(baseline[0]):
                continue
            if name in watched:
                track = kept.get(name)
                stands = track and np.array_equal(track.baseline, baseline)
                self._tracks[name] = track if track and stands else self._track(memory, name, name == fresh)
            if name in watched or not (parameter.aging if entry.grid else parameter.drift):
                memory.mean[entry.part] = baseline
        if self._tracks:
            self._start(replace(memory, frozen=[]))

    def _track(self, memory: Memory, name: str, fresh: bool) -> Track:
        """Unless the baseline is `fresh`, its nodes' standard deviations are all that is known of it."""
        entry = memory.entries[name]
        baseline, sd = memory.baseline[entry.part].copy(), memory.baseline_sd[entry.part]
        cells = entry.grid.cells if entry.grid else np.zeros((1, 1), np.intp)
        if fresh:
            places = cells + entry.part.start
            own = memory.covariance[places[:, :, None], places[:, None, :]]
            blocks = shown_blocks(own, memory.margin[places])
        else:
            blocks = sd[cells][:, :, None] ** 2 * np.eye(cells.shape[1])
        visits = memory.visits[entry.values] + 1e-9
        usual = math.sqrt(np.average(baseline[: len(visits)] ** 2, weights=visits))
        usual = usual or self._method.plant.file.parameters[name].largest_sd or 1.0
        return Track(baseline, blocks, np.zeros(cells.shape), usual)

    def _start(self, memory: Memory) -> None:
        method, plant = self._method, self._method.plant
        # It takes the inputs as they come, since it would not learn how fast a meter's level wanders later.
        loads = {key: each for key, each in memory.disturbances.items() if not key.startswith("inputs.")}
        self._shadow = shadow = holding_maps(plant, replace(memory, disturbances=loads), 0, trusting=True)
        n, sensors = shadow.model.n_states, range(shadow.model.n_sensors)
        self._variables: list[tuple[int, Floats]] = []
        self._places: list[tuple[int, int, int]] = []  # each track's sensors, and its columns in `_filter`
        for name, track in self._tracks.items():
            parameter, i = plant.file.parameters[name], n + shadow.parameters.index(name)
            m, reach = (
                i - shadow.model.n_scalars,
                [j for j in sensors if method.model.sensors[j].reach >> i & 1],
            )
            point = shadow.work.maps.curves.here[m].point[: len(parameter.axes)] if m >= 0 else np.zeros(0)
            first = self._places[-1][2] if self._places else 0
            self._variables.append((i, point))
            self._places.append((sum(1 << j for j in reach), first, first + 2 + len(point)))
            wander = track.wander(parameter.scale, parameter.departure_alarm or math.inf)
            per_step = wander / min(map(self._steps_per_reading, reach), default=1.0)
            for each in shadow.copies:
                each.model.process_noise[i] = per_step
                each.model.drifts[i].start = each.model.drifts[i].final = math.sqrt(per_step / plant.step)
                for belief in (each.work.belief, each.work.prior):
                    belief.x[i] = track.offset + (track.baseline[0] if m < 0 else 0.0)
                    belief.P[i, :] = belief.P[:, i] = 0.0
                    belief.P[i, i] = max(track.variance, READINGS * wander)
        self._gates = [sensor.gate for sensor in plant.file.sensors.values()]
        self._outside, self._shown = [BURST for _ in sensors], [(math.nan, math.nan) for _ in sensors]
        if method.work.clock.started:  # it goes on from the estimator's time, states and held inputs
            written, columns = n - shadow.model.n_hidden, method.columns
            for each in shadow.copies:
                each.model.initial[:written] = method.work.belief.x[:written]
            inputs = method.work.report.estimate[columns.input : columns.reading]
            self._filter(np.array([[method.work.clock.newest, *inputs, *(math.nan for _ in sensors)]]))

    def _steps_per_reading(self, j: int) -> float:
        plant, work = self._method.plant, self._method.work
        counts, period = work.guard.sensors[j].counts, [*plant.file.sensors.values()][j].period
        seen = work.progress.steps / max(int(counts[FUSED] + counts[REJECTED]), 1)
        return max(period / plant.step if period else seen, 1.0)
