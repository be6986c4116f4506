"""The plant's equations as the user wrote them, called from Python."""

import numpy as np

from mapest.kernels.frame.equations import Points
from mapest.kernels.model import COEFFICIENTS, SIGNALS, Model
from mapest.maps.map import Floats
from mapest.methods.description import describe_structure, describe_tuning
from mapest.methods.native import call_equations
from mapest.plant import Plant


class PlantFunction:
    """A map counts as one variable here: its value at the operating point."""

    def __init__(self, plant: Plant) -> None:
        self._model, self._points = Model(), Points()
        describe_structure(self._model, plant, plant.written)
        describe_tuning(self._model, plant, plant.written)
        self._signals, self._z = np.zeros(SIGNALS), np.zeros(COEFFICIENTS)
        self._logarithms = [i for i in range(len(plant.variables)) if self._model.logarithmic >> i & 1]

    def __call__(self, part: int, points: Floats, signals: Floats) -> Floats:
        """`points` has a row per variable and a column per point. The result has the part's rows first."""
        model, point, count = self._model, self._points.point, points.shape[1]
        point[: len(points), :count], self._signals[: len(signals)] = points, signals
        point[self._logarithms, :count] = np.log(points[self._logarithms])
        arrays = point, self._signals, model.constants, self._points.result
        call_equations(model.equations, part, *arrays, count, model.finder, model, self._z)
        return np.array(self._points.result[:, :count])
