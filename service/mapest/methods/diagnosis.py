"""From what a sensor's errors follow to the likely cause, and the key of the plant file that would mend
it."""

import math
from collections.abc import Iterator

from mapest.findings import Finding
from mapest.kernels.honesty import records
from mapest.kernels.honesty.records import BLOCK, CONSTANT, MOVE, OF_INPUTS, PREDICTION, RECORDED
from mapest.kernels.honesty.structure import (
    DOMINATES,
    GLARES,
    LAG_BEHIND,
    PER_INPUT,
    is_proved,
    strength,
)
from mapest.kernels.protection.records import Guard
from mapest.kernels.runtime.jit import in_python
from mapest.methods.adaptation import Adaptation
from mapest.methods.relations import hidden_axes
from mapest.methods.timing import Trailing, trailing
from mapest.plant import Plant

ENOUGH = 24  # blocks; with fewer, no clue can stand out by SURE standard errors
NOTABLE = (
    1.3  # times the plant file's standard deviation, for a learned level or a band to be worth a finding
)
LEAST_GAIN = 0.25  # a filter that corrects less than this is sized as if it did, as slow errors mislead
EXPLAINS = (
    0.5  # share of the strongest clue that a dead time or lag must account for to be named as its cause
)


def method_advice(plant: Plant) -> Iterator[Finding]:
    """What can be said from the plant file alone."""
    for name, state in hidden_axes(plant)[:1] if plant.file.estimator.method == "dual" else ():
        yield Finding(
            "method",
            name,
            None,
            f"map {name} runs over the state {state}, which no sensor measures, and dual can "
            "mistake an error "
            'of one for an error of the other. Use method = "joint"',
        )


class Diagnosis:
    def __init__(self, plant: Plant, guard: Guard, adaptation: Adaptation) -> None:
        self._plant, self._guard, self._adaptation = plant, guard, adaptation
        self._model, self._honesty = adaptation.model, adaptation.honesty
        self._sized: dict[int, tuple[int, Trailing]] = {}
        self._advice = list(method_advice(plant))

    def has_seen_enough(self) -> bool:
        return any(errors.blocks >= ENOUGH for errors in self._honesty.sensors[: self._model.n_sensors])

    def findings(self) -> Iterator[Finding]:
        for j, name in enumerate(self._plant.file.sensors if self._model.adapt else ()):
            yield from self._misfits(j, name)
            yield from self._noise(j, name)
        yield from self._process_noise()
        yield from self._advice

    def _shares(self, j: int) -> dict[int, float]:
        """The clues that are sure and matter, with the share of sensor j's errors that each explains."""
        spec, errors = self._model.sensors[j], self._honesty.sensors[j]
        lags_behind = spec.may_follow or spec.reach & self._model.drifting
        shares = {}
        for k in range(OF_INPUTS + PER_INPUT * spec.n_watched if errors.blocks >= ENOUGH else 0):
            apart, share = in_python(strength)(errors.clues[k])
            if in_python(is_proved)(apart, share) and (
                k != CONSTANT or share > (LAG_BEHIND if lags_behind else GLARES)
            ):
                shares[k] = share
        return shares

    def _misfits(self, j: int, sensor: str) -> Iterator[Finding]:
        """One cause shows in several clues, so only the one that explains most is named."""
        shares, coarse = self._shares(j), max(self._coarse_maps(j), default=(0.0, "", ""))
        strongest = max([*shares.values(), coarse[0]])
        if not strongest:
            return
        behind = self._trailing(j)
        if behind.share > EXPLAINS * min(strongest, GLARES * 2) and (behind.lag or abs(behind.delay) > 0.25):
            yield from self._timing(j, sensor, behind)
        elif coarse[0] == strongest:
            _, name, axis = coarse
            text = f"map {name} is off between its nodes; give it more along {axis} in `over`"
            yield Finding("nodes", name, strongest, text)
        else:
            yield self._clue(j, sensor, max(shares, key=lambda k: shares[k]), strongest)

    def _coarse_maps(self, j: int) -> Iterator[tuple[float, str, str]]:
        suspects = (self._honesty.cells.share[: self._model.n_maps] > DOMINATES).any()
        for m, (name, parameter) in enumerate(self._plant.maps.items() if suspects else ()):
            for a, axis in enumerate(parameter.axes if self._model.charts[m].witness == j else ()):
                if self._honesty.cells.share[m, a] > DOMINATES:
                    yield min(float(self._honesty.cells.share[m, a]), 1.0), name, axis

    def _clue(self, j: int, sensor: str, k: int, share: float) -> Finding:
        errors = f"the errors of sensor {sensor}"
        if k == CONSTANT:
            side = "above" if self._honesty.sensors[j].clues[k].raw > 0 else "below"
            text = f"sensor {sensor} stays {side} its prediction; check the constants, or give a map `aging`"
            return Finding("bias", sensor, share, text)
        if k == MOVE:
            text = (
                f"sensor {sensor} responds faster or slower than its equations; check the "
                "constants that set its speed"
            )
            return Finding("dynamics", sensor, share, text)
        if k == PREDICTION:
            return Finding(
                "follows", sensor, share, f"{errors} follow its own level; a term or constant is wrong"
            )
        watched, kind = divmod(k - OF_INPUTS, PER_INPUT)
        name = list(self._plant.file.inputs)[self._model.sensors[j].watched[watched]]
        if kind == records.DIRECTION:
            text = (
                f"{errors} follow the direction in which {name} last moved, as with backlash or hysteresis. "
                "Add a state for the play, with `next`; or a constant that sets a speed is wrong"
            )
            return Finding("backlash", name, share, text)
        if kind in (records.CHANGE, records.TREND):
            text = (
                f"{errors} follow changes of {name}: the plant responds faster or slower than its equations. "
                "Check the constants that set its speed, or make them parameters; look for backlash too"
            )
            return Finding("dynamics", name, share, text)
        text = f"{errors} follow {name}; add a term in it, or add it to a map's `over`"
        return Finding("follows", name, share, text)

    def _trailing(self, j: int) -> Trailing:
        """It takes a few milliseconds, so it is kept until a tenth of its readings are new."""
        errors = self._honesty.sensors[j]
        fresh = max(min(errors.readings, RECORDED) // 10, BLOCK)
        if j not in self._sized or not 0 <= errors.readings - self._sized[j][0] < fresh:
            # The first readings surprise for other reasons, while the map is still unknown.
            kept = errors.readings - min(errors.readings // 3, 16 * BLOCK)
            rows, gain = self._adaptation.recorded(j)[-kept:], max(errors.gain, LEAST_GAIN)
            self._sized[j] = errors.readings, trailing(rows[:, 0], rows[:, 1], rows[:, 2:], gain)
        return self._sized[j][1]

    def _timing(self, j: int, sensor: str, behind: Trailing) -> Iterator[Finding]:
        spec, errors, file = self._model.sensors[j], self._honesty.sensors[j], self._plant.file
        seconds = errors.steps * self._plant.step
        moved = [
            (
                in_python(strength)(errors.clues[OF_INPUTS + PER_INPUT * k + records.CHANGE])[0],
                spec.watched[k],
            )
            for k in range(spec.n_watched)
            if self._model.inputs[spec.watched[k]].reach & spec.reach or not spec.reach
        ]
        source = list(file.inputs)[max(moved)[1]] if moved else None
        where = f"[inputs.{source}] or [sensors.{sensor}]" if source else f"[sensors.{sensor}]"
        if behind.source is not None:
            source = list(file.inputs)[spec.watched[behind.source]]
            where = f"[inputs.{source}]"
        elif len(moved) > 1:
            source, where = None, f"[sensors.{sensor}], or to all inputs"
        for key, what, size in (("delay", "dead time", behind.delay), ("lag", "lag", behind.lag)):
            value = float(f"{size * seconds:.3g}")
            if value > 0:
                text = f"sensor {sensor} trails the model by a {what} of about {value:g} s"
                yield Finding(key, source or sensor, value, f"{text}; add that much `{key}` to {where}")
            elif value < 0:
                text = f"sensor {sensor} leads the model by about {-value:g} s"
                yield Finding(key, source or sensor, value, f"{text}; take that off a `delay` or `lag`")

    def _noise(self, j: int, sensor: str) -> Iterator[Finding]:
        spec, times = self._model.sensors[j], math.sqrt(self._honesty.sensors[j].scale)
        if times > NOTABLE:
            level = (
                math.sqrt(self._guard.sensors[j].noise) if spec.computed else times * math.sqrt(spec.noise)
            )
            text = (
                f"sensor {sensor} scatters {times:.1f} times as much as its `noise` says; "
                f"{level:.3g} is in force"
            )
            yield Finding("noise", sensor, level, text)

    def _process_noise(self) -> Iterator[Finding]:
        for i, name in enumerate(self._plant.file.states):
            variance = float(self._honesty.process_noise[i])
            if variance > NOTABLE**2 * self._model.process_noise[i]:
                level = math.sqrt(variance / self._plant.step)
                text = f"state {name} is disturbed more than its `noise` says; {level:.3g} is in force"
                yield Finding("process_noise", name, level, text)
