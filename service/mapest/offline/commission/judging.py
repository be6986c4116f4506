"""Fitting a changed plant to the early rows of a log, for the later rows to judge."""

import math
import time
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from mapest.errors import MapestError
from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.offline.commission.edits import added_times, edited
from mapest.offline.fit.holdout import Holdout, cuts_of, errors_of
from mapest.offline.fit.model import Model
from mapest.offline.fit.refine import ROUGH_STEPS, Problem
from mapest.offline.fit.several import replayed
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant

CUTS = (0.5, 0.75)  # the stretch after each is predicted from all the rows before it
INSTANT = 0.2  # steps; a dead time or lag that is fitted to less is none


class Stopped(Exception):
    """The time is used up, or the user has had enough."""


@dataclass
class Clock:
    deadline: float = math.inf

    def check(self) -> None:
        if time.time() >= self.deadline:
            raise Stopped


@dataclass(frozen=True)
class Values:
    """A plant's first states and parameters, in a form that carries over to a plant of another structure."""

    parts: dict[str, Floats] = field(default_factory=dict)
    axes: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, unknowns: Floats) -> "Values":
        axes = {name: chart.axes for name, chart in model.plant.maps.items()}
        return cls({name: unknowns[part] for name, part in model.parts.items()}, axes)

    def unknowns(self, model: Model) -> Floats:
        result = model.start.copy()
        for name in model.parts.keys() & self.parts.keys():
            values, old = self.parts[name], self.axes.get(name, {})
            new = model.plant.maps[name].axes if name in model.plant.maps else {}
            if old != new or len(values) != len(result[model.parts[name]]):
                values = resampled(values, old, new)
            result[model.parts[name]][: len(values)] = values
        return np.clip(np.where(model.sd > 0, result, model.start), model.low, model.high)


def resampled(values: Floats, old: dict[str, list[float]], new: dict[str, list[float]]) -> Floats:
    """A map's values on other nodes. Over other axes it is flat."""
    shape = [len(nodes) for nodes in old.values()]
    table = values[: math.prod(shape)].reshape(shape)
    if list(old) != list(new):
        return np.full(math.prod(map(len, new.values())), table.mean())
    for i, axis in enumerate(old):
        table = np.apply_along_axis(lambda row, a=axis: np.interp(new[a], old[a], row), i, table)
    return table.ravel()


@dataclass(frozen=True)
class Judged:
    errors: Floats
    """On the later rows, with a row per sensor. NaN is no reading, and infinity a run that broke down."""
    fits: list[Values]
    """One for each cut."""


@dataclass(frozen=True)
class Judge:
    log: Batch
    free_run: bool
    """False for a plant that cannot run free, which is judged one step ahead."""
    clock: Clock
    thorough: bool = True
    """Each fit is also started afresh."""

    @property
    def stretches(self) -> list[tuple[int, int]]:
        return list(pairwise([*cuts_of(self.log, CUTS), len(self.log)]))

    def whole(self, plant: Plant) -> Model:
        return Model(plant, on_steps(plant, self.log), learning=False)

    def fit(self, plant: Plant, rows: int, start: Values) -> tuple[Model, Floats]:
        """Least squares on the first rows. A new dead time or lag starts from the best value of a scan."""
        model = Model(plant, on_steps(plant, self.log[:rows]))
        problem, unknowns = Problem(model, self.free_run), start.unknowns(model)
        for name in sorted(model.parts.keys() - start.parts.keys()):
            i = model.parts[name].start
            sizes = np.geomspace(0.6 * plant.step, 0.9 * model.high[i], 16)
            trials = [np.where(np.arange(len(unknowns)) == i, size, unknowns) for size in sizes]
            unknowns = min(trials, key=problem.misfit)
        best = problem.descend(unknowns, self.clock.check)
        if model.n_states and self.free_run and self.thorough:
            # A free run has false minima where a state rests on a bound. One-step errors have fewer.
            fresh = model.start.copy()
            for name in added_times(plant).values():
                fresh[model.parts[name]] = best[model.parts[name]]
            fresh = Problem(model, False).descend(fresh, self.clock.check, ROUGH_STEPS)
            fresh = problem.descend(fresh, self.clock.check)
            problem.weigh(best)
            best = min(best, fresh, key=problem.misfit)
        return model, best

    def errors(self, model: Model, unknowns: Floats, first: int, end: int) -> Floats:
        t, half = model.steps.t, model.plant.step / 2
        last = self.log.t[end] if end < len(self.log) else math.inf
        later = (t >= self.log.t[first] - half) & (t < last - half)
        return np.asarray(errors_of(model, unknowns, self.free_run)[:, later])

    def offline(self, plant: Plant, starts: list[Values]) -> Judged:
        """How well the fit up to each cut predicts the stretch after it."""
        whole, errors, fits = self.whole(plant), [], list[Values]()
        for (first, end), start in zip(self.stretches, starts, strict=True):
            model, unknowns = self.fit(plant, first, start)
            fits.append(Values.of(model, unknowns))
            errors.append(self.errors(whole, unknowns, first, end))
        return Judged(np.hstack(errors), fits)

    def online(self, plant: Plant) -> Floats:
        """How well what the estimator has learned by each cut predicts the rest."""
        self.clock.check()
        holdout = Holdout(plant, self.log, on_steps(plant, self.log), cuts_of(self.log, CUTS), self.free_run)
        return holdout.errors(Estimator(plant))

    def one_step(self, plant: Plant, adapt: bool) -> dict[str, Floats]:
        self.clock.check()
        estimator = Estimator(edited(plant, {("estimator", "adapt"): adapt}))
        return replayed(estimator, self.log, details=True)

    def surprise(self, plant: Plant) -> Floats:
        """The negative log-likelihood of each later reading, with the noise levels as they are written."""
        table, rows = self.one_step(plant, adapt=False), []
        for name in plant.file.sensors:
            sd, error = table[f"{name}.innovation_sd"], table[f"{name}.reading"] - table[f"{name}.predicted"]
            with np.errstate(all="ignore"):  # Student's t with 8 degrees, so that no outlier decides
                rows.append(np.log(sd) + 4.5 * np.log1p((error / sd) ** 2 / 6))
        return np.array(rows)[:, self.stretches[0][0] :]


def attempt(
    judge: Judge, plant: Plant, edit_keys: dict[tuple[str, ...], object], starts: list[Values]
) -> Judged | str:
    """The result of an edit, or why it has none."""
    judge.clock.check()
    try:
        result = judge.offline(edited(plant, edit_keys), starts)
    except (MapestError, np.linalg.LinAlgError) as error:
        return str(error).removeprefix(f"{plant.path}: ")
    last = result.fits[-1].parts
    if any(last[name][0] < INSTANT * plant.step for name in last.keys() - starts[-1].parts.keys()):
        return "the best fit has none"
    return result
