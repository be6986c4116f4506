"""Python's side of what a Kalman method learns about itself: its noise levels, and the widening of its
bands."""

import numpy as np

from mapest.kernels.honesty.noise import set_process_noise
from mapest.kernels.honesty.records import FIRST_INPUT, RECORDED, Honesty
from mapest.kernels.model import Model
from mapest.maps.map import Floats
from mapest.memory.memory import Memory


class Adaptation:
    def __init__(self, model: Model, honesty: Honesty, sensors: list[str]) -> None:
        self.model, self.honesty, self._sensors = model, honesty, sensors
        self.items = np.r_[
            model.n_states : model.n_scalars, model.n_variables + np.arange(model.n_coefficients)
        ]
        honesty.bands.factor[: model.n_variables + model.n_coefficients] = 1.0
        # Written now, or the process would seem to grow while the ring fills.
        self.record_into(np.full((RECORDED * len(sensors), FIRST_INPUT + model.sensors[0].n_watched), 0.0))

    def record_into(self, rings: Floats) -> None:
        self.rings = rings
        self.honesty.rings.point_at(rings)

    def recorded(self, j: int) -> Floats:
        """A row for each of sensor j's last readings, oldest first. `honesty.ring` has the columns."""
        readings = self.honesty.sensors[j].readings
        count = min(readings, RECORDED)
        return np.roll(self.rings[j * RECORDED :][:count], -readings % max(count, 1), axis=0)

    def _units(self, j: int) -> dict[str, float]:
        """What each scale of sensor j multiplies. A noise that is an expression is only known by its
        scale."""
        spec, units = self.model.sensors[j], self.model.process_unit
        answers_for = spec.answers_for
        process = sum(float(units[i]) for i in range(self.model.n_states) if answers_for >> i & 1)
        return {"process": process} | ({"scale": 1.0} if spec.computed else {"variance": spec.noise})

    def noises(self) -> dict[str, dict[str, float]]:
        """For each sensor, the levels that lie above the plant file's."""
        learned = {}
        for j, (name, errors) in enumerate(zip(self._sensors, self.honesty.sensors, strict=False)):
            scale, process_scale = errors.scale, errors.process_scale
            units = self._units(j) if max(scale, process_scale) > 1 else {}
            scales = {key: process_scale if key == "process" else scale for key in units}
            learned[name] = {key: scales[key] * unit for key, unit in units.items() if scales[key] > 1}
        return {name: levels for name, levels in learned.items() if levels}

    def put_in_force(self, noises: dict[str, dict[str, float]]) -> None:
        """Go on from these levels, where they are above the plant file's as it is now."""
        for j, (name, errors) in enumerate(zip(self._sensors, self.honesty.sensors, strict=False)):
            levels = noises.get(name, {}) if self.model.adapt else {}
            scales = {key: levels.get(key, 0.0) / unit for key, unit in self._units(j).items() if unit}
            errors.process_scale = max(scales.pop("process", 1.0), 1.0)
            errors.scale = max([1.0, *scales.values()])
            errors.peak, errors.process_peak = errors.scale, errors.process_scale
        set_process_noise(self.model, self.honesty)

    def widening(self) -> Floats:
        """The factor on each variance of a memory."""
        return self.honesty.bands.factor[self.items]

    def margins(self) -> Floats:
        """The standard deviation that is added to each of a memory's."""
        return self.honesty.bands.margin[self.items]

    def inherit(self, memory: Memory) -> None:
        """Go on from a memory's factors. They fade as new data outweigh the old."""
        bands, items, widening, variances = (
            self.honesty.bands,
            self.items,
            memory.widening,
            memory.covariance.diagonal(),
        )
        bands.margin[items] = memory.margin * self.model.adapt
        bands.factor[items] = widening if self.model.adapt else 1.0
        bands.inherited_at[items], bands.turns[items] = variances, memory.age > 0
        bands.inherited[items] = (bands.factor[items] - 1) / np.where(variances > 0, variances, np.inf)

    def forget_moves(self) -> None:
        bands, n = self.honesty.bands, self.model.n_variables + self.model.n_coefficients
        for sums in (bands.moved, bands.expected, bands.ratios, bands.weights):
            sums[:, :n] = 0.0
        for vector in (bands.margin, bands.shift, bands.travel, bands.learned, bands.runs):
            vector[:n] = 0.0
        bands.coarse[:, : self.model.n_coefficients] = 0.0
        bands.steps, bands.restless, bands.factor[:n] = 0, 0, 1.0

    def forget_errors(self) -> None:
        """Judge the fit afresh."""
        noises = self.noises()
        for errors in self.honesty.sensors[: self.model.n_sensors]:
            errors.clear()
        self.put_in_force(noises)
