"""Python's side of a Kalman method's checks: its noise levels, and its bands' margins."""

import numpy as np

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
        # Written now, or the process would seem to grow while the ring fills.
        self.record_into(
            np.full((RECORDED * len(sensors), FIRST_INPUT + 2 * model.sensors[0].n_watched), 0.0)
        )

    def record_into(self, rings: Floats) -> None:
        self.rings = rings
        self.honesty.rings.point_at(rings)

    def recorded(self, j: int) -> Floats:
        """A row for each of sensor j's last readings, oldest first. `honesty.ring` has the columns."""
        readings = self.honesty.sensors[j].readings
        count = min(readings, RECORDED)
        return np.roll(self.rings[j * RECORDED :][:count], -readings % max(count, 1), axis=0)

    def _unit(self, j: int) -> tuple[str, float]:
        """What sensor j's scale multiplies. A noise that is an expression is only known by its scale."""
        spec = self.model.sensors[j]
        return ("scale", 1.0) if spec.computed else ("variance", spec.noise)

    def noises(self) -> dict[str, dict[str, float]]:
        """For each sensor whose noise lies above the plant file's, that level."""
        return {
            name: {key: errors.scale * unit for key, unit in [self._unit(j)]}
            for j, (name, errors) in enumerate(zip(self._sensors, self.honesty.sensors, strict=False))
            if errors.scale > 1
        }

    def put_in_force(self, noises: dict[str, dict[str, float]]) -> None:
        """Go on from these levels, where they are above the plant file's as it is now."""
        for j, (name, errors) in enumerate(zip(self._sensors, self.honesty.sensors, strict=False)):
            key, unit = self._unit(j)
            level = noises.get(name, {}).get(key, 0.0) if self.model.adapt else 0.0
            errors.scale = errors.peak = max(level / unit, 1.0) if level else 1.0

    def margins(self) -> Floats:
        """The standard deviation that is added to each of a memory's."""
        return self.honesty.bands.margin[self.items]

    def inherit(self, memory: Memory) -> None:
        bands = self.honesty.bands
        bands.margin[self.items], bands.turns[self.items] = memory.margin * self.model.adapt, memory.age > 0

    def forget_moves(self) -> None:
        bands, n = self.honesty.bands, self.model.n_variables + self.model.n_coefficients
        for vector in (
            bands.margin,
            bands.shift,
            bands.moved,
            bands.expected,
            bands.travel,
            bands.learned,
            bands.runs,
        ):
            vector[:n] = 0.0
        bands.coarse[:, : self.model.n_coefficients], bands.steps = 0.0, 0

    def forget_errors(self) -> None:
        """Judge the fit afresh."""
        noises = self.noises()
        for errors in self.honesty.sensors[: self.model.n_sensors]:
            errors.clear()
        self.put_in_force(noises)
