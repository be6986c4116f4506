"""The findings of a Kalman method about its model: learned noise levels, and advice on the method."""

import math
from collections.abc import Iterator

from mapest.findings import Finding
from mapest.kernels.protection.records import Guard
from mapest.methods.adaptation import Adaptation
from mapest.methods.relations import hidden_axes
from mapest.methods.residuals.advice import NOTABLE
from mapest.plant import Plant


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
        self._advice = list(method_advice(plant))

    def findings(self) -> Iterator[Finding]:
        for j, name in enumerate(self._plant.file.sensors if self._model.adapt else ()):
            yield from self._noise(j, name)
        yield from self._advice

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
