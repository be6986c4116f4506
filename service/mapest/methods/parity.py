"""The parity-space method: states and parameters from a sliding window, with no first guess."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import KeyProblem
from mapest.kernels import method_layouts as layout
from mapest.kernels.parity import run_parity
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods import native
from mapest.methods.base import Method, mask, point_at, refuse_maps, require_readings
from mapest.plant import Plant
from mapest.plant.linearity import is_linear
from mapest.support import tomlfile

TRIALS = 12
# Sizes of the inputs and states in made-up runs, tried in turn: the plant file does not tell their units.
SCALES = ((1, 1), (10, 1), (1e3, 1), (1e6, 1), (1e9, 1), (1, 1e-9), (1e-6, 1e-6))
TROUBLE = {
    layout.FILLING: "the window is not full of usable samples, so the last estimate is held",
    layout.UNEXCITED: "the window has no excitation, so the last estimate is held",
    layout.AMBIGUOUS: (
        "several solutions fit the window, so the last estimate is held; min and max may tell them apart"
    ),
}


class Parity(Method):
    WORKSPACE = layout.PARITY
    KERNEL = run_parity
    BUILD_TO_CHECK = True

    @classmethod
    def check(cls, plant: Plant) -> None:
        refuse_maps(plant)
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
        w, equations = self.w, plant.equations
        scheduling = (
            equations.reach(equations.by_key.values()) - plant.file.states.keys() - equations.named.keys()
        )
        w["needed"][: len(plant.signals)] = [name in scheduling for name in plant.signals]
        w["protect"], w["fixed"] = (
            False,
            mask(plant.variables, (name for name, p in plant.plain.items() if p.sd == 0)),
        )
        self.retune(plant)
        with tomlfile.blame(plant.path):
            self._set_window(self._choose_window())
        self.recall(self.prior())

    def retune(self, plant: Plant) -> None:
        super().retune(plant)
        w, sensors = self.w, plant.file.sensors.values()
        w["noisy"] = all(sensor.noise for sensor in sensors)
        w["weight"][: len(sensors)] = [1 / (sensor.noise or 1.0) if w["noisy"] else 1.0 for sensor in sensors]
        w["sensors"]["noise"] = np.maximum(w["sensors"]["noise"], 1e-200)
        w["scale"], w["useful"], random = 1.0, np.inf, np.random.default_rng(0)
        for i, parameter in enumerate(plant.plain.values(), len(plant.file.states)):
            width = parameter.max - parameter.min
            w["scale"][i] = parameter.sd or (width / 2 if width < np.inf else abs(w["initial"][i]) or 1.0)
            w["useful"][i], w["unguided"][i] = w["scale"][i], not parameter.sd and width == np.inf
            low, high = np.clip(
                w["initial"][i] + 2 * w["scale"][i] * np.array([-1, 1]), parameter.min, parameter.max
            )
            w["starts"][:, i] = low + (high - low) * (random.permutation(layout.STARTS) + 0.5) / layout.STARTS

    def _set_window(self, steps: int) -> None:
        self._history = np.full((steps + layout.PROLONGATION, len(self.plant.signals)), np.nan)
        point_at(self.w["history"], self._history)
        self.w["window"] = steps

    def _choose_window(self) -> int:
        """The fewest steps from which made-up runs of the plant give their own parameters back."""
        given, usual = self.plant.file.estimator.window, 2 * len(self.plant.variables) + 2
        # A plant that barely moves in one step needs a far longer window.
        lengths = [given] if given else [*range(1, usual + 1), *(n for n in (16, 32, 64, 128) if n > usual)]
        for scales in SCALES:
            solvable = []
            for steps in lengths:
                found = self._try_window(steps, scales)
                if found.count(layout.UNEXCITED) < TRIALS / 2:
                    solvable.append(steps)
                    if layout.AMBIGUOUS not in found or len(solvable) > layout.PROLONGATION:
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
        outcomes, random, estimates = [], np.random.default_rng(steps), np.empty((0, steps))
        for _ in range(TRIALS):
            trial = self.work.copy()
            trial[0]["noisy"], trial[0]["last"], trial[0]["inputs"]["low"], trial[0]["inputs"]["high"] = (
                False,
                self.w["initial"],
                -np.inf,
                np.inf,
            )
            trial[0]["sensors"]["low"], trial[0]["sensors"]["high"] = -np.inf, np.inf
            point_at(trial[0]["samples"], samples := self._made_up_run(steps, scales, random))
            point_at(trial[0]["estimates"], estimates)
            self.kernel(trial)
            del samples
            outcomes.append(
                int(trial[0]["outcome"]) if trial[0]["outcome"] != layout.FILLING else layout.UNEXCITED
            )
        return outcomes

    def _made_up_run(self, steps: int, scales: tuple[float, float], random: np.random.Generator) -> Floats:
        plant, w, n_states, n_inputs = (
            self.plant,
            self.w,
            len(self.plant.file.states),
            len(self.plant.file.inputs),
        )
        evaluate, n = native.PlantFunction(plant), len(plant.variables)
        point = np.where(
            [p.sd == 0 for p in plant.plain.values()],
            w["initial"][n_states:n],
            (w["initial"] + w["starts"][random.integers(layout.STARTS)])[n_states:n] / 2,
        )
        point, samples = (
            np.concatenate([scales[1] * random.uniform(-0.5, 0.5, n_states), point]),
            np.full((steps, 1 + len(plant.signals)), np.nan),
        )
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

    def memory(self) -> Memory:
        n, plain = len(self.plant.variables), slice(len(self.plant.file.states), len(self.plant.variables))
        values, sd = (
            (self.w["estimate"][plain], self.w["estimate"][n:][plain])
            if self.w["clock"]["started"]
            else (self.w["last"][plain], self.w["last_sd"][plain])
        )
        # Without noise a solution claims to be exact, which would keep a filter from ever learning.
        variance = np.maximum(sd, 1e-3 * self.w["scale"][plain]) ** 2
        return replace(self._remembered(), mean=values.copy(), covariance=np.diag(variance))

    def prior(self) -> Memory:
        prior, plain = (
            super().prior(),
            self.w["scale"][len(self.plant.file.states) : len(self.plant.variables)],
        )
        return replace(
            prior,
            covariance=np.diag(
                [scale**2 * (p.sd != 0) for scale, p in zip(plain, self.plant.plain.values(), strict=True)]
            ),
        )

    def recall(self, memory: Memory) -> None:
        w, n_states, n = self.w, len(self.plant.file.states), len(self.plant.variables)
        w["last"][:n] = w["values"][:n] = [*w["initial"][:n_states], *memory.mean]
        w["last_sd"][:n] = w["values"][n : 2 * n] = [
            *(s.sd or 1.0 for s in self.plant.file.states.values()),
            *np.sqrt(memory.covariance.diagonal()),
        ]
        self._resume(memory)

    def reasons(self) -> Iterator[str]:
        if trouble := TROUBLE.get(int(self.w["outcome"])):
            yield trouble

    def facts(self) -> dict[str, Any]:
        return {"window": int(self.w["window"])}
