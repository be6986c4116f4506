"""Keeping those changes to a plant file that predict later rows better."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from mapest.errors import MapestError
from mapest.offline.commission import proposals
from mapest.offline.commission.edits import Cue, Edit, added_times, edited, rounded
from mapest.offline.commission.judging import Judge, Judged, Values
from mapest.offline.commission.promise import promise
from mapest.offline.commission.workers import Workers
from mapest.offline.fit.holdout import LEAST, Gain, gain_in_error, gain_in_surprise
from mapest.offline.fit.identify import Progress
from mapest.offline.fit.predict import table_of
from mapest.offline.fit.rewrite import Changes
from mapest.offline.fit.tune import tune
from mapest.plant import Plant

MOST_ROUNDS = 12
DECISIVE = 0.2  # of the error; when time is limited, a change that removes this much is kept at once
OTHER_METHOD = (
    0.05  # the gain that justifies it, as it also changes the cost of a step and how wear is followed
)


@dataclass(frozen=True)
class Trial:
    what: str
    gain: Gain | None
    kept: bool = False
    failure: str = ""


class Search:
    """Its attributes are the best so far at every moment, so it may be stopped at any."""

    def __init__(self, plant: Plant, judge: Judge, values: Values, progress: Progress) -> None:
        self.plant, self.judge, self.values, self.progress = plant, judge, values, progress
        self.tried: set[Cue] = set()
        self.trials: list[Trial] = []
        self.reasons: dict[tuple[str, ...], str] = {}

    def _keep(self, edit: Edit, gain: Gain) -> None:
        self.plant = edited(self.plant, edit.keys)
        reason = edit.what + f", {gain.share:.0%} better" * (not edit.simpler)
        self.reasons |= dict.fromkeys(edit.keys, reason)

    def _offered(self) -> list[Edit]:
        """The changes that the errors point to come first."""
        plant, model = self.plant, self.judge.whole(self.plant)
        run = table_of(model, self.values.unknowns(model), 0 if self.judge.free_run else len(model.steps))
        visited = run | {
            name: np.where(np.isfinite(v), v, np.nan) for name, v in self.judge.log.values.items()
        }
        edits = [
            *proposals.ramps(plant, visited),
            *proposals.times(plant, len(self.judge.log)),
            *proposals.shapes(plant, visited),
            *proposals.dependences(plant, visited),
        ]
        if not self._hurried:
            return edits
        run |= dict(zip(plant.file.inputs, model.steps.sensed.T, strict=True))
        promises = {cue: promise(plant, run, cue) for cue in {edit.cue for edit in edits}}
        lost = {trial.what for trial in self.trials if not (trial.gain and trial.gain.wins())}
        return sorted(edits, key=lambda edit: (edit.what in lost, -promises[edit.cue]))

    @property
    def _hurried(self) -> bool:
        return self.judge.clock.deadline < math.inf

    def _ends_round(self, edit: Edit, gain: Gain) -> bool:
        ramp = edit.cue is not None and edit.cue[0] == "between"
        return gain.share >= DECISIVE and (ramp or self._hurried)

    def structure(self, workers: Workers) -> None:
        """Each round tries the edits and keeps the best. Any that came close is tried again after it."""
        best = self.judge.offline(self.plant, [self.values] * len(self.judge.stretches))
        hopeless: set[str] = set()
        kept: set[str] = set()
        for turn in range(1, MOST_ROUNDS + 1):
            edits = [edit for edit in self._offered() if edit.what not in hopeless | kept]
            winners: list[tuple[Edit, Gain, Judged, int]] = []
            try:
                with closing(workers(self.judge, self.plant, edits, best.fits)) as results:
                    for done, (edit, result) in enumerate(zip(edits, results, strict=True), 1):
                        self.tried |= {edit.cue} if edit.cue else set()
                        if isinstance(result, str):
                            self.trials.append(Trial(edit.what, None, failure=result))
                            hopeless.add(edit.what)
                        else:
                            gain = gain_in_error(best.errors, result.errors)
                            if gain.ties if edit.simpler else gain.wins(len(edits)):
                                winners.append((edit, gain, result, len(self.trials)))
                            elif gain.share < -0.1 and not edit.simpler:
                                hopeless.add(edit.what)
                            self.trials.append(Trial(edit.what, gain))
                        self.progress(f"search, round {turn}", done, len(edits))
                        if winners and self._ends_round(*winners[-1][:2]):
                            break
            finally:
                if winners:
                    edit, gain, best, place = _choose(winners)
                    self._keep(edit, gain)
                    self.values, self.trials[place] = best.fits[-1], replace(self.trials[place], kept=True)
                    kept.add(edit.what)
            if not winners:
                return

    def tuning(self, fitted: Callable[[Plant, int], Changes]) -> None:
        """Try the keys that only the running estimator uses, starting from the fit of the earliest rows."""
        rows = self.judge.stretches[0][0]
        fit = fitted(self.plant, rows)

        def start() -> Plant:
            return edited(self.plant, fit)

        if other := {"dual": "joint", "joint": "dual"}.get(self.plant.file.estimator.method):
            self._try_online(start, [Edit(f"the method {other}", {("estimator", "method"): other})], False)
        self._try_online(start, proposals.noises(start(), self.judge.one_step(start(), True), rows), True)

        def tick(runs: int) -> None:
            self.judge.clock.check()
            self.progress("tuning", runs, 0)

        try:
            tuned = tune(start(), self.judge.log, tick)
        except MapestError as error:
            self.trials.append(Trial("tuning", None, failure=str(error)))
            return
        if keys := {
            key: value or None for key, value in tuned.after.items() if value != tuned.before.get(key)
        }:
            self._try_online(start, [Edit("tuning", keys)], True)

    def _try_online(self, start: Callable[[], Plant], edits: Iterable[Edit], of_noise: bool) -> None:
        """A noise level may also win by making the later readings likelier, if it predicts them as well."""
        errors, surprise = self.judge.online(start()), self.judge.surprise(start())
        for edit in edits:
            try:
                plant = edited(start(), edit.keys)
                new = self.judge.online(plant), self.judge.surprise(plant)
            except MapestError as error:
                self.trials.append(Trial(edit.what, None, failure=str(error)))
                continue
            gain = gain_in_error(errors, new[0])
            rivals, least = len(self.trials) + 1, LEAST if of_noise else OTHER_METHOD
            if of_noise and gain.ties and not gain.wins(rivals):
                gain = gain_in_surprise(surprise, new[1])
            self.trials.append(Trial(edit.what, gain, gain.wins(rivals, least)))
            if self.trials[-1].kept:
                self._keep(edit, gain)
                errors, surprise = new

    def fix_times(self, values: Values) -> None:
        """Write the dead times and lags that were found as numbers."""
        keys: Changes = {}
        for path, name in added_times(self.plant).items():
            keys |= {path: rounded(float(values.parts[name][0])) or None, ("parameters", name): None}
        self.plant = edited(self.plant, keys)


def _choose(winners: list[tuple[Edit, Gain, Judged, int]]) -> tuple[Edit, Gain, Judged, int]:
    """Of the edits that are as good as the best, the one with the fewest unknowns, and then the first."""
    best = max(winners, key=lambda winner: winner[1].share)
    equal = [w for w in winners if w[0].simpler or gain_in_error(best[2].errors, w[2].errors).ties]
    return min(equal, key=lambda winner: sum(map(len, winner[2].fits[0].parts.values())))
