"""Forecasts: the filter's own prediction, step after step, on a copy of its workspace.

The copy is put into the joint form, in which a map's error is the same at every step, and its covariance gets
the margins of the shown bands. The kernel predicts a reading only if there is one, so the copy gets stand-ins
that its gate never lets through.

With no readings to hold them, sigma points would spread to where the plant is unstable, and drag the mean
away. So the copy runs with every standard deviation shrunk, which linearises the plant along its free run.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mapest.errors import InputError
from mapest.kernels.derived.records import SOLVED
from mapest.kernels.filter.belief import size_of
from mapest.kernels.filter.disturbances import drop_extra, level_of
from mapest.kernels.frame.delays import whole_steps
from mapest.kernels.frame.signals import hold_age, seconds_of
from mapest.kernels.frame.timeline import DRIVING, INPUT_CELLS
from mapest.kernels.protection.rivals import stop_all
from mapest.kernels.runtime.records import Table
from mapest.kernels.step.report import FAULT
from mapest.maps.map import Floats
from mapest.methods.base import Method
from mapest.methods.buffers import spans_of
from mapest.methods.kalman import Kalman
from mapest.methods.native import call_equations
from mapest.plant import Plant

BURST = 1 << 14  # steps per kernel call, so that Ctrl-C is heard
SHRINK = 2.0**-5  # of the standard deviations


class Moment(NamedTuple):
    """A copy of all that a forecast starts from."""

    tuning: tuple[Plant, int, int]
    places: list[int]  # the address in the copy for each of the pieces
    pieces: list[bytes]  # of the workspace
    cap: Floats  # the variances of the maps before any data
    past: Floats  # the inputs that are still within their dead time
    origin: float | None  # the time of step 0, if there has been a sample


class Forecaster:
    """It only reads the method. Making one takes a while, and may be done on another thread."""

    def __init__(self, method: Method[Any]) -> None:
        if not isinstance(method, Kalman):
            raise InputError(
                f'method "{method.plant.file.estimator.method}" cannot forecast; '
                'only "dual", "joint" and "standard" can'
            )
        self._method, self._copy = method, Kalman(plant := method.plant)
        self._spans = [spans_of([each.work, self._copy.work], False) for each in method.copies[:2]]
        self._kernel = method._kernel()
        file, equations = plant.system.file, plant.system.equations
        read = equations.reach(equations.by_key.values()) - {*file.states, *file.parameters, *equations.named}
        self._fed_back = [j for j, name in enumerate(file.sensors) if name in read]

    def begin(self, inputs: Floats, burst: int = BURST, t: float = 0.0) -> Callable[[], dict[str, Floats]]:
        """A forecast in two parts, for inputs with a row per step in which NaN holds. This part only copies.

        The function that it returns does the rest, on any thread but one at a time, while the estimator goes
        on. It keeps Python's lock for `burst` steps at a time. Before any sample, `t` is the first time.
        """
        method, work = self._method, self._method.work
        self._check(inputs)
        present, earlier, since = self._moment(0), None, inputs[:0]
        if work.clock.started and work.rewind.anchored and not work.rewind.rest and self._delayed():
            # The next readings of a sensor with a dead time tell of steps that are past already.
            earlier, rows = self._moment(1), _copy_of(work.rewind.rows)
            steps = np.arange(method.copies[1].work.progress.index + 1, work.progress.index)
            since = rows[steps % len(rows), DRIVING::INPUT_CELLS][:, : inputs.shape[1]]

        def finish() -> dict[str, Floats]:
            before = [self._run(earlier, since, burst, t)] if earlier else []
            return self._table(np.hstack([*before, self._run(present, inputs, burst, t)]), len(inputs))

        return finish

    def _check(self, inputs: Floats) -> None:
        method = self._method
        for i, (name, column) in enumerate(zip(method.columns.inputs, inputs.T, strict=True)):
            spec = method.model.inputs[i]
            if (wrong := np.isinf(column) | (column < spec.low) | (column > spec.high)).any():
                row = np.argmax(wrong)
                raise InputError(f'"{name}" is {column[row]:g} in row {row}, which is not a valid value')
            if method.work.signals.unknown >> i & 1 and np.isnan(column[:1]).any():
                raise InputError(f'"{name}" has had no value yet, so the forecast needs one in its first row')

    def _delayed(self) -> list[int]:
        return [j for j, sensor in enumerate(self._method.plant.file.sensors.values()) if sensor.delay]

    def _moment(self, role: int) -> Moment:
        """Of the present workspace, or of the one that trails it."""
        work = self._method.work
        pieces = [ctypes.string_at(source, length) for source, _, length in self._spans[role]]
        places = [target for _, target, _ in self._spans[role]]
        origin = work.clock.origin if work.clock.started else None
        cap = work.model.cap[: work.model.n_coefficients].copy()
        return Moment(self._method.tuning(), places, pieces, cap, _copy_of(work.signals.past), origin)

    def _run(self, moment: Moment, inputs: Floats, burst: int, t: float) -> Floats:
        """A column of estimates for the moment's own step, if it has one, and for each row."""
        copy, work, columns = self._copy, self._copy.work, self._copy.columns
        _load(copy, moment)
        _take_inputs_as_given(copy)
        _join(copy)
        _shrink(copy)
        _ignore_readings(copy)
        sensors, own = copy.plant.file.sensors.values(), moment.origin is not None
        samples = np.full((own + len(inputs), 1 + len(copy.plant.signals)), np.nan)
        samples[:1, 0], samples[own:, 1 : 1 + inputs.shape[1]] = work.progress.t if own else t, inputs
        samples[:, 1 + inputs.shape[1] :] = [np.mean(sensor.wraps or 0.0) for sensor in sensors]
        for j in self._delayed():
            hold_age(copy.model, work.signals, j, _age(copy, j))
        burst, parts = 1 if self._fed_back else burst, [np.empty((columns.width, 0))]
        for first in range(0, len(samples), burst):
            work.samples.point_at(batch := samples[first : first + burst])
            work.estimates.point_at(part := np.empty((columns.width, len(batch))))
            self._kernel(work.pointer)
            parts.append(part)
            for j in self._fed_back:  # an equation that names a sensor gets its prediction
                if np.isfinite(predicted := part[columns.predicted + j, 0]):
                    work.signals.held[inputs.shape[1] + j] = predicted
        estimates = np.hstack(parts)
        estimates[columns.sd : columns.offset] /= SHRINK
        estimates[columns.innovation_sd : columns.verdict] /= SHRINK
        for k, name in enumerate(columns.outputs, columns.solved - len(columns.outputs)):
            i = columns.names.index(name)
            estimates[np.ix_([i, columns.sd + i], estimates[k] != SOLVED)] = np.nan
        broken = np.logical_or.accumulate(estimates[columns.status] == FAULT)
        estimates[: columns.t, broken] = estimates[columns.predicted :, broken] = np.nan
        return estimates

    def _table(self, estimates: Floats, count: int) -> dict[str, Floats]:
        """The last `count` steps are those of the forecast."""
        copy, columns, steps = self._copy, self._copy.columns, np.arange(estimates.shape[1])
        ahead = slice(len(steps) - count, None)
        table = {"t": estimates[columns.t, ahead]}
        for name in (*copy.plant.file.states, *columns.outputs):
            i = columns.names.index(name)
            table[name], table[f"{name}_sd"] = estimates[i, ahead], estimates[columns.sd + i, ahead]
        for j, name in enumerate(columns.sensors):
            told: Floats = steps.astype(float) - _age(copy, j)
            if count and copy.model.varying_sensors >> j & 1:
                told = _departures(copy, j, estimates[columns.input : columns.reading].T)
            for field in ("predicted", "innovation_sd"):
                column = estimates[getattr(columns, field) + j]
                table[f"{name}.{field}"] = (
                    np.interp(told[ahead], steps, column, np.nan) if count else column[:0]
                )
        return table


def _copy_of(table: Table) -> Floats:
    content = bytearray(ctypes.string_at(table.address, 8 * table.rows * table.columns))
    return np.frombuffer(content).reshape(table.rows, table.columns)


def _load(copy: Kalman, moment: Moment) -> None:
    work, clock = copy.work, copy.work.clock
    copy.model.protect, (copy.plant, _, copy.model.pinned) = True, moment.tuning
    copy._tune()
    copy.model.cap[: len(moment.cap)] = moment.cap
    for place, piece in zip(moment.places, moment.pieces, strict=True):
        ctypes.memmove(place, piece, len(piece))
    work.signals.past.point_at(moment.past)
    clock.clear()
    clock.step, work.progress.failed, work.progress.failing = copy.plant.step, False, 0
    if moment.origin is not None:
        clock.started, clock.origin, clock.newest = True, moment.origin, work.progress.t
        clock.index, clock.first = work.progress.index, work.progress.first


def _join(copy: Kalman) -> None:
    """Tie the maps to the filter, and put what the bands add to its variances into the covariance itself."""
    model, belief, maps, bands = copy.model, copy.work.belief, copy.work.maps, copy.work.honesty.bands
    n, size, Z = size_of(model, belief), model.n_coefficients, copy._Z
    copy._of_maps.pending().complete(Z)
    maps.n_downdates, maps.aged[:size] = 0, 0.0
    for course in maps.courses[: model.n_maps]:
        course.aged = 0.0
    C = maps.curves.C[:n, :size] * maps.coupled
    S = np.block([[belief.P[:n, :n], C], [C.T, Z]])
    maps.coupled |= model.persistence > 0

    def add_maps_to_offsets(sign: float) -> None:
        for i, at in enumerate(maps.curves.at[: model.n_maps * maps.coupled], model.n_scalars):
            nodes, c = n + at.index[: at.n], sign * at.c[: at.n]
            S[i] += c @ S[nodes]
            S[:, i] += S[:, nodes] @ c

    margin, of_nodes = bands.margin[: model.n_variables], bands.margin[model.n_variables :][:size]
    if margin.any() or of_nodes.any():
        add_maps_to_offsets(-1)
        S[range(len(margin)), range(len(margin))] += margin**2
        for chart in model.charts[: model.n_maps]:  # a map's margin does not average out between its nodes
            part, nodes = slice(n + chart.first, n + chart.last), of_nodes[chart.first : chart.last]
            S[part, part] += np.outer(nodes, nodes)
        add_maps_to_offsets(1)
    margin[:], of_nodes[:], Z[:] = 0.0, 0.0, S[n:, n:]
    for each, curves in ((belief, maps.curves), (copy.work.prior, maps.prior)):
        each.x[:n], each.P[:n, :n], each.unseeded = belief.x[:n], S[:n, :n], belief.unseeded
        curves.z[:size], curves.C[:n, :size] = maps.curves.z[:size], S[:n, n:]


def _take_inputs_as_given(copy: Kalman) -> None:
    """A planned input has no jitter to filter out."""
    model, work = copy.model, copy.work
    for k in range(model.n_meters):
        for belief, curves in ((work.belief, work.maps.curves), (work.prior, work.maps.prior)):
            drop_extra(model, belief, curves, level_of(model, k))
    work.prior.extras = work.belief.extras


def _shrink(copy: Kalman) -> None:
    model, work, size = copy.model, copy.work, copy.model.n_coefficients
    n = size_of(model, work.belief)
    for disturbance in work.belief.disturbances[:n]:
        disturbance.noise *= SHRINK**2
    variances = [copy._Z, model.process_noise, model.initial_variance]
    variances += [
        work.belief.P[:n],
        work.prior.P[:n],
        work.maps.curves.C[:n, :size],
        work.maps.prior.C[:n, :size],
    ]
    for array in (*variances, model.cap[:size]):
        array *= SHRINK**2
    for drift in model.drifts[model.n_states : model.n_variables]:
        drift.start, drift.final = SHRINK * drift.start, SHRINK * drift.final
    for chart in model.charts[: model.n_maps]:
        chart.aging *= SHRINK**2
    for errors in work.honesty.sensors[: model.n_sensors]:
        errors.scale *= SHRINK**2


def _ignore_readings(copy: Kalman) -> None:
    """No reading is fused or holds anything up, and the inputs are taken as they are given."""
    model, work = copy.model, copy.work
    model.protect, model.adapt, model.seeks, model.frozen = False, False, False, model.parameters
    stop_all(work.rivals)
    work.referee.accepted = work.signals.suspect = work.signals.blind = 0
    work.guard.clear()
    work.signals.distances[:] = np.inf
    for sensor in model.sensors[: model.n_sensors]:
        sensor.gate, sensor.low, sensor.high, sensor.reach = np.nan, -np.inf, np.inf, 0
    for source in work.signals.sources[: model.n_inputs]:
        source.clear()
        source.magnitude.largest = np.inf


def _age(copy: Kalman, j: int) -> int:
    """The whole steps of sensor j's dead time, unless that varies."""
    model = copy.model
    seconds = seconds_of(model, model.sensors[j].delay, copy.work.report.estimate)
    return 0 if model.varying_sensors >> j & 1 else whole_steps(seconds, model.step)


def _departures(copy: Kalman, j: int, inputs: Floats) -> Floats:
    """For each row of inputs, the step at which the plug flow that reaches sensor j then had set out."""
    model, steps = copy.model, np.arange(len(inputs), dtype=float)
    seconds = np.empty((len(inputs), 1))
    for row, out in zip(inputs.copy(), seconds, strict=True):
        arguments = out, row, model.constants, out, 1, model.finder, model, out
        call_equations(model.passages, model.n_inputs + j, *arguments)
    paces = np.nan_to_num(model.step / np.maximum(seconds[:-1, 0], 1e-6 * model.step))
    covered = np.append(0.0, np.cumsum(paces))
    longest = model.sensors[j].delay.seconds / model.step
    departures = np.maximum(np.interp(covered - 1, covered, steps, -1.0), steps - longest)
    return np.asarray(np.rint(departures) if model.sensors[j].cycle else departures)
