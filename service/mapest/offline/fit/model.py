"""Passing a log through the plant's equations with given values, as a filter or as a simulation."""

import math
import threading
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import InputError, KeyProblem
from mapest.kernels.offline.ekf import FIX_STATES, REOPEN, SCORED, START
from mapest.maps import priors
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods.ekf import Ekf, Pass
from mapest.methods.needs import require, require_readings
from mapest.offline.fit.steps import Steps
from mapest.plant import Plant
from mapest.plant.signals import Signal
from mapest.support import tomlfile

RESETTLE = 20  # readings that set the states after a gap, when the first states are fitted


class Model:
    """A plant and a log. Its *unknowns* are the first states, then a memory's vector. Safe across threads.

    With several logs, each state's part has a value for each log, and `n_states` counts them all.
    """

    def __init__(self, plant: Plant, steps: Steps, learning: bool = True) -> None:
        """If the log is there to be learned from, each parameter's `learn_when` is obeyed."""
        with tomlfile.blame(plant.path):
            if plant.file.estimator.method == "arx":
                raise KeyProblem(
                    "estimator.method", '"arx" has no equations to work with; use "mapest replay"'
                )
            require_readings(plant)
            require(plant, "parameters", "sd")
        self.plant, self.steps, self._given = plant, steps, (steps, learning)
        self.prior = Memory.prior(plant)
        self.spans, logs = steps.seams.spans(steps.t), len(steps.seams.names)
        self.n_states = n = len(plant.file.states) * logs
        self.parts = {name: slice(i * logs, (i + 1) * logs) for i, name in enumerate(plant.file.states)}
        self.parts |= {
            name: slice(e.part.start + n, e.part.stop + n) for name, e in self.prior.entries.items()
        }
        states = [(state, i in self.spans) for state in plant.file.states.values() for i in range(logs)]
        self.start = np.array([state.initial for state, _ in states] + list(self.prior.mean))
        self.sd = np.array(
            [(state.sd or 0.0) * present for state, present in states]
            + list(np.sqrt(self.prior.covariance.diagonal()))
        )
        self.low, self.high = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        for name, part in self.parts.items():
            entry = plant.file.states.get(name) or plant.file.parameters[name].internal
            count = logs if name in plant.file.states else 1
            values = slice(
                part.start,
                part.start + (priors.grid_of(plant.maps[name]).n_nodes if name in plant.maps else count),
            )
            self.low[values], self.high[values] = entry.min, entry.max
        spreads = [np.nanstd(column) if np.isfinite(column).any() else 0.0 for column in steps.readings.T]
        noises = [sensor.fixed_noise or 0.0 for sensor in plant.file.sensors.values()]
        self.spread = np.array(
            [spread or noise or 1.0 for spread, noise in zip(spreads, noises, strict=True)]
        )
        self._stated_noise = np.where(noises, noises, 1e-3 * self.spread)
        self.noise = np.hypot(self._stated_noise, [s.coarseness for s in plant.file.sensors.values()])
        """Each sensor's, with its rounding and holding. For one that is an expression, its usual value."""
        self.needed = 0
        """If the plant file's `substeps` were too few for some pass, how many would do; otherwise 0."""
        self._local = threading.local()
        self._rows: dict[tuple[int | None, bool], Floats] = {}
        self._blocked = np.zeros(len(steps), dtype=np.int64)
        self._await_dead_times()
        if plant.equations.uses:
            self._leave_out_unused()
        if learning and plant.equations.conditions:
            self._obey_conditions()
        if plant.equations.noises:
            variance = self.filtered(self.start).variance
            for j, name in enumerate(plant.file.sensors):
                if name in plant.equations.noises and (known := variance[j][np.isfinite(variance[j])]).size:
                    self.noise[j] = np.sqrt(np.median(known))

    def _await_dead_times(self) -> None:
        """Leave out the readings after each start that rest on what happened before it."""
        plant, steps, readings = self.plant, self.steps, self.steps.readings.copy()

        def longest(signals: Iterable[Signal]) -> int:
            return math.ceil(max(map(plant.written.longest, signals), default=0.0) / plant.step)

        driving = longest(plant.file.inputs.values())
        since = (
            np.arange(len(steps))
            - steps.starts[np.searchsorted(steps.starts, np.arange(len(steps)), "right") - 1]
        )
        for j, sensor in enumerate(plant.file.sensors.values()):
            readings[since < driving + longest([sensor]), j] = np.nan
        if np.isfinite(steps.readings).any() and not np.isfinite(readings).any():
            raise InputError(
                f"{plant.path}: delay: the log ends before the longest dead time has passed; "
                "use a longer log, or lower the max of a dead time that is learned or varies"
            )
        self.steps = replace(steps, readings=readings)
        self._reopens = np.flatnonzero((since == driving) & (driving > 0))

    def _leave_out_unused(self) -> None:
        """Like the conditions below, each `use_when` is judged once."""
        unused = self.filtered(self.start, variables=True).unmet[1].astype(np.int64)
        left_out = unused[:, None] >> np.arange(len(self.plant.file.sensors)) & 1
        self.steps = replace(self.steps, readings=np.where(left_out, np.nan, self.steps.readings))
        self._rows.clear()
        if not np.isfinite(self.steps.readings).any():
            name = next(iter(self.plant.equations.uses))
            raise InputError(f"{self.plant.path}: sensors.{name}.use_when: is never true in this log")

    def _obey_conditions(self) -> None:
        """Find the steps in which a parameter may not learn. Readings that can teach nothing are left out.

        The conditions are judged once, with the first guesses and the filtered states.
        """
        self._blocked = self.filtered(self.start, variables=True).unmet[0].astype(np.int64)
        parameters = (self.plant.plain | self.plant.maps).values()
        k = np.arange(len(self.steps))
        for i, parameter in enumerate(parameters):
            if parameter.learn_after:  # it counts from the first step in which the condition holds
                since = k - np.maximum.accumulate(np.where(self._blocked >> i & 1, k + 1, 0))
                self._blocked |= (since * self.plant.step < parameter.learn_after).astype(np.int64) << i
        free, before = (
            sum(1 << i for i, p in enumerate(parameters) if p.largest_sd),
            np.append(0, self._blocked[:-1]),
        )
        useless = (self._blocked | before * bool(self.n_states)) & free == free
        if free and useless.all():
            name = next(iter(self.plant.equations.conditions))
            raise InputError(f"{self.plant.path}: parameters.{name}.learn_when: is never true in this log")
        self.steps = replace(self.steps, readings=np.where(useless[:, None], np.nan, self.steps.readings))
        # The model may be wrong while a condition is false, so the states are not trusted after that.
        self._reopens = np.union1d(self._reopens, np.flatnonzero(before & ~self._blocked & free))
        self._rows.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.plant.data, self.plant.path, self.plant.method_override, *self._given)

    def filtered(
        self,
        unknowns: Floats,
        augmented: Collection[str] = (),
        variables: bool = False,
        held: Floats | None = None,
        narrowing: float = 1.0,
    ) -> Pass:
        """The EKF on the states and the `augmented` parameters, with the plant file's noises.

        While a parameter may not learn, it has its value from `held`. The `sd` and `drift` of the
        augmented parameters are multiplied by `narrowing`.
        """
        uncertain = [*self.plant.file.states, *augmented]
        return self._pass(self._table(None, False), unknowns, held, uncertain, True, variables, narrowing)

    def simulated(
        self, unknowns: Floats, settle: int = 0, variables: bool = False, held: Floats | None = None
    ) -> Pass:
        """A free run. With `settle`, that many readings set the states first, and again after each gap."""
        uncertain = list(self.plant.file.states) if settle else []
        return self._pass(
            self._table(settle or RESETTLE, not settle), unknowns, held, uncertain, bool(settle), variables
        )

    @property
    def unseen_settle(self) -> int:
        """The `settle` for rows that no fit has seen. A log that is held out has no fitted first states."""
        return RESETTLE if self.steps.seams.several else 0

    def first_states(self, log: int) -> slice:
        """Where this log's are among the unknowns."""
        return slice(log, self.n_states, len(self.steps.seams.names))

    def free_steps(self, settle: int) -> Floats:
        """Whether each step runs free, when `settle` readings set the states."""
        return np.maximum(self._table(settle or RESETTLE, not settle)[:, SCORED], float(not self.n_states))

    def _table(self, settle: int | None, exact_start: bool) -> Floats:
        if (settle, exact_start) not in self._rows:
            steps, marks = self.steps, np.zeros(len(self.steps))
            marks[self._reopens], marks[steps.starts] = REOPEN, START
            read, firsts = np.flatnonzero(np.isfinite(steps.readings).any(axis=1)), np.flatnonzero(marks)
            exact = {rows.start for rows in self.spans.values() if exact_start}
            for first, end in zip(firsts, [*firsts[1:], len(steps)], strict=True):
                settling = read[np.searchsorted(read, first) :][: settle or 0]
                fixed = first + 1 if first in exact else settling[-1] + 1 if len(settling) else end
                marks[fixed : min(fixed + 1, end)] = FIX_STATES
            last = np.maximum.accumulate(np.where(marks > 0, np.arange(len(marks)), 0))
            self._rows[settle, exact_start] = np.column_stack(
                [
                    marks,
                    self._blocked,
                    marks[last] == FIX_STATES,
                    steps.seams.own(steps.t),
                    steps.sensed,
                    steps.readings,
                    steps.driving,
                ]
            )
        return self._rows[settle, exact_start]

    def _pass(
        self,
        rows: Floats,
        unknowns: Floats,
        held: Floats | None,
        uncertain: list[str],
        filtering: bool,
        details: bool,
        narrowing: float = 1.0,
    ) -> Pass:
        if not hasattr(self._local, "ekf"):
            self._local.ekf = Ekf(self.plant, self._stated_noise)
        ekf: Ekf = self._local.ekf
        spans, runs = self.spans, []
        if set(uncertain) - self.plant.file.states.keys():  # what the filter learns goes on to the next log
            spans = {min(spans): slice(None)}
        for log, span in spans.items():
            values, others = (
                np.concatenate([vector[self.first_states(log)], vector[self.n_states :]])
                for vector in (unknowns, unknowns if held is None else held)
            )
            runs.append(ekf.run(rows[span], values, others, uncertain, filtering, details, narrowing))
        run = runs[0] if len(runs) == 1 else _in_a_row(runs)
        if run.needed > self.needed:
            self.needed = run.needed
        return run


def _in_a_row(runs: list[Pass]) -> Pass:
    arrays = zip(*((run.predicted, run.variance, run.variables, run.unmet) for run in runs), strict=True)
    predicted, variance, variables, unmet = map(np.hstack, arrays)
    return Pass(predicted, variance, variables, unmet, max(run.needed for run in runs))


def _rebuild(data: dict[str, Any], path: Any, method: str | None, steps: Steps, learning: bool) -> Model:
    return Model(Plant(data, path, method), steps, learning)
