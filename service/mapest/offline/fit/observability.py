"""The linear observability test of Backi, Gravdahl and Skogestad, at many operating points."""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from mapest.maps.map import Floats
from mapest.methods.function import PlantFunction
from mapest.offline.fit.steps import Steps
from mapest.plant import Plant
from mapest.plant.expressions import TIME
from mapest.plant.parameter import Parameter

TRIALS = 24
MOSTLY = 0.75  # share of the operating points that must pass; at some, a dead zone may hide a parameter
NUDGE = 1e-5
TOLERANCE = 1e-7
HORIZON = 1000  # steps over which time() is tried, if there is no log


class Observability:
    """Tests which parameters are observable. A map counts as one: its value at the operating point."""

    def __init__(self, plant: Plant, steps: Steps | None = None) -> None:
        self._plant = plant
        self._function = PlantFunction(plant)
        random = np.random.default_rng(0)
        self._points = [self._operating_point(random, steps) for _ in range(TRIALS)]
        with np.errstate(all="ignore"):
            trials = [self._linearise(*point) for point in self._points]
        self._jacobians = [pair for pair in trials if all(np.isfinite(matrix).all() for matrix in pair)]

    @property
    def tested(self) -> bool:
        """False if the equations gave no finite result at any point that was tried."""
        return bool(self._jacobians)

    def passes(self, parameters: Collection[str] = ()) -> bool:
        """Whether the states, augmented with these parameters, are observable."""
        keep = self._with_states(parameters)
        full = [_rank(A[np.ix_(keep, keep)], C[:, keep]) == len(keep) for A, C in self._jacobians]
        return self.tested and sum(full) >= MOSTLY * len(full)

    def shows(
        self, wanted: Collection[str], parameters: Collection[str], sensors: Collection[str]
    ) -> NDArray[np.bool_]:
        """For each operating point, whether these sensors determine the wanted variables, if the states and
        these parameters are unknown. They do if reading those variables too would add nothing."""
        plant, keep, shown = self._plant, self._with_states(parameters), []
        rows = [j for j, name in enumerate(plant.file.sensors) if name in sensors]
        direct = np.eye(len(plant.variables))[[plant.variables.index(name) for name in wanted]]
        for A, C in self._jacobians:
            A, C = A[np.ix_(keep, keep)], C[np.ix_(rows, keep)]
            shown.append(_rank(A, C) == _rank(A, np.vstack([C, direct[:, keep]])))
        return np.array(shown, dtype=bool)

    def _with_states(self, parameters: Collection[str]) -> list[int]:
        states = self._plant.file.states
        return [i for i, name in enumerate(self._plant.variables) if name in states or name in parameters]

    def largest_set(self, preferred: Iterable[str]) -> list[str]:
        """A largest set of parameters that is observable together with the states.

        The test is one of linear independence, so it is enough to add each parameter in turn if the set still
        passes.
        """
        chosen: list[str] = []
        for name in preferred:
            chosen += [name] * self.passes([*chosen, name])
        return chosen

    def fastest_rate(self) -> float:
        """The inverse of the shortest time constant at the first guess: the median over the signals tried."""
        rated = [i for i, state in enumerate(self._plant.file.states.values()) if state.rate is not None]
        with np.errstate(all="ignore"):
            trials = [
                self._linearise(self._first_guess(), scale, signals)[0][np.ix_(rated, rated)]
                for _, scale, signals in self._points
            ]
        rates = [np.abs(np.linalg.eigvals(A)).max() for A in trials if rated and np.isfinite(A).all()]
        return float(np.median(rates or [0.0]))

    def _first_guess(self) -> Floats:
        file = self._plant.file
        entries = (file.states.get(name) or file.parameters[name] for name in self._plant.variables)
        return np.array([e.typical if isinstance(e, Parameter) else e.initial for e in entries])

    def _operating_point(
        self, random: np.random.Generator, steps: Steps | None
    ) -> tuple[Floats, Floats, Floats]:
        plant, centres, scales = self._plant, [], []
        for name, middle in zip(plant.variables, self._first_guess().tolist(), strict=True):
            entry = plant.file.states.get(name) or plant.file.parameters[name]
            scale = (entry.largest_sd if isinstance(entry, Parameter) else entry.sd) or abs(middle) or 1.0
            reach = min(scale, abs(middle) / 2) if middle and name in plant.file.parameters else scale
            centres.append(random.uniform(max(middle - reach, entry.min), min(middle + reach, entry.max)))
            scales.append(scale)
        signals = [random.uniform(*self._range(name)) for name in plant.signals]
        time = 0.0
        if steps is not None:
            row = random.integers(len(steps))
            signals[: len(plant.file.inputs)], time = steps.driving[row], steps.seams.own(steps.t[[row]])[0]
        elif TIME in plant.used_names():
            time = random.uniform(0, HORIZON * plant.step)
        return np.array(centres), np.array(scales), np.array([*signals, time])

    def _range(self, name: str) -> tuple[float, float]:
        ranges = [parameter.axes[name] for parameter in self._plant.maps.values() if name in parameter.axes]
        nodes = next(
            (r for r in [*ranges, self._plant.signals[name].valid] if np.isfinite(r).all()), [0.5, 1.5]
        )
        return nodes[0], nodes[-1]

    def _linearise(self, centre: Floats, scale: Floats, signals: Floats) -> tuple[Floats, Floats]:
        """A and C, with each variable in units of its scale."""
        n, states = len(centre), list(self._plant.file.states.values())
        nudge = NUDGE * np.where(centre != 0, np.abs(centre), scale)
        points = centre[:, None] + np.hstack([np.diag(nudge), -np.diag(nudge)])

        def derivative(part: int, rows: int) -> Floats:
            results = self._function(part, points, signals)[:rows]
            return np.asarray((results[:, :n] - results[:, n:]) * scale / (2 * nudge))

        A = np.zeros((n, n))
        A[: len(states)] = derivative(0, len(states)) / scale[: len(states), None]
        for i, state in enumerate(states):
            if state.rate is None:  # convert a `next` equation to a rate, which does not change observability
                A[i] = (A[i] - np.eye(n)[i]) / self._plant.step
        return A, np.vstack([derivative(1 + j, 1) for j in range(len(self._plant.file.sensors))])


def _rank(A: Floats, C: Floats) -> int:
    """The rank of [C; CA; CA²; ...]. Each new row is orthogonalised at once, since the powers of A are
    ill-conditioned."""
    basis, waiting = np.empty((0, len(A))), list(C)
    while waiting and len(basis) < len(A):
        row = waiting.pop(0)
        size = np.linalg.norm(row)
        for _ in range(2):
            row = row - basis.T @ (basis @ row)
        if (left := np.linalg.norm(row)) > TOLERANCE * size:
            basis = np.vstack([basis, row / left])
            following = basis[-1] @ A
            waiting += [following] * bool(np.linalg.norm(following) > 1e-12 * np.abs(A).max())
    return len(basis)
