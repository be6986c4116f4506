"""The parity-space method: states and parameters from a sliding window, with no first guess."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mapest.errors import KeyProblem
from mapest.findings import Finding
from mapest.kernels.parity.records import AMBIGUOUS, FILLING, PROLONGATION, STARTS, UNEXCITED
from mapest.kernels.parity.stepping import ParityWork, run_parity
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods.base import Method
from mapest.methods.function import PlantFunction
from mapest.methods.needs import refuse_keys, refuse_maps, require_readings
from mapest.plant import Plant
from mapest.plant.linearity import is_linear
from mapest.support import tomlfile

TRIALS = 12
# Sizes of the inputs and states in made-up runs, tried in turn: the plant file does not tell their units.
SCALES = ((1, 1), (10, 1), (1e3, 1), (1e6, 1), (1e9, 1), (1, 1e-9), (1e-6, 1e-6))
TROUBLE = {
    FILLING: "the window is not full of usable samples, so the last estimate is held",
    UNEXCITED: "the window has no excitation, so the last estimate is held",
    AMBIGUOUS: (
        "several solutions fit the window, so the last estimate is held; min and max may tell them apart"
    ),
}


class Parity(Method[ParityWork]):
    WORKSPACE = ParityWork
    KERNEL = run_parity
    BUILD_TO_CHECK = True

    @classmethod
    def check(cls, plant: Plant) -> None:
        refuse_maps(plant)
        refuse_keys(plant, taken=("inputs.wraps",))
        require_readings(plant)
        for key, expression in plant.equations.by_key.items():
            if key.endswith(".rate"):
                raise KeyProblem(key, 'method "parity" needs discrete equations: write "next"')
            if key.endswith(".learn_when"):
                raise KeyProblem(key, 'method "parity" finds windows without excitation by itself; remove it')
            if key.endswith((".next", ".reads")) and not is_linear(expression, plant.equations):
                raise KeyProblem(
                    key,
                    'method "parity" needs it linear in the states; '
                    "a sensor's name may stand for a measured one",
                )

    @classmethod
    def structure(cls, plant: Plant) -> dict[str, Any]:
        return {"estimator.window": plant.file.estimator.window} | {
            f"parameters.{n}.sd": 0 for n, p in plant.plain.items() if p.sd == 0
        }

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        parity, equations = self.work.parity, plant.equations
        scheduling = (
            equations.reach(equations.by_key.values()) - plant.file.states.keys() - equations.named.keys()
        )
        parity.needed[: len(plant.signals)] = [name in scheduling for name in plant.signals]
        parity.fixed = self._mask_of([name for name, p in plant.plain.items() if p.sd == 0])
        self.model.protect = self.model.predicts = False
        self._plain = slice(self.model.n_states, self.model.n_variables)
        self._tune()
        with tomlfile.blame(plant.path):
            self._set_window(self._choose_window())
        self.recall(self.prior())

    def _tune(self) -> None:
        super()._tune()
        parity, sensors = self.work.parity, self.plant.file.sensors.values()
        parity.noisy = all(sensor.noise for sensor in sensors)
        parity.weight[: len(sensors)] = [1 / (s.fixed_noise or 1.0) if parity.noisy else 1.0 for s in sensors]
        parity.scale[:], parity.useful[:], random = 1.0, np.inf, np.random.default_rng(0)
        for i, parameter in enumerate(self.plant.plain.values(), self.model.n_states):
            width, initial = parameter.max - parameter.min, self.model.initial[i]
            scale = parameter.sd or (width / 2 if width < np.inf else abs(initial) or 1.0)
            parity.scale[i] = parity.useful[i] = scale
            parity.unguided[i] = not parameter.sd and width == np.inf
            low, high = np.clip(initial + 2 * scale * np.array([-1, 1]), parameter.min, parameter.max)
            parity.starts[:, i] = low + (high - low) * (random.permutation(STARTS) + 0.5) / STARTS
        for values in (parity.last, self.work.report.values):
            self._bound(values, self.model.n_variables)

    def _set_window(self, steps: int) -> None:
        self._history = np.full((steps + PROLONGATION, len(self.plant.signals) + 1), np.nan)
        self.work.parity.history.point_at(self._history)
        self.work.parity.window = steps

    def _choose_window(self) -> int:
        """The fewest steps from which made-up runs of the plant give their own parameters back."""
        given, usual = self.plant.file.estimator.window, 2 * len(self.plant.variables) + 2
        # A plant that barely moves in one step needs a far longer window.
        lengths = [given] if given else [*range(1, usual + 1), *(n for n in (16, 32, 64, 128) if n > usual)]
        for scales in SCALES:
            solvable = []
            for steps in lengths:
                found = self._try_window(steps, scales)
                if found.count(UNEXCITED) < TRIALS / 2:
                    solvable.append(steps)
                    if AMBIGUOUS not in found or len(solvable) > PROLONGATION:
                        return steps
            if solvable:
                return solvable[-1]
        if given:
            raise KeyProblem(
                "estimator.window",
                f"{given} steps cannot determine the states and parameters; leave the key out",
            )
        raise KeyProblem(
            "estimator.method",
            '"parity" finds no window that determines the states and parameters. '
            "See whether each shows in a sensor, and give the inputs their valid range",
        )

    def _try_window(self, steps: int, scales: tuple[float, float]) -> list[int]:
        self._set_window(steps)
        outcomes, random = [], np.random.default_rng(steps)
        for _ in range(TRIALS):
            trial, samples = self.work.copy(), self._made_up_run(steps, scales, random)
            trial.parity.noisy, trial.parity.last[:] = False, self.model.initial
            for spec in trial.model.inputs[: self.model.n_inputs]:
                spec.low, spec.high = -np.inf, np.inf
            for sensor in trial.model.sensors[: self.model.n_sensors]:
                sensor.low, sensor.high = -np.inf, np.inf
            trial.samples.point_at(samples)
            self._kernel()(trial.pointer)
            outcomes.append(UNEXCITED if trial.parity.outcome == FILLING else trial.parity.outcome)
        return outcomes

    def _made_up_run(self, steps: int, scales: tuple[float, float], random: np.random.Generator) -> Floats:
        plant, n_states, n_inputs = self.plant, self.model.n_states, self.model.n_inputs
        evaluate, initial = PlantFunction(plant), self.model.initial[self._plain]
        elsewhere = (initial + self.work.parity.starts[random.integers(STARTS), self._plain]) / 2
        parameters = np.where([p.sd == 0 for p in plant.plain.values()], initial, elsewhere)
        point = np.concatenate([scales[1] * random.uniform(-0.5, 0.5, n_states), parameters])
        samples = np.full((steps, 1 + len(plant.signals)), np.nan)
        for signals in samples[:, 1:]:
            signals[:n_inputs] = [
                random.uniform(
                    *(s.valid if np.isfinite(s.valid).all() else (0.1 * scales[0], 0.9 * scales[0]))
                )
                for s in plant.file.inputs.values()
            ]
            for j in range(len(plant.file.sensors)):
                signals[n_inputs + j] = evaluate(1 + j, point[:, None], signals)[0, 0]
            point[:n_states] = evaluate(0, point[:, None], signals)[:n_states, 0]
        return samples

    def _variances(self, sd: Floats) -> Floats:
        return np.diag(sd**2 * [parameter.sd != 0 for parameter in self.plant.plain.values()])

    def memory(self) -> Memory:
        parity, values = self.work.parity, self.work.report.estimate
        values, sd = (
            (values, values[self.model.n_variables :])
            if self.work.clock.started
            else (parity.last, parity.last_sd)
        )
        # Without noise a solution claims to be exact, which would keep a filter from ever learning.
        covariance = self._variances(np.maximum(sd[self._plain], 1e-3 * parity.scale[self._plain]))
        return replace(self._remembered(), mean=values[self._plain].copy(), covariance=covariance)

    def prior(self) -> Memory:
        return replace(super().prior(), covariance=self._variances(self.work.parity.scale[self._plain]))

    def _restart(self) -> None:
        super()._restart()
        self._hold(
            slice(self.model.n_states),
            self.model.initial[: self.model.n_states],
            [s.sd or 1.0 for s in self.plant.file.states.values()],
        )

    def _load(self, memory: Memory) -> None:
        self._hold(self._plain, memory.mean, np.sqrt(memory.covariance.diagonal()))

    def _hold(self, part: slice, values: ArrayLike, sd: ArrayLike) -> None:
        """Make these the last estimate of some variables."""
        parity, reported = self.work.parity, self.work.report.values
        parity.last[part] = reported[part] = values
        parity.last_sd[part] = reported[self.model.n_variables :][part] = sd

    def findings(self) -> Iterator[Finding]:
        if trouble := TROUBLE.get(self.work.parity.outcome):
            yield Finding("undetermined", None, None, trouble)

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"window": self.work.parity.window}
